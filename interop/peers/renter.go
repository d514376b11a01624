package main

import (
	"bytes"
	"encoding/hex"

	"lukechampine.com/us/merkle"
	"lukechampine.com/us/renter"

	. "us/interop/control"
)

const m, n = 10, 30

type chunk struct {
	code   renter.ErasureCoder
	data   []byte
	shards [][]byte
	output *bytes.Buffer
}

func newChunk() chunk {
	c := chunk{renter.NewRSCode(m, n), seeded(1, m*sectorSize), make([][]byte, n), new(bytes.Buffer)}
	for row := range c.shards {
		c.shards[row] = make([]byte, sectorSize)
	}
	return c
}

// uploadCompute takes a key and each shard's nonce, in hex, and answers with the roots.
func uploadCompute(arguments []string) any {
	c, key, roots := prepared("chunk", newChunk), renter.KeySeed(Must(hex.DecodeString(arguments[0]))), []byte{}
	seconds := cpuSeconds(func() {
		c.code.Encode(c.data, c.shards)
		for row, shard := range c.shards {
			key.XORKeyStream(shard, Must(hex.DecodeString(arguments[1+row])), 0)
			root := merkle.SectorRoot((*[sectorSize]byte)(shard))
			roots = append(roots, root[:]...)
		}
	})
	return answer(seconds, roots)
}

func downloadCompute([]string) any {
	c, key, nonce := prepared("chunk", newChunk), renter.KeySeed{1}, make([]byte, 24)
	c.code.Encode(c.data, c.shards)
	c.output.Reset()
	for row := range c.shards {
		if m <= row && row < 2*m {
			key.XORKeyStream(c.shards[row], nonce, 0)
		} else {
			c.shards[row] = c.shards[row][:0]
		}
	}
	seconds := cpuSeconds(func() {
		for _, shard := range c.shards[m : 2*m] {
			merkle.SectorRoot((*[sectorSize]byte)(shard))
			key.XORKeyStream(shard, nonce, 0)
		}
		Check(c.code.Recover(c.output, c.shards, 0, len(c.data)))
	})
	return answer(seconds, c.output.Bytes())
}
