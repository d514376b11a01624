//! A chunk of a version 2 file: one slice of every shard.

use std::ops::Range;
use std::sync::Arc;

use us_formats::{HostKey, Index, MasterKey, Metafile, Slice};
use us_hostproto::SegmentRange;

use super::cipher::SliceCipher;
use crate::Result;
use crate::engine::{Piece, Want};

/// The host and slice of each row. `None` is a shard that the metafile has lost.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Chunk(pub Vec<Option<(HostKey, Slice)>>);

impl Chunk {
    /// Chunk `number` of a metafile.
    pub fn of(metafile: &Metafile, number: usize) -> Self {
        let hosts = metafile.index().hosts().iter().enumerate();
        Self(hosts.map(|(row, host)| Some((*host, *metafile.shard(row)?.get(number)?))).collect())
    }

    /// Asks for `segments`, counted from the start of the slices, of any `needed` rows.
    pub fn want(&self, key: &Arc<MasterKey>, needed: usize, segments: Range<u32>) -> Want {
        let piece = |(row, placed): (usize, &Option<(HostKey, Slice)>)| {
            let (host, slice) = (*placed)?;
            let part = slice.part(segments.start, segments.end - segments.start)?;
            let range = SegmentRange::new(part.first_segment(), part.segments())?;
            let cipher = Arc::new(SliceCipher { key: Arc::clone(key), nonce: slice.nonce() });
            Some(Piece { row, host, root: slice.root(), range, cipher })
        };
        Want { needed, pieces: self.0.iter().enumerate().filter_map(piece).collect() }
    }
}

/// The metafile that consists of `chunks`, which lie on the hosts of `index`.
pub(crate) fn assemble(index: Index, chunks: &[Chunk]) -> Result<Metafile> {
    let shard = |row: usize| chunks.iter().map(|chunk| Some(chunk.0[row]?.1)).collect();
    let shards = (0..index.hosts().len()).map(shard).collect();
    Ok(Metafile::new(index, shards)?)
}
