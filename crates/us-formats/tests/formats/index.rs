use serde_json::{Value, json};
use us_formats::{Metafile, MetafileError};

use crate::support::*;

fn sample_json() -> String {
    String::from_utf8(unpack(&sample()).swap_remove(0).1).unwrap()
}

fn read(index: impl Into<Vec<u8>>) -> Result<Metafile, MetafileError> {
    read_edited(|entries| entries[0].1 = index.into())
}

fn read_with(field: &str, value: Value) -> Result<Metafile, MetafileError> {
    let mut index: Value = serde_json::from_str(&sample_json()).unwrap();
    index[field] = value;
    read(index.to_string())
}

fn with_members(members: &str) -> String {
    sample_json().replace('}', &format!(",{members}}}"))
}

#[test]
fn reads_as_editors_save_it() {
    let edited = sample_json().to_uppercase().replace(',', " ,\r\n\t") + "\r\n";
    for text in [format!("\u{FEFF}{edited}"), edited] {
        let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [little, big, text.into_bytes()] {
            assert_eq!(unpack(&written(&read(bytes).unwrap())), unpack(&sample()));
        }
    }
}

#[test]
fn unknown_members_survive_verbatim() {
    let brackets = "[".repeat(200);
    let json = with_members(&format!(r#""z\"":{{"n": [1e999, 0.10]}},"a":"\"{brackets}""#));
    assert_eq!(unpack(&written(&read(&*json).unwrap()))[0].1, json.as_bytes());
}

#[test]
fn faults_are_named() {
    let host = format!("ed25519:{}", "a".repeat(64));
    assert_refused!(read_with("Version", json!(3)), UnsupportedVersion { found: 3 });
    assert_refused!(read_with("MinShards", json!(0)), InvalidCode { .. });
    assert_refused!(read_with("MinShards", json!(4)), InvalidCode { .. });
    assert_refused!(read_with("Hosts", json!([host, host])), DuplicateHost { .. });
    assert_refused!(read_with("Hosts", json!(vec![host; 257])), InvalidCode { .. });
    assert_refused!(read_with("Filesize", json!(1_u64 << 63)), FileTooLarge { .. });
    for (name, value) in [
        ("Filesize", json!(-1)),
        ("Filesize", json!(1.5)),
        ("Mode", json!(1_u64 << 32)),
        ("ModTime", json!("2020-01-01T00:00:00")),
        ("MasterKey", json!("abcd")),
        ("Hosts", json!(["ed25519:12"])),
    ] {
        assert_refused!(read_with(name, value), IndexField { field, .. } if field == name);
    }
    assert_refused!(read("{}"), IndexField { field: "Version", .. });
    assert_refused!(read(with_members(r#""hoſts":[]"#)), IndexField { field: "Hosts", .. });
    assert_refused!(read(*b"{\xFF"), IndexText(_));
    let deep = format!(r#""x":{}{}"#, "[".repeat(100_000), "]".repeat(100_000));
    assert_refused!(read(with_members(&deep)), IndexJson { .. });
}

#[test]
fn nothing_printed_holds_the_key() {
    let json = sample_json();
    let metafile = read(&*json).unwrap();
    let key = hex::encode(metafile.index().key().expose());
    let fields = ["Version", "Filesize", "Mode", "ModTime", "MasterKey", "MinShards", "Hosts"];
    let mut results = vec![read(format!("{key:?}")), read(format!("[{key:?}]"))];
    results.extend(fields.map(|field| read_with(field, json!(format!("{key}0")))));
    results.extend((0..json.len()).map(|len| read(&json[..len])));
    for error in results.into_iter().map(Result::unwrap_err) {
        assert!(!format!("{error} {error:?}").contains(&key[..8]), "{error}");
    }
    let debug = format!("{:?}", read_with("Copy", json!(key)).unwrap());
    assert!(debug.contains("MasterKey(redacted)") && !debug.contains(&key[..8]));
}
