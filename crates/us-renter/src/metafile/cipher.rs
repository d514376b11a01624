//! The cipher of version 2: XChaCha20, counting blocks from the start of the sector.

use std::ops::Range;
use std::sync::Arc;

use us_formats::{MasterKey, Nonce, SectorRoot, Slice};
use us_hostproto::chacha::KeyStream;
use us_merkle::SEGMENT_SIZE;

use crate::Result;

/// Encrypts or decrypts `data`, which lies in its sector from `first_segment` on.
pub(crate) fn apply_key_stream(
    key: &MasterKey,
    nonce: &Nonce,
    first_segment: u32,
    data: &mut [u8],
) {
    KeyStream::extended(key.expose(), nonce.as_bytes())
        .apply(u64::from(first_segment) * SEGMENT_SIZE as u64, data);
}

/// Segments of a sector that belong to one file.
pub(super) struct Keyed {
    pub key: Arc<MasterKey>,
    pub segments: Range<u32>,
}

impl Keyed {
    pub fn slice(&self, root: SectorRoot, nonce: Nonce) -> Result<Slice> {
        Ok(Slice::new(root, self.segments.start, self.segments.end - self.segments.start, nonce)?)
    }
}

/// As [`apply_key_stream`], with the key and nonce of each of the ascending `runs` in turn.
pub(super) fn apply_key_streams(runs: &[Keyed], nonces: &[Nonce], first: u32, data: &mut [u8]) {
    let end = first + (data.len() / SEGMENT_SIZE) as u32;
    let skip = runs.partition_point(|run| run.segments.end <= first);
    let overlapping = runs[skip..].iter().take_while(|run| run.segments.start < end);
    for (run, nonce) in overlapping.zip(&nonces[skip..]) {
        let (from, to) = (run.segments.start.max(first), run.segments.end.min(end));
        let bytes = (from - first) as usize * SEGMENT_SIZE..(to - first) as usize * SEGMENT_SIZE;
        apply_key_stream(&run.key, nonce, from, &mut data[bytes]);
    }
}
