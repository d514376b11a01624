//! Stores a file on six directory hosts, loses half of them, and reads it back.

use std::error::Error;
use std::{env, fs, process};

use us_renter::{DirectoryHost, DownloadOptions, HostKey, Renter, UploadOptions};

fn main() -> Result<(), Box<dyn Error>> {
    let folder = env::temp_dir().join(format!("us-round-trip-{}", process::id()));
    fs::create_dir(&folder)?;
    let [original, metafile, copy] = ["poem", "poem.usa", "copy"].map(|name| folder.join(name));
    fs::write(&original, "Any three hosts will do.\n".repeat(100_000))?;

    let host =
        |i| DirectoryHost::create(HostKey::from_bytes([i; 32]), folder.join(format!("host{i}")));
    let renter = Renter::new((0..6).map(host).collect::<Result<Vec<_>, _>>()?)?;
    let stored = renter.upload_path(&original, &metafile, &UploadOptions::new().min_shards(3))?;
    println!("stored {} bytes at 3-of-6", stored.bytes());

    for i in 0..3 {
        fs::remove_dir_all(folder.join(format!("host{i}")))?;
    }
    let read = renter.download_path(&metafile, &copy, &DownloadOptions::new())?;
    assert_eq!(fs::read(&original)?, fs::read(&copy)?);
    println!("read {} identical bytes with three hosts gone", read.bytes());
    Ok(fs::remove_dir_all(folder)?)
}
