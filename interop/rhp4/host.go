package main

import (
	"encoding/json"
	"slices"
	"sync"
	"time"

	proto "go.sia.tech/core/rhp/v4"
	"go.sia.tech/core/types"
	rhp "go.sia.tech/coreutils/rhp/v4"
	"go.sia.tech/coreutils/rhp/v4/siamux"
	"go.sia.tech/coreutils/testutil"
	"go.sia.tech/coreutils/wallet"
	"go.uber.org/zap"

	. "us/interop/control"
)

// Short, so that every longer test has to renew its prices.
const priceValidity = 4 * time.Second

type testHost struct {
	key        types.PrivateKey
	listener   *Listener
	wallet     *wallet.SingleAddressWallet
	settings   *testutil.EphemeralSettingsReporter
	contractor *contractor
	sectors    *sectors
}

func startHost(n *network) *testHost {
	h := &testHost{
		key:        types.GeneratePrivateKey(),
		listener:   Listen(),
		wallet:     n.newWallet(),
		settings:   testutil.NewEphemeralSettingsReporter(),
		contractor: &contractor{EphemeralContractor: testutil.NewEphemeralContractor(n.chain)},
		sectors:    &sectors{EphemeralSectorStore: testutil.NewEphemeralSectorStore(), held: map[types.Hash256]bool{}},
	}
	n.await(h.contractor.Tip)
	coin := types.Siacoins(1)
	// No price is zero, so that none of the arithmetic goes untested.
	h.settings.Update(proto.HostSettings{
		Release:             "interop",
		AcceptingContracts:  true,
		WalletAddress:       h.wallet.Address(),
		MaxCollateral:       types.Siacoins(5000),
		MaxContractDuration: 30_000,
		RemainingStorage:    1 << 20,
		TotalStorage:        1 << 20,
		Prices: proto.HostPrices{
			ContractPrice:   coin.Div64(5),
			StoragePrice:    coin.Mul64(700).Div64(4320e12),
			Collateral:      coin.Mul64(1300).Div64(4320e12),
			IngressPrice:    coin.Mul64(110).Div64(1e12),
			EgressPrice:     coin.Mul64(900).Div64(1e12),
			FreeSectorPrice: coin.Div64(1e6),
		},
	})
	server := rhp.NewServer(h.key, n.chain, h.contractor, h.wallet, h.settings, h.sectors, rhp.WithPriceTableValidity(priceValidity))
	go siamux.Serve(h.listener, server, zap.NewNop())
	return h
}

func (h *testHost) raisePrices() string {
	settings := h.settings.RHP4Settings()
	settings.Prices.StoragePrice = settings.Prices.StoragePrice.Mul64(100)
	settings.Prices.EgressPrice = settings.Prices.EgressPrice.Mul64(100)
	h.settings.Update(settings)
	return "ok"
}

// expire drops the sectors that no contract has, as three days would.
func (h *testHost) expire() string {
	var pinned []types.Hash256
	for _, state := range h.contractor.contracts() {
		pinned = append(pinned, state.Roots...)
	}
	return h.sectors.lose(pinned)
}

// A contractor waits for a busy contract and lends out copies, as hostd does.
type contractor struct {
	*testutil.EphemeralContractor
	turn sync.Mutex
	ids  sync.Map
}

func (c *contractor) LockV2Contract(id types.FileContractID) (rhp.RevisionState, func(), error) {
	c.turn.Lock()
	state, unlock, err := c.EphemeralContractor.LockV2Contract(id)
	if err != nil {
		c.turn.Unlock()
		return state, nil, err
	}
	c.ids.Store(id, nil)
	state.Roots = slices.Clone(state.Roots)
	return state, sync.OnceFunc(func() { unlock(); c.turn.Unlock() }), nil
}

// contracts gives those that were ever asked about, and are not renewed.
func (c *contractor) contracts() map[types.FileContractID]rhp.RevisionState {
	states := map[types.FileContractID]rhp.RevisionState{}
	for id := range c.ids.Range {
		state, unlock, err := c.LockV2Contract(id.(types.FileContractID))
		Check(err)
		unlock()
		if !state.Renewed {
			states[id.(types.FileContractID)] = state
		}
	}
	return states
}

func (c *contractor) state() string {
	described := map[string]any{}
	for id, state := range c.contracts() {
		_, _, unconfirmed := c.V2FileContractElement(id)
		described[id.String()] = map[string]any{
			"revision": state.Revision.RevisionNumber,
			"roots":    append([]types.Hash256{}, state.Roots...),
			"mined":    unconfirmed == nil,
			"account":  Must(c.AccountBalance(proto.Account(state.Revision.RenterPublicKey))),
		}
	}
	return string(Must(json.Marshal(described)))
}

// sectors can lose what they hold, which the store of testutil never does.
type sectors struct {
	*testutil.EphemeralSectorStore
	mu   sync.Mutex
	held map[types.Hash256]bool
}

func (s *sectors) StoreSector(root types.Hash256, data *[proto.SectorSize]byte, subtrees []types.Hash256, expiration uint64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held[root] = true
	return s.EphemeralSectorStore.StoreSector(root, data, subtrees, expiration)
}

func (s *sectors) HasSector(root types.Hash256) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.held[root], nil
}

func (s *sectors) lose(except []types.Hash256) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	for root := range s.held {
		s.held[root] = s.held[root] && slices.Contains(except, root)
	}
	return "ok"
}
