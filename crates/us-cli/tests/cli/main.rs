//! The `us` program, run as a user runs it.

mod common;
mod gateway;
mod hosts;
mod inspect;
mod interop;
mod transfer;
mod upkeep;
