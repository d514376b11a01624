//! Measures a 10-of-30 metafile: `cost write CHUNKS > file.usa`, then `cost read < file.usa`.
//! `cost small` times a metafile of one chunk in memory.

use std::error::Error;
use std::io::{stdin, stdout};
use std::time::Instant;

use us_formats::{HostKey, Index, MasterKey, Metafile, MetafileError, Nonce, SectorRoot, Slice};

const ROUNDS: u32 = 10_000;

fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<_> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["write", chunks] => metafile(chunks.parse()?)?.write(stdout().lock())?,
        ["read"] => println!("{} bytes stored", Metafile::read(stdin().lock())?.stored_bytes()),
        ["small"] => time_small()?,
        _ => return Err("expected `write CHUNKS`, `read` or `small`".into()),
    }
    Ok(())
}

fn time_small() -> Result<(), MetafileError> {
    let (metafile, mut bytes) = (metafile(1)?, Vec::new());
    let start = Instant::now();
    for _ in 0..ROUNDS {
        bytes.clear();
        metafile.write(&mut bytes)?;
    }
    println!("write: {:?} for {} bytes", start.elapsed() / ROUNDS, bytes.len());
    let start = Instant::now();
    for _ in 0..ROUNDS {
        Metafile::read(&bytes[..])?;
    }
    println!("read: {:?}", start.elapsed() / ROUNDS);
    Ok(())
}

fn metafile(chunks: u64) -> Result<Metafile, MetafileError> {
    let hosts = (0..30).map(|_| HostKey::from_bytes(random())).collect();
    let mut index = Index::new(MasterKey::from_bytes(random()), 10, hosts)?;
    index.set_filesize(chunks.saturating_mul(40 << 20));
    let slice =
        |_| Slice::new(SectorRoot::from_bytes(random()), 0, 65_536, Nonce::from_bytes(random()));
    let shard = |_| (0..chunks).map(slice).collect::<Result<_, _>>().map(Some);
    Metafile::new(index, (0..30).map(shard).collect::<Result<_, _>>()?)
}

fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    fastrand::fill(&mut bytes);
    bytes
}
