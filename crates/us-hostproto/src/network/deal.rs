//! What a renter asks of a new contract, and why it may not get it.

use std::io;

use us_formats::sia::Currency;

use super::money;
use crate::HostError;

/// The terms of a contract that is to be formed or renewed.
#[derive(Clone, Debug)]
#[must_use]
pub struct Terms {
    pub(crate) funds: Currency,
    pub(crate) blocks: u64,
    collateral: Option<Currency>,
}

impl Terms {
    /// `funds` pay for storage and traffic, and what is left comes back at the end. That is `blocks`
    /// from now; a day has 144.
    pub fn new(funds: Currency, blocks: u64) -> Self {
        Self { funds, blocks, collateral: None }
    }

    /// What the host puts up for new data, and loses with it. By default it is enough for all that
    /// the funds can store, as far as the host allows.
    pub fn collateral(self, collateral: Currency) -> Self {
        Self { collateral: Some(collateral), ..self }
    }

    /// `storage` and `risk` are the host's price and collateral for a byte and a block.
    pub(crate) fn collateral_at(
        &self,
        storage: Currency,
        risk: Currency,
        most: Currency,
    ) -> Currency {
        let byte_blocks =
            self.funds.hastings().checked_div(storage.hastings()).unwrap_or(u128::MAX);
        let matching = Currency::from_hastings(byte_blocks.saturating_mul(risk.hastings()));
        self.collateral.unwrap_or(matching.min(most))
    }

    pub(crate) fn fee(wallet: &dyn super::Wallet, bytes: u64) -> Result<Currency, DealError> {
        let fee = (money(wallet.fee_rate().map_err(DealError::Wallet)?) * bytes).get().ok();
        // No transaction may have a fee of zero.
        fee.map(|fee| fee.max(Currency::from_hastings(1)))
            .ok_or_else(|| DealError::Wallet(io::Error::other("its fee is out of range")))
    }
}

/// Why no contract was made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DealError {
    /// The host failed, refused or asked too much, and no money was signed away.
    #[error(transparent)]
    Host(#[from] HostError),
    /// The host did not confirm what the renter had signed. The contract may yet exist.
    #[error("{0}. The contract was signed, and may exist all the same")]
    Unconfirmed(HostError),
    /// The wallet failed.
    #[error("the wallet failed: {0}")]
    Wallet(io::Error),
    /// The wallet's confirmed coins are too few.
    #[error("it takes {needed:#}, and the wallet has {available:#} that are confirmed")]
    #[non_exhaustive]
    TooPoor {
        /// What the contract costs.
        needed: Currency,
        /// What the wallet has.
        available: Currency,
    },
    /// The contract could not be saved, and so was not signed.
    #[error("the contract could not be saved: {0}")]
    Save(io::Error),
}
