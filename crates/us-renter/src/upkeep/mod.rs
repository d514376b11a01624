//! Keeping stored files whole, and hosts free of what nothing needs.

mod audit;
mod gc;
mod health;
mod needed;
mod repair;
mod survey;
#[cfg(feature = "siad")]
mod unit;

pub use audit::{Audit, AuditOptions};
pub use gc::{GcOptions, GcPlan};
pub use health::{Health, HostHealth};
pub use repair::RepairOptions;
#[cfg(feature = "links")]
pub(crate) use unit::Census;
#[cfg(feature = "siad")]
pub(crate) use unit::{Restorer, Unit, Units};
