//! The `us` program, run as a user runs it.

mod common;
mod gateway;
mod help;
mod hosts;
mod inspect;
mod interop;
mod links;
mod released;
mod siafile;
mod transfer;
mod upkeep;
