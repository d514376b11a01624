//! The little that forming and renewing a contract asks of a wallet.

use std::io;

use us_formats::sia::{Address, Currency, Output, Signature, UnlockConditions};

use super::{DealError, money};
use crate::Hash;

/// Money that can be put into contracts. Each coin is at the standard address of one Ed25519 key.
pub trait Wallet: Send + Sync {
    /// Where change goes, and what is left of a contract when it ends.
    fn address(&self) -> Address;

    /// The confirmed coins that can be spent now.
    ///
    /// # Errors
    /// If they cannot be found out.
    fn coins(&self) -> io::Result<Coins>;

    /// The miners' fee for each byte of a transaction.
    ///
    /// # Errors
    /// If it cannot be found out.
    fn fee_rate(&self) -> io::Result<Currency>;

    /// Signs `hash` with the key of one of its coins.
    ///
    /// # Errors
    /// If it lacks the key, or declines.
    fn sign(&self, public_key: &[u8; 32], hash: &[u8; 32]) -> io::Result<Signature>;
}

/// An unspent output.
#[derive(Clone, Debug)]
#[must_use]
pub struct Coin {
    pub(crate) id: [u8; 32],
    pub(crate) value: Currency,
    pub(crate) public_key: [u8; 32],
    pub(crate) leaf_index: u64,
    pub(crate) proof: Vec<Hash>,
    pub(crate) maturity_height: u64,
}

impl Coin {
    /// All that RHP2 needs to know.
    pub fn new(id: [u8; 32], value: Currency, public_key: [u8; 32]) -> Self {
        Self { id, value, public_key, leaf_index: 0, proof: Vec::new(), maturity_height: 0 }
    }

    /// Adds its place in the chain's accumulator, which RHP4 needs too.
    pub fn proven(self, leaf_index: u64, proof: Vec<Hash>, maturity_height: u64) -> Self {
        Self { leaf_index, proof, maturity_height, ..self }
    }

    pub(crate) fn conditions(&self) -> UnlockConditions {
        UnlockConditions::all_of(&[self.public_key])
    }
}

/// A wallet's coins, and the block as of which they are unspent and their proofs hold.
#[derive(Clone, Debug)]
pub struct Coins {
    pub(crate) height: u64,
    pub(crate) block_id: [u8; 32],
    pub(crate) coins: Vec<Coin>,
}

impl Coins {
    /// RHP2 has no use for `block_id`.
    pub fn new(height: u64, block_id: [u8; 32], coins: Vec<Coin>) -> Self {
        Self { height, block_id, coins }
    }

    /// The height of that block.
    pub fn height(&self) -> u64 {
        self.height
    }

    /// What they are worth together.
    pub fn total(&self) -> Currency {
        self.coins.iter().fold(money(Currency::ZERO), |sum, coin| sum + coin.value).or_zero()
    }

    /// Keeps as few as pay `needed`, and gives the output for the change, if there is any.
    pub(crate) fn spend(
        &mut self,
        needed: Currency,
        change_to: Address,
    ) -> Result<Option<Output>, DealError> {
        let available = self.total();
        // The least coin that is enough leaves the larger ones for the next contract.
        self.coins.sort_by_key(|coin| {
            if coin.value >= needed {
                (0, coin.value.hastings())
            } else {
                (1, !coin.value.hastings())
            }
        });
        let mut sum = Currency::ZERO;
        self.coins.retain(|coin| {
            let is_taken = sum < needed;
            if is_taken {
                sum = (money(sum) + coin.value).or_zero();
            }
            is_taken
        });
        let value = sum.checked_sub(needed).ok_or(DealError::TooPoor { needed, available })?;
        Ok((value > Currency::ZERO).then_some(Output { value, address: change_to }))
    }
}
