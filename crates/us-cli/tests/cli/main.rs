//! The `us` program, run as a user runs it.

mod common;
mod hosts;
mod inspect;
mod transfer;
