//! The `us` program, run as a user runs it.

mod common;
mod gateway;
mod hosts;
mod inspect;
mod transfer;
mod upkeep;
