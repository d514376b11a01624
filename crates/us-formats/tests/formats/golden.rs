use serde_json::Value;
use us_formats::Metafile;

use crate::support::*;

/// Each metafile of a version with its expected values.
pub fn cases(version: u32) -> Vec<(Value, Vec<u8>)> {
    let manifest: Value = serde_json::from_slice(&golden("manifest.json")).unwrap();
    let all = manifest["metafiles"].as_array().unwrap().iter();
    let load = |case: &Value| golden(&format!("{}/file.usa", case["dir"].as_str().unwrap()));
    let chosen = all.filter(|case| case["version"] == version);
    let cases: Vec<_> = chosen.map(|case| (case.clone(), load(case))).collect();
    assert!(!cases.is_empty());
    cases
}

#[test]
fn version_2_gives_the_expected_values() {
    for (case, bytes) in cases(2) {
        let metafile = Metafile::read(&bytes[..]).unwrap();
        let index = metafile.index();
        assert_eq!(case["version"], metafile.version());
        assert_eq!(case["filesize"], index.filesize());
        assert_eq!(case["mode"], index.mode().bits());
        assert_eq!(case["mod_time"], index.mod_time().to_string());
        assert_eq!(case["master_key"], hex::encode(index.key().expose()));
        assert_eq!(case["min_shards"], index.min_shards());
        assert_eq!(case["recoverable"], metafile.stored_bytes() >= index.filesize());
        assert_eq!(case["hosts"].as_array().unwrap().len(), index.hosts().len());
        for (row, host) in index.hosts().iter().enumerate() {
            assert_eq!(case["hosts"][row], host.to_string());
            let shard = metafile.shard(row).unwrap();
            assert_eq!(case["slices_per_shard"][row], shard.len());
            for slice in shard {
                let (dir, host) = (case["dir"].as_str().unwrap(), host.to_hex());
                let sector = golden(&format!("{dir}/hosts/{host}/{}", slice.root()));
                let end = slice.first_segment() + slice.segments();
                assert!(end as usize <= sector.len().div_ceil(64));
            }
        }
    }
}

#[test]
fn writing_gives_the_entries_and_headers_that_go_wrote() {
    for (_, bytes) in cases(2) {
        let ours = written(&Metafile::read(&bytes[..]).unwrap());
        assert_eq!(unpack(&ours), unpack(&bytes));
        let tar = gunzip(&ours);
        for entry in tar::Archive::new(&tar[..]).entries().unwrap().raw(true) {
            let header = entry.unwrap().header().clone();
            assert!(header.as_ustar().is_some() && header.entry_type().is_file());
            assert_eq!((header.mode().unwrap(), header.mtime().unwrap()), (0o666, 0));
        }
    }
}

#[test]
fn version_1_is_refused_as_such() {
    for (_, bytes) in cases(1) {
        assert_refused!(Metafile::read(&bytes[..]), UnsupportedVersion { found: 1 });
    }
}
