use tar::{Builder, EntryType, Header};
use us_formats::Metafile;

use crate::golden::cases;
use crate::support::*;

/// Repacks every golden metafile, its entries shuffled, and expects the same content.
fn check(repack: impl Fn(Entries) -> Vec<u8>) {
    let mut rng = fastrand::Rng::with_seed(1);
    for (_, original) in cases(2) {
        let mut entries = unpack(&original);
        rng.shuffle(&mut entries);
        let metafile = Metafile::read(&repack(entries)[..]).unwrap();
        assert_eq!(unpack(&written(&metafile)), unpack(&original));
    }
}

fn finish(tar: Builder<Vec<u8>>) -> Vec<u8> {
    let mut bytes = tar.into_inner().unwrap();
    bytes.resize(bytes.len().next_multiple_of(10_240), 0);
    gzip(&bytes)
}

#[test]
fn gnu_tar_of_the_current_folder() {
    check(|entries| {
        let mut tar = Builder::new(Vec::new());
        append(&mut tar, EntryType::Directory, "./", b"");
        for (name, content) in entries {
            append(&mut tar, EntryType::Regular, &format!("./{name}"), &content);
        }
        append(&mut tar, EntryType::Regular, "./index~", b"an editor's backup");
        finish(tar)
    });
}

#[test]
fn long_paths_in_gnu_and_ustar_form() {
    for blank in [Header::new_gnu(), Header::new_ustar()] {
        check(|entries| {
            let mut tar = Builder::new(Vec::new());
            for (name, content) in entries {
                let mut header = blank.clone();
                header.set_size(content.len() as u64);
                let path = format!("{}/{}", "d".repeat(120), name.to_uppercase());
                tar.append_data(&mut header, path, &content[..]).unwrap();
            }
            finish(tar)
        });
    }
}

#[test]
fn bsdtar_with_pax_apple_double_and_pipe_padding() {
    check(|entries| {
        let mut tar = Builder::new(Vec::new());
        append(&mut tar, EntryType::XGlobalHeader, "global", b"13 comment=x\n");
        append(&mut tar, EntryType::Regular, "./.DS_Store", &[7; 6148]);
        for (name, content) in entries {
            append(&mut tar, EntryType::Regular, &format!("./._{name}"), &[5; 163]);
            let (path, size) = (format!("./{name}"), content.len().to_string());
            let records = [
                ("path", path.as_bytes()),
                ("size", size.as_bytes()),
                ("SCHILY.xattr.com.apple.provenance", b"\x01\n\xFF\0"),
            ];
            tar.append_pax_extensions(records).unwrap();
            tar.append(&header(EntryType::Regular, "cut", 0), &content[..]).unwrap();
        }
        let mut bytes = finish(tar);
        bytes.resize(bytes.len().next_multiple_of(10_240), 0);
        bytes
    });
}

#[test]
fn several_gzip_members() {
    check(|entries| {
        let tar = gunzip(&pack(&entries));
        tar.chunks(1500).chain([&[][..]]).flat_map(gzip).collect()
    });
}

#[test]
fn a_missing_shard_is_a_lost_host_and_stays_missing() {
    let metafile = read_edited(|entries| _ = entries.pop()).unwrap();
    assert_eq!((0..4).filter_map(|row| metafile.shard(row)).count(), 2);
    assert!(metafile.stored_bytes() >= 4099);
    assert_eq!(unpack(&written(&metafile)), unpack(&sample())[..3]);
}
