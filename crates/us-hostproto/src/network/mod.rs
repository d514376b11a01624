//! What the network transports share: where a host is, what it may charge, and how contracts are paid for.

mod deal;
mod limits;
mod money;
mod roots;
#[cfg(feature = "fuzzing")]
mod script;
mod socket;
mod turn;
mod wallet;

use us_formats::ContractId;
use us_formats::sia::{Currency, DecodeError};
use x25519_dalek::{PublicKey, StaticSecret};
use zeroize::Zeroizing;

pub use self::deal::{DealError, Terms};
pub use self::limits::PriceLimits;
pub(crate) use self::limits::Rate;
pub(crate) use self::money::{Money, money};
pub(crate) use self::roots::{Removal, Roots, hash_of, hashes};
#[cfg(feature = "fuzzing")]
pub(crate) use self::script::Script;
pub(crate) use self::socket::{Socket, broken};
pub(crate) use self::turn::Turns;
pub use self::wallet::{Coin, Coins, Wallet};
use crate::{HostError, HostErrorKind, HostKey};

pub(crate) type Fallible<T> = Result<T, HostErrorKind>;

/// A host on the network, and the most that it may charge.
#[derive(Clone, Debug)]
#[must_use]
pub struct Remote {
    pub(crate) key: HostKey,
    pub(crate) address: String,
    pub(crate) limits: PriceLimits,
}

impl Remote {
    /// `address` is a name or an IP address, with a port. Whoever answers there must prove `key`.
    pub fn new(key: HostKey, address: impl Into<String>) -> Self {
        Self { key, address: address.into(), limits: PriceLimits::new() }
    }

    /// Replaces the default ceilings.
    pub fn limits(self, limits: PriceLimits) -> Self {
        Self { limits, ..self }
    }

    pub(crate) fn blame(&self, kind: HostErrorKind) -> HostError {
        HostError::new(self.key, kind)
    }
}

/// How a contract stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ContractStatus {
    /// Its id, which a renewal changes.
    pub id: ContractId,
    /// The number of its last revision.
    pub revision: u64,
    /// What the renter has left to spend.
    pub funds: Currency,
    /// The bytes that it keeps.
    pub size: u64,
    /// The height at which it ends. It can be used and renewed only up to a day before.
    pub end_height: u64,
    /// The present height, as far as the transport knows it.
    pub height: u64,
}

pub(crate) fn violation(cause: impl std::fmt::Display) -> HostErrorKind {
    HostErrorKind::Protocol(cause.to_string())
}

pub(crate) fn ensure(holds: bool, otherwise: &str) -> Fallible<()> {
    if holds { Ok(()) } else { Err(violation(otherwise)) }
}

pub(crate) fn undecodable(error: DecodeError) -> HostErrorKind {
    match error {
        DecodeError::Io(error) => broken(error),
        other => violation(format_args!("a message is unreadable: {other}")),
    }
}

/// A host's own words, cut to a length fit for a message.
pub(crate) fn quote(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(300)]).into_owned()
}

pub(crate) fn random<const N: usize>() -> Fallible<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| {
        HostErrorKind::Unreachable(format!("no random bytes to be had: {error}"))
    })?;
    Ok(bytes)
}

/// Our half of one connection's key exchange.
pub(crate) struct Exchange(StaticSecret);

impl Exchange {
    pub fn new() -> Fallible<Self> {
        Ok(Self(random()?.into()))
    }

    pub fn public_key(&self) -> [u8; 32] {
        PublicKey::from(&self.0).to_bytes()
    }

    pub fn shared_secret(self, theirs: [u8; 32]) -> Fallible<Zeroizing<[u8; 32]>> {
        let shared = self.0.diffie_hellman(&theirs.into());
        ensure(shared.was_contributory(), "its session key is no secret")?;
        Ok(Zeroizing::new(shared.to_bytes()))
    }
}
