//! The file formats of us, from bytes to values and back.

#![forbid(unsafe_code)]

mod keys;
pub mod text;

pub use keys::{HostKey, MasterKey, Nonce, ParseHexError, SectorRoot};
