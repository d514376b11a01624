//! Codes a text at 3-of-5, and gets it back from the last three shards.

use us_erasure::{Code, Error, Layout};

fn main() -> Result<(), Error> {
    let (text, code) = ("Any three shards will do. ".repeat(100), Code::new(3, 5)?);
    let mut shards = vec![vec![0; code.shard_len(Layout::Striped, text.len())]; 5];
    code.encode_chunk(Layout::Striped, text.as_bytes(), &mut shards)?;

    let mut copy = vec![0; text.len()];
    code.decoder(&[2, 3, 4])?.decode_range(Layout::Striped, &shards[2..], 0, &mut copy)?;
    assert_eq!(copy, text.as_bytes());
    println!("decoded {} bytes from three shards of {}", copy.len(), shards[0].len());
    Ok(())
}
