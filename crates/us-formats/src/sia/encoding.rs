//! Sia's binary encoding, which is `bincode` with fixed-width integers. No other module names that crate.

use std::fmt;
use std::io::{self, Read};
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use bincode::config::{self, Config};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The most that a string or byte string may claim. Lists grow only as their items arrive.
const LIMIT: usize = 32 << 20;

fn config() -> impl Config {
    config::legacy().with_limit::<LIMIT>()
}

/// Why bytes do not hold the value expected.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// They end inside it.
    #[error("it is cut short")]
    Truncated,
    /// It takes more bytes than are allowed.
    #[error("it is longer than allowed")]
    TooLong,
    /// A field has a value that its type does not.
    #[error("it is malformed: {0}")]
    Malformed(String),
    /// The reader failed.
    #[error(transparent)]
    Io(io::Error),
}

/// Encodes integers in little-endian order, arrays as they are, and lists behind a 64-bit count.
///
/// # Panics
/// If `value` fails to serialize, or has a list of unknown length. No type of this crate does.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    bincode::serde::encode_to_vec(value, config()).expect("the value has a Sia encoding")
}

/// Decodes a value from the front of `bytes`, which then stand for the rest.
///
/// # Errors
/// [`DecodeError`]. `bytes` are then unchanged.
pub fn decode<'a, T: Deserialize<'a>>(bytes: &mut &'a [u8]) -> Result<T, DecodeError> {
    let (value, len) =
        bincode::serde::borrow_decode_from_slice(bytes, config()).map_err(convert)?;
    *bytes = &bytes[len..];
    Ok(value)
}

/// Decodes a value of at most `limit` bytes, and reads nothing after it.
///
/// # Errors
/// [`DecodeError`].
pub fn decode_from<T: DeserializeOwned>(source: impl Read, limit: u64) -> Result<T, DecodeError> {
    let mut source = source.take(limit);
    bincode::serde::decode_from_std_read(&mut source, config())
        .map_err(|error| if source.limit() == 0 { DecodeError::TooLong } else { convert(error) })
}

fn convert(error: bincode::error::DecodeError) -> DecodeError {
    use bincode::error::DecodeError::*;
    match error {
        UnexpectedEnd { .. } => DecodeError::Truncated,
        Io { inner, .. } if inner.kind() == io::ErrorKind::UnexpectedEof => DecodeError::Truncated,
        Io { inner, .. } => DecodeError::Io(inner),
        LimitExceeded | OutsideUsizeRange(_) => DecodeError::TooLong,
        OtherString(cause) => DecodeError::Malformed(cause),
        other => DecodeError::Malformed(other.to_string()),
    }
}

/// Serializes a type by `Display` and `FromStr` in JSON and the like, and as `$binary` elsewhere.
macro_rules! serde_as_text_or {
    ($name:ty, $binary:ty, $into:expr, $from:expr) => {
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                if serializer.is_human_readable() {
                    return serializer.collect_str(self);
                }
                let into: fn(&$name) -> $binary = $into;
                into(self).serialize(serializer)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                use serde::de::Error;
                if deserializer.is_human_readable() {
                    return String::deserialize(deserializer)?.parse().map_err(D::Error::custom);
                }
                let from: fn($binary) -> Option<$name> = $from;
                from(<$binary>::deserialize(deserializer)?)
                    .ok_or_else(|| D::Error::custom(concat!("not a valid ", stringify!($name))))
            }
        }
    };
}
pub(crate) use serde_as_text_or;

/// A byte string. As text it is base64.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Blob(pub Vec<u8>);

impl fmt::Display for Blob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&BASE64_STANDARD.encode(&self.0))
    }
}

impl FromStr for Blob {
    type Err = DecodeError;

    fn from_str(text: &str) -> Result<Self, DecodeError> {
        BASE64_STANDARD
            .decode(text.trim())
            .map(Self)
            .map_err(|_| DecodeError::Malformed("not base64".into()))
    }
}

serde_as_text_or!(Blob, Vec<u8>, |blob| blob.0.clone(), |bytes| Some(Blob(bytes)));
