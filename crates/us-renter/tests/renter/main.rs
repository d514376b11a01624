//! The renter through its public API.

mod common;
mod faults;
mod folders;
mod golden;
mod round_trip;
mod version_1;
