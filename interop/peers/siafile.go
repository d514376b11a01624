package main

import (
	"encoding/binary"
	"time"

	"gitlab.com/NebulousLabs/writeaheadlog"
	"go.sia.tech/siad/crypto"
	"go.sia.tech/siad/modules/renter/filesystem/siafile"
	"go.sia.tech/siad/types"

	. "us/interop/control"
)

// siaFile takes "open", "read" or "add", how often, and a file. It answers with the time on the
// clock, and the number of pieces that the file then has.
func siaFile(arguments []string) any {
	times, path := Number(arguments[1]), arguments[2]
	wal := prepared("wal", func() *writeaheadlog.WAL {
		_, wal, err := writeaheadlog.New(path + ".wal")
		Check(err)
		return wal
	})
	file := Must(siafile.LoadSiaFile(path, wal))
	work := map[string]func(chunk uint64){
		"open": func(uint64) { Must(siafile.LoadSiaFile(path, wal)) },
		"read": func(chunk uint64) { Must(file.Pieces(chunk)) },
		"add": func(chunk uint64) {
			Check(file.AddPiece(types.Ed25519PublicKey(crypto.PublicKey{}), chunk, 1, crypto.Hash{}))
		},
	}[arguments[0]]
	start := time.Now()
	for chunk := range uint64(times) {
		work(chunk)
	}
	seconds, pieces := time.Since(start).Seconds(), 0
	for chunk := range file.NumChunks() {
		for _, places := range Must(file.Pieces(chunk)) {
			pieces += len(places)
		}
	}
	return answer(seconds, binary.LittleEndian.AppendUint64(nil, uint64(pieces)))
}
