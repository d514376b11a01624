//! The crate through its public interface.

mod golden;
mod properties;

use us_erasure::{Code, Layout};

fn shards_of(code: &Code, layout: Layout, chunk: &[u8]) -> Vec<Vec<u8>> {
    let mut shards = vec![vec![0xa5; code.shard_len(layout, chunk.len())]; code.total_shards()];
    code.encode_chunk(layout, chunk, &mut shards).unwrap();
    shards
}
