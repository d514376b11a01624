//! An index with its shards, checked against each other.

use std::io::{Read, Write};

use crate::archive::{self, RawShard};
use crate::index::VERSION;
use crate::slice::{SEGMENT_BYTES, SLICE_BYTES};
use crate::{HostKey, Index, Limits, MetafileError, ModTime, Mode, Slice};

/// The description of one stored file: the content of a `.usa` file.
///
/// At least `min_shards` shards are present, and all of them cut the file into the same chunks.
#[derive(Clone, Debug)]
pub struct Metafile {
    index: Index,
    shards: Vec<Option<Vec<Slice>>>,
}

impl Metafile {
    /// Builds a version 2 metafile from one shard for each host. `None` is a lost host.
    ///
    /// # Errors
    ///
    /// If there is not one item for each host, fewer than `min_shards` are present, those differ
    /// in the number or the lengths of their slices, or the file size is over `i64::MAX`.
    pub fn new(index: Index, shards: Vec<Option<Vec<Slice>>>) -> Result<Self, MetafileError> {
        let filesize = index.filesize();
        if i64::try_from(filesize).is_err() {
            return Err(MetafileError::FileTooLarge { filesize });
        }
        let (expected, found) = (index.hosts().len(), shards.len());
        if found != expected {
            return Err(MetafileError::ShardCount { expected, found });
        }
        let metafile = Self { index, shards };
        let (needed, found) = (metafile.index.min_shards(), metafile.present().count());
        if found < needed {
            return Err(MetafileError::TooFewShards { needed, found });
        }
        let longest = metafile.longest_shard();
        for (host, shard) in metafile.present() {
            check_same_chunks(host, shard, longest)?;
        }
        Ok(metafile)
    }

    /// Reads a metafile under the default [`Limits`].
    ///
    /// # Errors
    ///
    /// As for [`read_with`](Self::read_with).
    pub fn read(source: impl Read) -> Result<Self, MetafileError> {
        Self::read_with(source, &Limits::default())
    }

    /// Reads `source`, which needs no buffering, to its end.
    ///
    /// An archive that was unpacked and packed again with `tar` reads like the original.
    ///
    /// # Errors
    ///
    /// [`MetafileError::Io`] if `source` fails. Any other variant says how the metafile is damaged,
    /// unsupported or over a limit.
    pub fn read_with(mut source: impl Read, limits: &Limits) -> Result<Self, MetafileError> {
        let contents = archive::read(&mut source, limits)?;
        let index = Index::from_json(&contents.index)?;
        let mut shards = vec![None; index.hosts().len()];
        for (host, shard) in contents.shards {
            let row = index.hosts().iter().position(|&listed| listed == host);
            let row = row.ok_or(MetafileError::UnlistedShard { host })?;
            shards[row] = Some(decode_shard(host, shard)?);
        }
        Self::new(index, shards)
    }

    /// Writes the metafile to `sink`, which needs no buffering, and flushes it.
    ///
    /// A missing shard gets no entry. Go `us` opens only metafiles that have every shard.
    ///
    /// # Errors
    ///
    /// [`MetafileError::Io`] if `sink` fails.
    pub fn write(&self, mut sink: impl Write) -> Result<(), MetafileError> {
        let shards: Vec<_> = self.present().collect();
        Ok(archive::write(&mut sink, &self.index.to_json()?, &shards)?)
    }

    /// The version of the format.
    pub fn version(&self) -> u32 {
        VERSION
    }

    /// The index.
    pub fn index(&self) -> &Index {
        &self.index
    }

    /// Keeps the index and drops the shards.
    pub fn into_index(self) -> Index {
        self.index
    }

    /// Sets the file's mode.
    pub fn set_mode(&mut self, mode: Mode) {
        self.index.set_mode(mode);
    }

    /// Sets the time of the file's last change.
    pub fn set_mod_time(&mut self, mod_time: ModTime) {
        self.index.set_mod_time(mod_time);
    }

    /// The slices of the host in `row`, or `None` if its shard is missing or there is no such row.
    pub fn shard(&self, row: usize) -> Option<&[Slice]> {
        self.shards.get(row)?.as_deref()
    }

    /// How many bytes the slices decode to, padding included.
    ///
    /// Less than the file size means that data is lost, as after an overwrite in the middle of a
    /// file by Go's `PseudoFS`.
    pub fn stored_bytes(&self) -> u64 {
        let slices = self.longest_shard().iter();
        let segments: u64 = slices.map(|slice| u64::from(slice.segments())).sum();
        segments.saturating_mul(SEGMENT_BYTES * self.index.min_shards() as u64)
    }

    fn present(&self) -> impl Iterator<Item = (HostKey, &[Slice])> {
        let rows = self.index.hosts().iter().zip(&self.shards);
        rows.filter_map(|(&host, shard)| Some((host, shard.as_deref()?)))
    }

    /// The first shard among those with the most slices.
    fn longest_shard(&self) -> &[Slice] {
        let shards = self.shards.iter().rev().flatten();
        shards.max_by_key(|shard| shard.len()).map_or(&[], |s| s)
    }
}

fn check_same_chunks(host: HostKey, shard: &[Slice], model: &[Slice]) -> Result<(), MetafileError> {
    if shard.len() != model.len() {
        return Err(MetafileError::SliceCount { host, expected: model.len(), found: shard.len() });
    }
    let mut pairs = shard.iter().zip(model);
    match pairs.position(|(a, b)| a.segments() != b.segments()) {
        None => Ok(()),
        Some(slice) => Err(MetafileError::SegmentCount {
            host,
            slice,
            expected: model[slice].segments(),
            found: shard[slice].segments(),
        }),
    }
}

fn decode_shard(host: HostKey, shard: RawShard) -> Result<Vec<Slice>, MetafileError> {
    let RawShard { blocks, bytes } = shard;
    if !bytes.is_multiple_of(SLICE_BYTES as u64) {
        return Err(MetafileError::PartialSlice { host, bytes });
    }
    // Blocks and slices have one layout, so `collect` reuses the allocation.
    blocks.into_iter().map(Slice::decode).collect()
}
