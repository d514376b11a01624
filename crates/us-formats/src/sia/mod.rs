//! Sia's own values: those that contracts are made of, and siad's file keys.
//!
//! The layout of each struct here is fixed by Sia's consensus, which is why its fields are public.

mod address;
mod currency;
mod encoding;
mod file_key;
mod revision;
mod signing;

use blake2::{Blake2b256, Digest};

pub use address::{Address, ParseAddressError, PublicKey, Specifier, UnlockConditions};
pub use currency::{Currency, ParseCurrencyError};
pub use encoding::Blob;
pub(crate) use encoding::serde_as_text_or;
#[doc(hidden)]
pub use encoding::{DecodeError, decode, decode_from, encode};
pub use file_key::{Cipher, FileKey};
#[doc(hidden)]
pub use revision::{CoveredFields, TransactionSignature};
pub use revision::{Output, Revision, SignedRevision};
pub use signing::{SecretKey, Signature};

/// BLAKE2b-256 of the parts, one after another.
#[doc(hidden)]
pub fn hash(parts: &[&[u8]]) -> [u8; 32] {
    parts.iter().fold(Blake2b256::new(), Digest::chain_update).finalize().into()
}
