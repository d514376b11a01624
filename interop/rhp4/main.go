// Command rhp4 runs the RHP4 server of hostd, and the API of walletd, on a private chain in memory.
//
//	rhp4 hosts N FOLDER    serves N hosts, and writes their contracts, hosts.toml and wallet.txt
//
// wallet.txt has walletd's URL, its password, and the phrase of a wallet with coins.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"

	proto "go.sia.tech/core/rhp/v4"
	"go.sia.tech/core/types"
	rhp "go.sia.tech/coreutils/rhp/v4"
	"go.sia.tech/coreutils/rhp/v4/siamux"
	"go.sia.tech/coreutils/wallet"

	. "us/interop/control"
)

func main() {
	if len(os.Args) != 4 || os.Args[1] != "hosts" {
		log.Fatal("see main.go for the command")
	}
	hosts, folder, network := make([]*testHost, Number(os.Args[2])), os.Args[3], newNetwork()
	renter, phrase := network.newWallet(), wallet.NewSeedPhrase()
	var seed [32]byte
	Check(wallet.SeedFromPhrase(&seed, phrase))
	for i := range hosts {
		hosts[i] = startHost(network)
		network.mine(hosts[i].wallet.Address(), 4)
		network.mine(renter.Address(), 1)
		network.mine(types.StandardUnlockHash(wallet.KeyFromSeed(&seed, uint64(i%3)).PublicKey()), 1)
	}
	network.mine(types.VoidAddress, 6)

	list := "version = 1\n"
	for i, host := range hosts {
		key := types.GeneratePrivateKey()
		triple := map[string]any{"HostKey": host.key.PublicKey(), "ID": form(network, host, signer{renter, key}), "RenterKey": []byte(key)}
		Write(folder, fmt.Sprintf("%d.contract", i), string(Must(json.Marshal(triple))))
		list += fmt.Sprintf("\n[[host]]\nkey = %q\nprotocol = \"rhp4\"\naddress = %q\ncontract = \"%d.contract\"\n", host.key.PublicKey(), host.listener.Addr(), i)
	}
	network.mine(types.VoidAddress, 1)
	Write(folder, "hosts.toml", list)
	database := Must(os.MkdirTemp("", "walletd"))
	defer os.RemoveAll(database)
	Write(folder, "wallet.txt", fmt.Sprintln(network.startWalletd(database))+fmt.Sprintln(walletdPassword)+fmt.Sprintln(phrase))

	Serve(map[string]func([]string) any{
		"stop":   func(a []string) any { return hosts[Number(a[0])].listener.SetStopped(true) },
		"start":  func(a []string) any { return hosts[Number(a[0])].listener.SetStopped(false) },
		"lose":   func(a []string) any { return hosts[Number(a[0])].sectors.lose(nil) },
		"expire": func(a []string) any { return hosts[Number(a[0])].expire() },
		"gouge":  func(a []string) any { return hosts[Number(a[0])].raisePrices() },
		"state":  func(a []string) any { return hosts[Number(a[0])].contractor.state() },
		"mine":   func(a []string) any { return network.mine(types.VoidAddress, Number(a[0])) },
	})
}

type signer struct {
	*wallet.SingleAddressWallet
	key types.PrivateKey
}

func (s signer) FundV2Transaction(txn *types.V2Transaction, amount types.Currency) (types.ChainIndex, []int, error) {
	return s.SingleAddressWallet.FundV2Transaction(txn, amount, false)
}

func (s signer) ReleaseInputs(txns []types.V2Transaction) {
	s.SingleAddressWallet.ReleaseInputs(nil, txns)
}

func (s signer) SignHash(hash types.Hash256) types.Signature { return s.key.SignHash(hash) }

// form makes a contract with the Go client.
func form(network *network, host *testHost, renter signer) types.FileContractID {
	ctx, chain := context.Background(), network.chain
	transport := Must(siamux.Dial(ctx, host.listener.Addr().String(), host.key.PublicKey()))
	defer transport.Close()
	settings := Must(rhp.RPCSettings(ctx, transport))
	return Must(rhp.RPCFormContract(ctx, transport, chain, renter, chain.TipState(), settings.Prices, host.key.PublicKey(), settings.WalletAddress, proto.RPCFormContractParams{
		RenterPublicKey: renter.key.PublicKey(),
		RenterAddress:   renter.Address(),
		Allowance:       types.Siacoins(1000),
		Collateral:      types.Siacoins(1000),
		ProofHeight:     chain.Tip().Height + 4320,
	})).Contract.ID
}
