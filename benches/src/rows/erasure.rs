//! Parity for shards of one sector each.

use sia_reed_solomon::ReedSolomon;
use us_erasure::Code;
use us_merkle::SECTOR_SIZE;

use crate::measure::{Row, on_one_core, seeded_bytes};

pub fn rows() -> Vec<Row> {
    on_one_core(|| vec![encode(10, 30), encode(10, 14), encode(30, 40)])
}

fn encode(m: usize, n: usize) -> Row {
    let code = Code::new(m, n).expect("it is a code");
    let peer = ReedSolomon::new(m, n - m).expect("it is a code");
    let mut ours: Vec<Vec<u8>> = (0..n).map(|row| seeded_bytes(row as u64, SECTOR_SIZE)).collect();
    let mut theirs = ours.clone();
    let (data, parity) = ours.split_at_mut(m);
    let row = Row::throughput(
        &format!("encode-{m}-{n}"),
        "sia_reed_solomon",
        m * SECTOR_SIZE,
        21,
        || code.encode(data, parity).expect("the shards fit"),
        || peer.encode(&mut theirs).expect("the shards fit"),
    );
    assert!(ours == theirs, "the parity differs");
    row
}
