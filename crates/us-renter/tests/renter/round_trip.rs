//! Uploads and downloads with healthy hosts.

use std::collections::HashSet;
use std::io::{BufRead, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use us_renter::hosts::Fault;
use us_renter::{Download, Error, Event, Padding, Renter, RenterOptions, UploadOptions};

use crate::common::{Network, Pipe, SECTOR, bytes, code, fetch};

#[test]
fn sizes_either_side_of_a_segment_stripe_sector_and_chunk() {
    let data = bytes(1, 2 * SECTOR + 1);
    let edges = [1, 64, 128, 32 << 10, SECTOR, 2 * SECTOR];
    for size in edges.into_iter().flat_map(|edge| [edge - 1, edge, edge + 1]) {
        let network = Network::new(4);
        let metafile = network.renter().upload(Pipe(&data[..size]), &code(2, 4)).unwrap();
        assert_eq!(metafile.index().filesize(), size as u64);
        assert_eq!(network.puts(), [size.div_ceil(2 * SECTOR) as u64; 4]);
        network.fail(0..size % 3, Fault::Refusing);
        assert!(fetch(&network.renter(), metafile).unwrap() == data[..size], "{size}");
    }
}

#[test]
fn codes_from_one_shard_to_255() {
    let data = bytes(2, 100_003);
    for (m, n) in [(1, 1), (1, 3), (3, 3), (10, 30), (254, 255)] {
        let network = Network::new(n as u8);
        let metafile = network.renter().upload(&data[..], &code(m, n)).unwrap();
        network.fail(0..n - m, Fault::Unreachable);
        assert!(fetch(&network.renter(), metafile).unwrap() == data);
    }
}

#[test]
fn random_seeks_and_reads_match_the_data_under_any_budget() {
    let (network, data) = (Network::new(3), bytes(3, 2 * SECTOR + 70_001));
    let metafile = network.renter().upload(&data[..], &code(2, 3)).unwrap();
    for budget in [0, 3 << 20, 1 << 30] {
        let renter = network.renter_with(&RenterOptions::new().memory_budget(budget));
        let (mut download, mut model) =
            (renter.download(&metafile).unwrap(), std::io::Cursor::new(&data));
        let mut rng = fastrand::Rng::with_seed(budget as u64);
        for _ in 0..150 {
            let step = rng.i64(-(data.len() as i64)..data.len() as i64) >> rng.u32(..20);
            let target = [
                SeekFrom::Start(step.unsigned_abs()),
                SeekFrom::Current(step),
                SeekFrom::End(step),
            ];
            let target = target[rng.usize(..3)];
            assert_eq!(download.seek(target).ok(), model.seek(target).ok());
            let (length, mut ours, mut theirs) =
                (rng.u64(..2 << 20) >> rng.u32(..20), vec![], vec![]);
            (&mut download).take(length).read_to_end(&mut ours).unwrap();
            (&mut model).take(length).read_to_end(&mut theirs).unwrap();
            assert!(ours == theirs);
            assert!(model.fill_buf().unwrap().starts_with(download.fill_buf().unwrap()));
        }
    }
}

#[test]
fn a_range_fetches_only_its_stripes() {
    let (network, data) = (Network::new(3), bytes(4, 1 << 20));
    let renter = network.renter();
    let metafile = renter.upload(&data[..], &code(2, 3)).unwrap();
    let mut part = Vec::new();
    renter.download(&metafile).unwrap().range(500_000, 1000).unwrap().copy_to(&mut part).unwrap();
    assert_eq!(part, data[500_000..501_000]);
    assert!(network.bytes_read() < 2000);
    let beyond = renter.download(&metafile).unwrap().range(2 << 20, 1);
    assert!(matches!(beyond, Err(Error::OutOfRange { .. })));
}

#[test]
fn every_slice_has_its_own_nonce_and_root() {
    let metafile = Network::new(3).renter().upload(&vec![0; 2 * SECTOR][..], &code(1, 3)).unwrap();
    let slices = || (0..3).flat_map(|row| metafile.shard(row).unwrap());
    assert_eq!(slices().map(|slice| *slice.nonce().as_bytes()).collect::<HashSet<_>>().len(), 6);
    assert_eq!(slices().map(|slice| slice.root()).collect::<HashSet<_>>().len(), 6);
}

#[test]
fn padding_is_zeros_unless_asked_to_be_random() {
    for (padding, sent) in
        [(Padding::Zeros, 50..65), (Padding::Random, SECTOR as u64 - 64..SECTOR as u64 + 1)]
    {
        let network = Network::new(2);
        let metafile = network.renter().upload(&b"tiny"[..], &code(1, 2).padding(padding)).unwrap();
        assert!(sent.contains(&network.hosts[1].traffic().bytes_put()));
        assert_eq!(fetch(&network.renter(), metafile).unwrap(), b"tiny");
    }
}

#[test]
fn progress_adds_up_to_the_size() {
    let (data, total) = (bytes(5, SECTOR + 11), Arc::new(AtomicU64::new(0)));
    let counter = total.clone();
    let renter = Network::new(3).renter().with_progress(move |event| {
        if let Event::Advanced(bytes) = event {
            counter.fetch_add(bytes, Relaxed);
        }
    });
    let metafile = renter.upload(&data[..], &code(1, 3)).unwrap();
    assert_eq!(total.swap(0, Relaxed), data.len() as u64);
    fetch(&renter, metafile).unwrap();
    assert_eq!(total.load(Relaxed), data.len() as u64);
}

#[test]
fn impossible_codes_are_refused() {
    let renter = Network::new(5).renter();
    let upload = |options: UploadOptions| renter.upload(&b"x"[..], &options);
    assert_eq!(upload(UploadOptions::new()).unwrap().index().min_shards(), 3);
    assert!(matches!(upload(code(0, 3)), Err(Error::BadShardCounts { .. })));
    assert!(matches!(upload(code(4, 3)), Err(Error::BadShardCounts { .. })));
    assert!(matches!(upload(code(2, 6)), Err(Error::TooFewHosts { needed: 6, listed: 5, .. })));
}

const _: () = {
    const fn can_cross_threads<T: Send + Sync>() {}
    can_cross_threads::<(Renter, Download, Error)>();
};
