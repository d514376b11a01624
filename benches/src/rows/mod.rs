//! The benchmarks, in groups that can be run alone.

mod compute;
mod contracts;
mod erasure;
mod merkle;
mod reliability;
mod rhp2;
mod scale;
mod siafile;

use crate::measure::Row;

type Measure = fn() -> Vec<Row>;

/// Memory is measured first, before other rows leave any with the allocator.
pub const GROUPS: &[(&str, Measure)] = &[
    ("memory", reliability::many_transfers),
    ("merkle", merkle::rows),
    ("erasure", erasure::rows),
    ("compute", compute::rows),
    ("rhp2", rhp2::large_file),
    ("small-files", rhp2::small_files),
    ("slow-hosts", reliability::slow_hosts),
    ("siafile", siafile::rows),
    ("contracts", contracts::rows),
    (ON_REQUEST, scale::rows),
];

/// This one writes 28 GB.
pub const ON_REQUEST: &str = "scale";

/// Where a peer that uses rayon finds a single thread.
fn one_thread() -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(1).build().expect("a thread can be started")
}
