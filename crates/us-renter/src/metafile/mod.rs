//! Metafiles on the engine: how their bytes become sectors, and sectors their bytes.

mod chunk;
mod cipher;
mod manifest;
mod packer;
mod upload;

pub(crate) use manifest::manifest;
pub(crate) use upload::{NewFile, Uploader};
