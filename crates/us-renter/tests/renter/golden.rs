//! Files that Go `us` wrote.

use std::io::{Read, Seek, SeekFrom};

use blake2::{Blake2b256, Digest};
use serde_json::Value;
use us_renter::{DirectoryHost, Error, Metafile, Renter, load_metafile};

use crate::common::{fetch, testdata};

pub fn cases(version: u64) -> Vec<Value> {
    let manifest = std::fs::read(testdata("us/manifest.json")).unwrap();
    let manifest: Value = serde_json::from_slice(&manifest).unwrap();
    let all = manifest["metafiles"].as_array().unwrap().iter();
    let cases: Vec<Value> = all.filter(|case| case["version"] == version).cloned().collect();
    assert!(!cases.is_empty());
    cases
}

/// The metafile, and a renter with its hosts from row `first_row` on.
pub fn open(dir: &str, first_row: impl Fn(&Metafile) -> usize) -> (Metafile, Renter) {
    let folder = testdata("us").join(dir);
    let metafile = load_metafile(folder.join("file.usa")).unwrap();
    let hosts = metafile.index().hosts()[first_row(&metafile)..].iter();
    let hosts = hosts.map(|key| DirectoryHost::new(*key, folder.join("hosts").join(key.to_hex())));
    let renter = Renter::new(hosts).unwrap();
    (metafile, renter)
}

pub fn last_m_rows(metafile: &Metafile) -> usize {
    metafile.index().hosts().len() - metafile.index().min_shards()
}

#[test]
fn files_of_both_versions_come_back_from_all_hosts_and_from_the_last_m() {
    for case in cases(1).iter().chain(&cases(2)).filter(|case| case["recoverable"] == true) {
        for first_row in [|_: &Metafile| 0, last_m_rows] {
            let (metafile, renter) = open(case["dir"].as_str().unwrap(), first_row);
            let from = first_row(&metafile);
            let has_holes = (from..metafile.index().hosts().len()).any(|row| {
                let chunks = (0..).take_while(|&number| metafile.chunk_v1(number).next().is_some());
                chunks
                    .into_iter()
                    .any(|number| metafile.chunk_v1(number).all(|(had, _)| had != row))
            });
            if from > 0 && has_holes {
                continue;
            }
            let plain = fetch(&renter, &metafile).unwrap();
            assert_eq!(
                hex::encode(Blake2b256::digest(&plain)),
                case["plain_blake2b"],
                "{}",
                case["dir"]
            );

            let mut rng = fastrand::Rng::with_seed(1);
            let mut download = renter.download(&metafile).unwrap();
            for _ in 0..10 {
                let start = rng.usize(..=plain.len());
                let mut part = vec![0; rng.usize(..=plain.len() - start)];
                download.seek(SeekFrom::Start(start as u64)).unwrap();
                download.read_exact(&mut part).unwrap();
                assert!(part == plain[start..][..part.len()], "{}", case["dir"]);
            }
        }
    }
}

#[test]
fn the_file_that_go_damaged_says_so() {
    let (metafile, renter) = open("metafiles/v2-damaged-by-overwrite", |_| 0);
    let error = fetch(&renter, &metafile).unwrap_err();
    assert!(matches!(error, Error::Damaged { size: 3840, stored: 1408, .. }), "{error}");

    let mut prefix = Vec::new();
    let error = renter.download(&metafile).unwrap().read_to_end(&mut prefix).unwrap_err();
    assert!(error.to_string().contains("damaged"));
    let meant = std::fs::read(testdata("us/metafiles/v2-damaged-by-overwrite/plain.bin")).unwrap();
    assert_eq!(prefix, meant[..1408]);
}
