package main

import (
	"go.sia.tech/siad/crypto"
	"go.sia.tech/siad/types"
	"lukechampine.com/frand"
)

// A wallet invents its coins, and signs for them properly.
type wallet struct {
	key        crypto.SecretKey
	conditions types.UnlockConditions
}

func newWallet() wallet {
	key, public := crypto.GenerateKeyPair()
	return wallet{key, types.UnlockConditions{PublicKeys: []types.SiaPublicKey{types.Ed25519PublicKey(public)}, SignaturesRequired: 1}}
}

func (w wallet) Address() (types.UnlockHash, error) {
	return w.conditions.UnlockHash(), nil
}

func (w wallet) FundTransaction(txn *types.Transaction, _ types.Currency) ([]crypto.Hash, func(), error) {
	id := frand.Entropy256()
	txn.SiacoinInputs = append(txn.SiacoinInputs, types.SiacoinInput{ParentID: id, UnlockConditions: w.conditions})
	txn.SiacoinOutputs = append(txn.SiacoinOutputs, types.SiacoinOutput{Value: types.SiacoinPrecision, UnlockHash: w.conditions.UnlockHash()})
	return []crypto.Hash{id}, func() {}, nil
}

func (w wallet) SignTransaction(txn *types.Transaction, ids []crypto.Hash) error {
	for _, id := range ids {
		at := 0
		for at < len(txn.TransactionSignatures) && txn.TransactionSignatures[at].ParentID != id {
			at++
		}
		if at == len(txn.TransactionSignatures) {
			txn.TransactionSignatures = append(txn.TransactionSignatures, types.TransactionSignature{ParentID: id, CoveredFields: types.FullCoveredFields})
		}
		signature := crypto.SignHash(txn.SigHash(at, height), w.key)
		txn.TransactionSignatures[at].Signature = signature[:]
	}
	return nil
}

// A pool applies every consensus rule that needs no chain: signatures, payouts and tax among them.
type pool struct{}

func (pool) AcceptTransactionSet(set []types.Transaction) error {
	return set[len(set)-1].StandaloneValid(height)
}

func (pool) UnconfirmedParents(types.Transaction) ([]types.Transaction, error) { return nil, nil }

func (pool) FeeEstimate() (low, high types.Currency, err error) {
	return types.NewCurrency64(1000), types.NewCurrency64(3000), nil
}
