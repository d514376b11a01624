//! The root of one sector.

use std::hint::black_box;

use us_merkle::SECTOR_SIZE;

use crate::measure::{Row, on_one_core, seeded_bytes};

pub fn rows() -> Vec<Row> {
    let sector = seeded_bytes(1, SECTOR_SIZE);
    let ours = || us_merkle::sector_root(black_box(&sector)).expect("it is one sector").to_bytes();
    let theirs = || <[u8; 32]>::from(sia_core::rhp4::sector_root(black_box(&sector)));
    on_one_core(|| {
        let root = theirs();
        let (ours, theirs) = (|| assert_eq!(ours(), root), || assert_eq!(theirs(), root));
        vec![Row::throughput("sector-root", "sia_core", SECTOR_SIZE, 101, ours, theirs)]
    })
}
