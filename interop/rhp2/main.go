// Command rhp2 runs the real hosts and the real renter of Go us.
//
//	rhp2 hosts N FOLDER               serves N hosts, and writes their contracts and hosts.toml
//	rhp2 upload FOLDER SRC DEST M     stores the files of SRC with PseudoFS, as metafiles in DEST
//	rhp2 download FOLDER SRC DEST     gets the files of the metafiles in SRC
//	rhp2 use ADDRESS CONTRACT         locks a contract, appends a sector, and reads the first one
package main

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"log"
	"os"

	"go.sia.tech/siad/modules"
	"go.sia.tech/siad/types"
	"lukechampine.com/frand"
	"lukechampine.com/us/hostdb"
	"lukechampine.com/us/renter"
	"lukechampine.com/us/renter/proto"

	. "us/interop/control"
)

// The last replay prefix and the exact tax apply from here on.
const height = 300_000

// A contract as muse stores it.
type contract struct {
	renter.Contract
	HostAddress modules.NetAddress
}

func main() {
	switch arguments := os.Args[1:]; {
	case len(arguments) == 3 && arguments[0] == "hosts":
		serve(Number(arguments[1]), arguments[2])
	case len(arguments) == 5 && arguments[0] == "upload":
		upload(arguments[1], arguments[2], arguments[3], Number(arguments[4]))
	case len(arguments) == 4 && arguments[0] == "download":
		download(arguments[1], arguments[2], arguments[3])
	case len(arguments) == 3 && arguments[0] == "use":
		use(modules.NetAddress(arguments[1]), arguments[2])
	default:
		log.Fatal("see main.go for the commands")
	}
}

func serve(count int, folder string) {
	hosts := make([]*testHost, count)
	list := fmt.Sprintf("version = 1\nheight = %d\n", height)
	for i := range hosts {
		hosts[i] = startHost()
		key := ed25519.NewKeyFromSeed(frand.Bytes(32))
		scanned := hostdb.ScannedHost{HostSettings: hosts[i].Settings(), PublicKey: hosts[i].publicKey()}
		revision, _, err := proto.FormContract(newWallet(), pool{}, key, scanned, types.SiacoinPrecision.Mul64(1000), height, height+4320)
		Check(err)
		formed := contract{renter.Contract{HostKey: scanned.PublicKey, ID: revision.ID(), RenterKey: key}, scanned.NetAddress}
		Write(folder, fmt.Sprintf("%d.contract", i), string(Must(json.Marshal(formed))))
		list += fmt.Sprintf("\n[[host]]\nkey = %q\nprotocol = \"rhp2\"\naddress = %q\ncontract = \"%d.contract\"\n", scanned.PublicKey, scanned.NetAddress, i)
	}
	Write(folder, "hosts.toml", list)
	Serve(map[string]func([]string) any{
		"stop":  func(a []string) any { return hosts[Number(a[0])].listener.SetStopped(true) },
		"start": func(a []string) any { return hosts[Number(a[0])].listener.SetStopped(false) },
		"lose":  func(a []string) any { return hosts[Number(a[0])].loseSectors() },
		"gouge": func(a []string) any { return hosts[Number(a[0])].raisePrices() },
		"undo":  func(a []string) any { return hosts[Number(a[0])].goBack() },
		"state": func(a []string) any { return hosts[Number(a[0])].state() },
	})
}
