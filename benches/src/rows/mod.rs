//! The benchmarks, in groups that can be run alone.

mod contracts;
mod erasure;
mod merkle;
mod reliability;

use crate::measure::Row;

type Measure = fn() -> Vec<Row>;

pub const GROUPS: &[(&str, Measure)] = &[
    ("merkle", merkle::rows),
    ("erasure", erasure::rows),
    ("contracts", contracts::rows),
    ("reliability", reliability::rows),
];
