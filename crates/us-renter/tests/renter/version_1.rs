use std::fs;
use std::io::Cursor;

use us_renter::formats::{Index, MasterKey};
use us_renter::hosts::Fault;
use us_renter::{DownloadOptions, Error, Format, Metafile, compare, load_metafile};

use crate::common::*;
use crate::golden::{cases, open};

#[test]
fn an_interrupted_upload_gives_its_prefix_and_says_where_it_ends() {
    for case in cases(1).iter().filter(|case| case["recoverable"] == false) {
        let (dir, prefix) =
            (case["dir"].as_str().unwrap(), case["recoverable_prefix"].as_u64().unwrap());
        let (metafile, renter) = open(dir, |_| 0);
        let error = fetch(&renter, &metafile).unwrap_err();
        assert!(matches!(error, Error::Incomplete { stored, .. } if stored == prefix), "{error}");
        let mut bytes = Vec::new();
        renter.download(&metafile).unwrap().range(0, prefix).unwrap().copy_to(&mut bytes).unwrap();
        assert_eq!(
            bytes,
            fs::read(testdata("us").join(dir).join("plain.bin")).unwrap()[..prefix as usize]
        );
    }
}

#[test]
fn the_true_content_never_differs_and_changed_content_is_never_the_same() {
    let mut unverified = 0;
    for case in cases(1).iter().filter(|case| case["recoverable"] == true) {
        let (metafile, renter) = open(case["dir"].as_str().unwrap(), |_| 0);
        let plain = fetch(&renter, &metafile).unwrap();
        let comparison = compare(&metafile, Cursor::new(&plain)).unwrap();
        assert_eq!(comparison.different(), [], "{}", case["dir"]);
        unverified += comparison.unverified().len();
        for at in (0..plain.len()).step_by(plain.len() / 5 + 1) {
            let mut changed = plain.clone();
            changed[at] ^= 1;
            let found = compare(&metafile, Cursor::new(changed)).unwrap();
            assert!(
                found
                    .different()
                    .iter()
                    .chain(found.unverified())
                    .any(|range| range.contains(&(at as u64)))
            );
            assert_ne!(compare(&metafile, Cursor::new(&plain[..at])).unwrap().different(), []);
        }
        assert_ne!(
            compare(&metafile, Cursor::new([&plain[..], &[0]].concat())).unwrap().different(),
            []
        );
    }
    assert!(unverified > 0, "Go leaves old bytes in some padding");
    let (version_2, _) = open(cases(2)[0]["dir"].as_str().unwrap(), |_| 0);
    assert!(matches!(compare(&version_2, Cursor::new([])), Err(Error::NoChecksums)));
}

#[test]
fn an_upload_has_the_slices_and_checksums_of_go() {
    let (theirs, renter) = open("metafiles/v1-xts-4099b-2of3", |_| 0);
    let plain = fetch(&renter, &theirs).unwrap();
    let ours =
        Network::new(3).renter().upload(&plain[..], &code(2, 3).format(Format::Version1)).unwrap();
    let first = |metafile: &Metafile| {
        metafile
            .shard_v1(0)
            .unwrap()
            .iter()
            .map(|s| (s.offset(), s.length(), s.checksum()))
            .collect::<Vec<_>>()
    };
    assert_eq!(first(&ours), first(&theirs));
}

#[test]
fn a_wrong_key_fails_the_checksums_and_gives_no_bytes() {
    let (metafile, renter) = open("metafiles/v1-xts-4099b-2of3", |_| 0);
    let mut index =
        Index::new(MasterKey::from_bytes([1; 32]), 2, metafile.index().hosts().to_vec()).unwrap();
    index.set_filesize(4099);
    let shards = (0..3).map(|row| metafile.shard_v1(row).map(<[_]>::to_vec)).collect();
    let error = fetch(&renter, Metafile::new_v1(index, shards).unwrap()).unwrap_err();
    assert!(error.to_string().contains("checksum"), "{error}");
}

#[test]
fn a_download_fetches_only_the_chunks_that_differ() {
    let (network, folder, plain) =
        (Network::new(2), tempfile::tempdir().unwrap(), bytes(1, 2 * SECTOR + 777));
    let metafile =
        network.renter().upload(&plain[..], &code(1, 2).format(Format::Version1)).unwrap();
    let (target, options) = (folder.path().join("file"), DownloadOptions::new().overwrite(true));
    let mut old = [&plain[..], b"garbage"].concat();
    old[SECTOR + 5] ^= 1;
    fs::write(&target, &old).unwrap();
    assert_eq!(compare(&metafile, Cursor::new(&old)).unwrap().different().len(), 2);

    network.fail([1], Fault::Refusing);
    assert_eq!(network.renter().download_to(&metafile, &target, &options).unwrap().files(), 1);
    assert!(fs::read(&target).unwrap() == plain);
    assert_eq!(network.hosts[0].traffic().bytes_read(), SECTOR as u64);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn converting_keeps_content_mode_and_time() {
    let (network, folder, plain) =
        (Network::new(4), tempfile::tempdir().unwrap(), bytes(2, 100_001));
    let (renter, target) = (network.renter(), folder.path().join("new.usa"));
    let old = renter.upload(&plain[..], &code(3, 4).format(Format::Version1)).unwrap();
    network.fail([0], Fault::Corrupting);
    assert_eq!(renter.convert(&old, &target, &code(2, 4)).unwrap().bytes(), 100_001);
    let new = load_metafile(&target).unwrap();
    assert_eq!((new.version(), new.index().mod_time()), (2, old.index().mod_time()));
    assert!(fetch(&renter, new).unwrap() == plain);
    network.fail([1], Fault::Refusing);
    let error = renter.convert(&old, folder.path().join("other.usa"), &code(1, 1)).unwrap_err();
    assert!(matches!(error, Error::Unavailable { .. }), "{error}");
}
