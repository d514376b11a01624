//! Metafiles on the engine: how their bytes become sectors, and sectors their bytes.

mod chunk;
mod cipher;
mod manifest;
mod packer;
mod upload;

#[cfg(test)]
pub(crate) use cipher::apply_key_stream;
pub(crate) use manifest::{fingerprint, manifest};
pub(crate) use packer::read_fully;
pub(crate) use upload::{NewFile, Uploader};
