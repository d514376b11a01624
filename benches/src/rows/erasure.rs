//! Parity for shards of one sector each, and the data back from it.

use std::hint::black_box;
use std::path::Path;

use sia_reed_solomon::ReedSolomon;
use us_erasure::Code;
use us_merkle::SECTOR_SIZE;

use crate::data::{digest, seeded};
use crate::measure::{Contestant, Round, Row, cpu_time, on_cores};
use crate::programs::{self, Server};

pub fn rows() -> Vec<Row> {
    let shapes = [("encode", 10, 30), ("encode", 10, 14), ("encode", 30, 40), ("rebuild", 10, 30)];
    on_cores(1, || {
        shapes
            .map(row)
            .into_iter()
            .chain([against_memory(10, 14), against_memory(10, 30)])
            .collect()
    })
}

/// Shards end to end and on cache lines, as klauspost lays out its own.
fn shards(slab: &mut Vec<u8>, n: usize) -> Vec<&mut [u8]> {
    slab.resize(n * SECTOR_SIZE + 64, 0);
    let skip = slab.as_ptr().align_offset(64);
    let mut shards = Vec::from_iter(slab[skip..].chunks_exact_mut(SECTOR_SIZE));
    (0..)
        .zip(&mut shards)
        .for_each(|(row, shard)| shard.copy_from_slice(&seeded(row, SECTOR_SIZE)));
    shards
}

/// The limit: one byte of each cache line is read from the data and written to the parity, shard after shard.
fn against_memory(m: usize, n: usize) -> Row {
    let (code, [first, second]) =
        (Code::new(m, n).expect("it is a code"), &mut [Vec::new(), Vec::new()]);
    let (mut ours, mut plain) = (shards(first, n), shards(second, n));
    let ((data, parity), (read, written)) = (ours.split_at_mut(m), plain.split_at_mut(m));
    let encode = || cpu_time(|| code.encode(data, parity).expect("the shards fit"));
    let touch = || {
        cpu_time(|| {
            read.iter().for_each(|shard| {
                _ = black_box(shard.iter().step_by(64).fold(0, |sum, byte| sum ^ byte))
            });
            written.iter_mut().for_each(|shard| {
                black_box(shard).iter_mut().step_by(64).for_each(|byte| *byte = 1)
            });
        })
    };
    Row::duel(&format!("encode-{m}-{n}-limit"), "touching its bytes", 21, encode, touch)
        .into_speed(m * SECTOR_SIZE)
}

fn row((work, m, n): (&str, usize, usize)) -> Row {
    let (code, coder) =
        (Code::new(m, n).expect("it is a code"), ReedSolomon::new(m, n - m).expect("it is a code"));
    let mut theirs = Vec::from_iter((0..n as u64).map(|row| seeded(row, SECTOR_SIZE)));
    let mut slab = Vec::new();
    let mut ours = shards(&mut slab, n);
    let encode = |shards: &mut [&mut [u8]]| {
        let (data, parity) = shards.split_at_mut(m);
        code.encode(data, parity).expect("the shards fit");
    };
    encode(&mut ours);
    coder.encode(&mut theirs).expect("the shards fit");
    let (pool, present) = (super::one_thread(), Vec::from_iter((0..n).map(|row| row >= m)));
    let written = if work == "encode" { m..n } else { 0..m };
    let us = || {
        ours[written.clone()].iter_mut().for_each(|shard| shard[0] ^= 1);
        let cost = cpu_time(|| {
            if work == "encode" {
                encode(&mut ours)
            } else {
                code.rebuild_data(&mut ours, &present).expect("enough are left")
            }
        });
        Round { cost, digest: digest(&ours[written.clone()]) }
    };
    let sia = || {
        if work == "encode" {
            return Round {
                cost: cpu_time(|| {
                    pool.install(|| coder.encode(&mut theirs)).expect("the shards fit")
                }),
                digest: digest(&theirs[m..]),
            };
        }
        let mut shards = Vec::from_iter(
            theirs.drain(..).zip(&present).map(|(shard, is_there)| is_there.then_some(shard)),
        );
        let cost = cpu_time(|| {
            pool.install(|| coder.reconstruct_data(&mut shards)).expect("enough are left")
        });
        theirs.extend(shards.into_iter().flatten());
        Round { cost, digest: digest(&theirs[..m]) }
    };
    let (request, mut go) = (format!("{work} {m} {n}"), Server::go_peers());
    let go_request =
        if cfg!(us_without_avx512) { format!("{request} avx2") } else { request.clone() };
    let mut peers: Vec<Contestant<'_>> = vec![("klauspost", Box::new(|| go.round(&go_request)))];
    // These two cannot be told to do without AVX-512.
    if !cfg!(us_without_avx512) {
        peers.push(("sia_reed_solomon", Box::new(sia)));
        if programs::path("isal").exists() {
            let mut isal = Server::start(Path::new("."), "isal");
            peers.push(("ISA-L", Box::new(move || isal.round(&request))));
        }
    }
    Row::race(&format!("{work}-{m}-{n}"), 25, us, peers).into_speed(m * SECTOR_SIZE)
}
