// Command peers does the Go side of the benchmarks. Each line of its input asks for one round, and
// is answered with the CPU seconds that it took and a digest of its result.
package main

import (
	"encoding/binary"
	"fmt"
	"runtime"
	"syscall"
	"time"

	. "us/interop/control"
)

const sectorSize = 4 << 20

func main() {
	runtime.GOMAXPROCS(1)
	Serve(map[string]func([]string) any{
		"sector-root":      sectorRoot,
		"encode":           encode,
		"rebuild":          rebuild,
		"upload-compute":   uploadCompute,
		"download-compute": downloadCompute,
		"siafile":          siaFile,
	})
}

func cpuSeconds(work func()) float64 {
	now := func() time.Duration {
		var usage syscall.Rusage
		Check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	start := now()
	work()
	return (now() - start).Seconds()
}

const multiplier = 0x9E3779B97F4A7C15

// seeded gives the same bytes as in benches/src/data.rs.
func seeded(seed, length int) []byte {
	bytes := make([]byte, length)
	for i := 0; i < length; i += 8 {
		binary.LittleEndian.PutUint64(bytes[i:], uint64(seed<<32+i/8+1)*multiplier)
	}
	return bytes
}

func answer(seconds float64, parts ...[]byte) string {
	digest := uint64(0)
	for _, part := range parts {
		for i := 0; i < len(part); i += 8 {
			digest = (digest ^ digest>>32 ^ binary.LittleEndian.Uint64(part[i:])) * multiplier
		}
	}
	return fmt.Sprint(seconds, " ", digest)
}

var kept struct {
	name  string
	value any
}

// prepared builds what a row needs in its first round, and keeps it until the next row.
func prepared[T any](name string, build func() T) T {
	if kept.name != name {
		kept.name, kept.value = name, build()
		runtime.GC()
	}
	return kept.value.(T)
}
