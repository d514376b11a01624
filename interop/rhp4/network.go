package main

import (
	"net/http"
	"path/filepath"
	"time"

	"go.sia.tech/core/types"
	"go.sia.tech/coreutils"
	"go.sia.tech/coreutils/chain"
	"go.sia.tech/coreutils/testutil"
	"go.sia.tech/coreutils/wallet"
	"go.sia.tech/walletd/v2/api"
	"go.sia.tech/walletd/v2/persist/sqlite"
	walletd "go.sia.tech/walletd/v2/wallet"

	. "us/interop/control"
)

const walletdPassword = "open sesame"

// A network is a chain under the real consensus rules, with no peers.
type network struct {
	chain *chain.Manager
	// Each returns once it has caught up with the chain.
	followers []func()
}

func newNetwork() *network {
	rules, genesis := testutil.V2Network()
	store, state, err := chain.NewDBStore(chain.NewMemDB(), rules, genesis, nil)
	Check(err)
	return &network{chain: chain.NewManager(store, state)}
}

func (n *network) newWallet() *wallet.SingleAddressWallet {
	store := testutil.NewEphemeralWalletStore()
	w := Must(wallet.NewSingleAddressWallet(types.GeneratePrivateKey(), n.chain, store, &testutil.MockSyncer{}))
	n.followers = append(n.followers, func() {
		reverted, applied, err := n.chain.UpdatesSince(Must(store.Tip()), 1_000_000)
		Check(err)
		Check(store.UpdateChainState(func(tx wallet.UpdateTx) error { return w.UpdateChainState(tx, reverted, applied) }))
	})
	return w
}

// await has mining wait for something that follows the chain by itself.
func (n *network) await(tip func() (types.ChainIndex, error)) {
	n.followers = append(n.followers, func() {
		for Must(tip()) != n.chain.Tip() {
			time.Sleep(time.Millisecond)
		}
	})
}

func (n *network) mine(reward types.Address, blocks int) uint64 {
	for range blocks {
		block, found := coreutils.MineBlock(n.chain, reward, time.Minute)
		if !found {
			panic("no block was found")
		}
		Check(n.chain.AddBlocks([]types.Block{block}))
	}
	for _, follow := range n.followers {
		follow()
	}
	return n.chain.Tip().Height
}

// startWalletd serves walletd's own API, in its default mode of watching only what it is told.
func (n *network) startWalletd(folder string) (url string) {
	store := Must(sqlite.OpenDatabase(filepath.Join(folder, "walletd.sqlite3")))
	manager := Must(walletd.NewManager(n.chain, store))
	n.await(manager.Tip)
	n.mine(types.VoidAddress, 0)
	listener := Listen()
	go http.Serve(listener, http.StripPrefix("/api", api.NewServer(store, n.chain, nil, manager, api.WithBasicAuth(walletdPassword))))
	return "http://" + listener.Addr().String() + "/api"
}
