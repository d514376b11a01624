//! The hosts that the program knows, from their list to a connection.

mod file;
mod listed;
mod unusable;

pub use file::HostsFile;
pub use listed::{Connected, Listed, Network, Place, Protocol, key_in_name};
