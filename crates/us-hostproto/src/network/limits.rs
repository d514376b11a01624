//! Ceilings on what a host may charge.

use us_formats::sia::Currency;

use super::{Fallible, money};
use crate::HostErrorKind;

const TERABYTE: u64 = 1_000_000_000_000;
const BLOCKS_PER_MONTH: u64 = 4320;

/// The highest prices that are paid. A call for which a host asks more fails with
/// [`HostErrorKind::Overpriced`] before anything is signed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct PriceLimits {
    storage: Currency,
    upload: Currency,
    download: Currency,
    call: Currency,
    contract: Currency,
}

/// One of a host's prices.
#[derive(Clone, Copy)]
pub(crate) enum Rate {
    /// For a byte and a block.
    Storage,
    /// For a byte.
    Upload,
    /// For a byte.
    Download,
    Call,
    Contract,
}

impl PriceLimits {
    /// The defaults.
    pub const fn new() -> Self {
        Self {
            storage: Currency::from_siacoins(5000),
            upload: Currency::from_siacoins(5000),
            download: Currency::from_siacoins(10_000),
            call: Currency::from_hastings(10_u128.pow(21)),
            contract: Currency::from_siacoins(10),
        }
    }

    /// For keeping a terabyte for a month of 4,320 blocks: 5,000 SC by default.
    pub fn storage(self, storage: Currency) -> Self {
        Self { storage, ..self }
    }

    /// For sending a terabyte: 5,000 SC by default.
    pub fn upload(self, upload: Currency) -> Self {
        Self { upload, ..self }
    }

    /// For fetching a terabyte: 10,000 SC by default.
    pub fn download(self, download: Currency) -> Self {
        Self { download, ..self }
    }

    /// For a call, or for touching or freeing a sector: 1 mS by default.
    pub fn call(self, call: Currency) -> Self {
        Self { call, ..self }
    }

    /// For forming or renewing a contract: 10 SC by default.
    pub fn contract(self, contract: Currency) -> Self {
        Self { contract, ..self }
    }

    /// Passes `price` on if it is within its ceiling.
    pub(crate) fn allow(&self, rate: Rate, price: Currency) -> Fallible<super::Money> {
        let (name, limit, units, per) = match rate {
            Rate::Storage => {
                ("storage", self.storage, TERABYTE * BLOCKS_PER_MONTH, "a TB and month")
            }
            Rate::Upload => ("upload", self.upload, TERABYTE, "a TB"),
            Rate::Download => ("download", self.download, TERABYTE, "a TB"),
            Rate::Call => ("call", self.call, 1, "each"),
            Rate::Contract => ("contract", self.contract, 1, "each"),
        };
        let asked = (money(price) * units).get()?;
        if asked > limit {
            return Err(HostErrorKind::Overpriced(format!(
                "its {name} price is {asked:#} {per}, over the limit of {limit:#}"
            )));
        }
        Ok(money(price))
    }
}

impl Default for PriceLimits {
    fn default() -> Self {
        Self::new()
    }
}
