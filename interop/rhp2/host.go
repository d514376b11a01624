package main

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"

	"go.sia.tech/siad/crypto"
	"go.sia.tech/siad/modules"
	"go.sia.tech/siad/types"
	"lukechampine.com/frand"
	"lukechampine.com/us/host"
	"lukechampine.com/us/hostdb"
	"lukechampine.com/us/renterhost"

	. "us/interop/control"
)

// A testHost gives the real session handler all that it needs, in memory.
type testHost struct {
	// Sessions call none of the methods that are left to this.
	host.ContractStore
	key      ed25519.PrivateKey
	listener *Listener

	mu        sync.Mutex
	settings  hostdb.HostSettings
	contracts map[types.FileContractID]host.Contract
	// The contract that was last changed, as it was before.
	previous host.Contract
	roots    map[types.FileContractID][]crypto.Hash
	sectors  map[crypto.Hash]*[renterhost.SectorSize]byte
}

func startHost() *testHost {
	wallet, coin := newWallet(), types.SiacoinPrecision
	h := &testHost{
		key:       ed25519.NewKeyFromSeed(frand.Bytes(32)),
		listener:  Listen(),
		contracts: map[types.FileContractID]host.Contract{},
		roots:     map[types.FileContractID][]crypto.Hash{},
		sectors:   map[crypto.Hash]*[renterhost.SectorSize]byte{},
	}
	// No price is zero, so that none of the arithmetic goes untested.
	h.settings = hostdb.HostSettings{
		AcceptingContracts:     true,
		NetAddress:             modules.NetAddress(h.listener.Addr().String()),
		UnlockHash:             Must(wallet.Address()),
		MaxDuration:            30_000,
		WindowSize:             144,
		MaxCollateral:          coin.Mul64(5000),
		ContractPrice:          coin.Div64(5),
		BaseRPCPrice:           coin.Div64(1e7),
		SectorAccessPrice:      coin.Div64(3e6),
		StoragePrice:           coin.Mul64(700).Div64(4320e12),
		Collateral:             coin.Mul64(1300).Div64(4320e12),
		UploadBandwidthPrice:   coin.Mul64(110).Div64(1e12),
		DownloadBandwidthPrice: coin.Mul64(900).Div64(1e12),
		Version:                "1.5.7",
	}
	handler := host.NewSessionHandler(h.key, h, h, h, wallet, pool{}, h)
	go func() {
		for {
			conn := Must(h.listener.Accept())
			go func() {
				defer conn.Close()
				defer func() { _ = recover() }()
				handler.Serve(conn)
			}()
		}
	}()
	return h
}

func (h *testHost) publicKey() hostdb.HostPublicKey {
	return hostdb.HostKeyFromPublicKey(h.key.Public().(ed25519.PublicKey))
}

func (h *testHost) locked() func() {
	h.mu.Lock()
	return h.mu.Unlock
}

func (h *testHost) loseSectors() string {
	defer h.locked()()
	clear(h.sectors)
	return "ok"
}

func (h *testHost) raisePrices() string {
	defer h.locked()()
	h.settings.StoragePrice = h.settings.StoragePrice.Mul64(100)
	h.settings.DownloadBandwidthPrice = h.settings.DownloadBandwidthPrice.Mul64(100)
	return "ok"
}

func (h *testHost) goBack() string {
	defer h.locked()()
	h.contracts[h.previous.ID()] = h.previous
	return "ok"
}

// state gives the revision number and the roots of each contract.
func (h *testHost) state() string {
	defer h.locked()()
	state := map[string]any{}
	for id, c := range h.contracts {
		state[id.String()] = map[string]any{"revision": c.Revision.NewRevisionNumber, "roots": append([]crypto.Hash{}, h.roots[id]...)}
	}
	return string(Must(json.Marshal(state)))
}

func (h *testHost) Settings() hostdb.HostSettings {
	defer h.locked()()
	return h.settings
}

func (h *testHost) RecordSessionMetric(*host.SessionContext, host.Metric) {}
func (h *testHost) SigningKey() ed25519.PrivateKey                        { return h.key }
func (h *testHost) Height() types.BlockHeight                             { return height }
func (h *testHost) DeleteSector(crypto.Hash) error                        { return nil }

func (h *testHost) Contract(id types.FileContractID) (host.Contract, error) {
	defer h.locked()()
	if c, ok := h.contracts[id]; ok {
		return c, nil
	}
	return host.Contract{}, errors.New("no record of that contract")
}

func (h *testHost) AddContract(c host.Contract) error {
	defer h.locked()()
	h.contracts[c.ID()] = c
	return nil
}

func (h *testHost) ReviseContract(revision types.FileContractRevision, renterSig, hostSig []byte) error {
	defer h.locked()()
	c := h.contracts[revision.ParentID]
	h.previous = c
	c.Revision, c.Signatures[0].Signature, c.Signatures[1].Signature = revision, slices.Clone(renterSig), hostSig
	h.contracts[revision.ParentID] = c
	return nil
}

func (h *testHost) AddSector(root crypto.Hash, sector *[renterhost.SectorSize]byte) error {
	defer h.locked()()
	h.sectors[root] = sector
	return nil
}

func (h *testHost) Sector(root crypto.Hash) (*[renterhost.SectorSize]byte, error) {
	defer h.locked()()
	sector, ok := h.sectors[root]
	if !ok {
		return nil, fmt.Errorf("no sector with Merkle root %v", root)
	}
	// The handler may write into what it is given.
	lent := *sector
	return &lent, nil
}

func (h *testHost) ContractRoots(id types.FileContractID) ([]crypto.Hash, error) {
	defer h.locked()()
	return slices.Clone(h.roots[id]), nil
}

func (h *testHost) SetContractRoots(id types.FileContractID, roots []crypto.Hash) error {
	defer h.locked()()
	h.roots[id] = slices.Clone(roots)
	return nil
}
