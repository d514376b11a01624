//! Where the bytes of a version 2 metafile lie.

use std::ops::Range;
use std::sync::Arc;

use us_erasure::Code;
use us_formats::{MasterKey, Metafile};
use us_merkle::SEGMENT_SIZE;
use zeroize::Zeroizing;

use super::chunk::Chunk;
use super::span::Span;
use crate::engine::Want;
use crate::stored::{Attributes, Manifest, Window};
use crate::{Error, Result};

struct Version2 {
    metafile: Arc<Metafile>,
    key: Arc<MasterKey>,
    code: Code,
    /// The offset in the file at which each chunk ends.
    ends: Vec<u64>,
}

pub(crate) fn manifest(metafile: &Arc<Metafile>) -> Result<Box<dyn Manifest>> {
    let index = metafile.index();
    let code = Code::new(index.min_shards(), index.hosts().len())?;
    let stripe = (index.min_shards() * SEGMENT_SIZE) as u64;
    let slices = (0..index.hosts().len()).find_map(|row| metafile.shard(row)).unwrap_or_default();
    let ends = slices.iter().scan(0, |end, slice| {
        *end += u64::from(slice.segments()) * stripe;
        Some(*end)
    });
    let key = Arc::new(index.key().clone());
    Ok(Box::new(Version2 { metafile: Arc::clone(metafile), key, code, ends: ends.collect() }))
}

/// A hash of everything that decides the content of a metafile of either version.
pub(crate) fn fingerprint(metafile: &Metafile) -> Zeroizing<[u8; 32]> {
    let index = metafile.index();
    let mut hasher = blake3::Hasher::new_derive_key("us 2026-12 metafile fingerprint");
    hasher.update(index.key().expose());
    for number in [index.filesize(), index.min_shards() as u64] {
        hasher.update(&number.to_le_bytes());
    }
    for row in 0..index.hosts().len() {
        let v1 = metafile
            .shard_v1(row)
            .unwrap_or_default()
            .iter()
            .map(|slice| (slice.root(), slice.offset(), slice.length()));
        let v2 = metafile
            .shard(row)
            .unwrap_or_default()
            .iter()
            .map(|slice| (slice.root(), slice.first_segment(), slice.segments()));
        for (root, start, length) in v1.chain(v2) {
            hasher
                .update(root.as_bytes())
                .update(&start.to_le_bytes())
                .update(&length.to_le_bytes());
        }
    }
    Zeroizing::new(hasher.finalize().into())
}

impl Manifest for Version2 {
    fn attributes(&self) -> Attributes {
        Attributes::of(self.metafile.index())
    }

    fn check_readable(&self, bytes: Range<u64>) -> Result<()> {
        let stored = self.ends.last().copied().unwrap_or(0);
        if bytes.end > stored {
            return Err(Error::Damaged { size: self.metafile.index().filesize(), stored });
        }
        Ok(())
    }

    fn window(&mut self, bytes: Range<u64>) -> Result<(Window, Want)> {
        self.check_readable(bytes.start..bytes.start + 1)?;
        let number = self.ends.partition_point(|&end| end <= bytes.start);
        let start = number.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        let (window, segments) = Window::striped(&self.code, start..self.ends[number], bytes);
        let span = Span::new(Arc::clone(&self.key), Chunk::of(&self.metafile, number));
        Ok((window, span.want(self.code.data_shards(), segments)))
    }
}
