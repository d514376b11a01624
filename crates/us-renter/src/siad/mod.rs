//! Files as siad stored them. SiaFiles and skyfiles have the same chunks and ciphers.

mod chunks;
mod cipher;

pub(crate) use chunks::Chunks;
