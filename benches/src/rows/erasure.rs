//! Parity for shards of one sector each, and the data back from it.

use std::path::Path;

use sia_reed_solomon::ReedSolomon;
use us_erasure::Code;
use us_merkle::SECTOR_SIZE;

use crate::data::{digest, seeded};
use crate::measure::{Contestant, Round, Row, cpu_time, on_cores};
use crate::programs::{self, Server};

pub fn rows() -> Vec<Row> {
    on_cores(1, || {
        [("encode", 10, 30), ("encode", 10, 14), ("encode", 30, 40), ("rebuild", 10, 30)]
            .map(row)
            .into()
    })
}

fn row((work, m, n): (&str, usize, usize)) -> Row {
    let (code, coder) =
        (Code::new(m, n).expect("it is a code"), ReedSolomon::new(m, n - m).expect("it is a code"));
    let mut theirs = Vec::from_iter((0..n as u64).map(|row| seeded(row, SECTOR_SIZE)));
    // On cache lines, as klauspost and ISA-L have theirs.
    let mut buffers = vec![vec![0; SECTOR_SIZE + 64]; n];
    let mut ours = Vec::from_iter(buffers.iter_mut().map(|buffer| {
        let skip = buffer.as_ptr().align_offset(64);
        &mut buffer[skip..][..SECTOR_SIZE]
    }));
    ours.iter_mut().zip(&theirs).for_each(|(ours, theirs)| ours.copy_from_slice(theirs));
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
    Row::race(&format!("{work}-{m}-{n}"), 21, us, peers).as_speed(m * SECTOR_SIZE)
}
