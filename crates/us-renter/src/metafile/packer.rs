//! Packs runs of bytes, of one file or of many, into shared sectors.
//!
//! Each run begins on a stripe. So the runs side by side are themselves one striped chunk, which
//! is coded as a whole; only the keys and nonces change along it.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use us_erasure::Code;
use us_formats::{HostKey, MasterKey, Nonce, Slice};
use us_merkle::{SECTOR_SIZE, SEGMENT_SIZE, SEGMENTS_PER_SECTOR};

use super::chunk::Chunk;
use super::cipher::apply_key_stream;
use crate::engine::{Buffer, Lease, Placed, Purpose, Sender, seal_striped};
use crate::{Error, Padding, Renter, Result, random};

/// The most slices in one set of sectors, which bounds the memory of their tables.
const MOST_SLICES: usize = 1 << 19;
/// Read from the source at a time, between looks at whether the caller has cancelled.
const READ_SIZE: usize = 1 << 20;

/// `T` is the caller's name for a run.
pub(crate) struct Packer<T> {
    renter: Renter,
    code: Code,
    hosts: Vec<HostKey>,
    padding: Padding,
    open: Option<Batch<T>>,
    sender: Sender<Vec<(T, Chunk)>>,
}

/// The plaintext of one sector on each host.
struct Batch<T> {
    plain: Buffer,
    /// For the sectors. Taken together with `plain`, so that nothing holds memory and waits for more.
    lease: Lease,
    file_bytes: u64,
    runs: Vec<Run>,
    tags: Vec<T>,
}

struct Run {
    key: Arc<MasterKey>,
    segments: Range<u32>,
}

/// What one call of [`Packer::append`] took.
pub(crate) struct Appended {
    pub bytes: usize,
    pub source_ended: bool,
}

impl<T: Send + 'static> Packer<T> {
    pub fn new(renter: &Renter, code: Code, hosts: Vec<HostKey>, padding: Padding) -> Self {
        let sender = Sender::new(renter);
        Self { renter: renter.clone(), code, hosts, padding, open: None, sender }
    }

    pub fn hosts(&self) -> &[HostKey] {
        &self.hosts
    }

    /// Reads one run, until the source ends or the sectors are full. An empty run is not kept.
    /// After [`Error::Source`] the packer is as it was.
    pub fn append(
        &mut self,
        key: &Arc<MasterKey>,
        source: &mut dyn Read,
        tag: impl FnOnce(&[u8]) -> T,
    ) -> Result<Appended> {
        let stripe = self.code.data_shards() * SEGMENT_SIZE;
        let batch = match self.open.take() {
            Some(batch) => batch,
            None => self.new_batch()?,
        };
        let batch = self.open.insert(batch);
        let first = batch.segments();
        let room = &mut batch.plain[first as usize * stripe..];
        let bytes = read_fully(&self.renter, source, room)?;
        let appended = Appended { bytes, source_ended: bytes < room.len() };
        if bytes > 0 {
            let segments = bytes.div_ceil(stripe);
            room[bytes..segments * stripe].fill(0);
            batch.tags.push(tag(&room[..bytes]));
            batch.runs.push(Run { key: Arc::clone(key), segments: first..first + segments as u32 });
            batch.file_bytes += bytes as u64;
        }
        let slices = (batch.runs.len() + 1) * self.hosts.len();
        if batch.segments() as usize == SEGMENTS_PER_SECTOR || slices > MOST_SLICES {
            self.flush();
        }
        Ok(appended)
    }

    /// Begins sending what has been appended, however little it is.
    pub fn flush(&mut self) {
        let Some(mut batch) = self.open.take().filter(|batch| !batch.runs.is_empty()) else {
            return;
        };
        let (code, hosts, padding) = (self.code.clone(), self.hosts.clone(), self.padding);
        let shard_len = batch.segments() as usize * SEGMENT_SIZE;
        batch.lease.shrink_to(hosts.len() * padding.sector_len(shard_len));
        let Batch { plain, lease, file_bytes, runs, tags } = batch;
        let seal = move || {
            let nonces = random::nonces(runs.len() * hosts.len())?;
            let chunk = &plain[..shard_len * code.data_shards()];
            let sectors = seal_striped(&code, chunk, padding, lease, |row, first, data| {
                encrypt_runs(&runs, &nonces[row * runs.len()..], first, data);
            })?;
            // A full batch frees all of its memory at once, for the next one to take over.
            let kept = (shard_len == SECTOR_SIZE).then_some(plain);
            Ok((hosts.into_iter().zip(sectors).collect(), (runs, nonces, kept)))
        };
        self.sender.start(file_bytes, seal, |(runs, nonces, _kept), placed| {
            let chunks = (0..runs.len()).map(|index| chunk_of(&runs, index, &nonces, &placed));
            tags.into_iter().zip(chunks).map(|(tag, chunk)| Ok((tag, chunk?))).collect()
        });
    }

    /// The runs of the oldest batch that was sent, once it is committed on every host.
    pub fn committed(&mut self, wait: bool) -> Result<Option<Vec<(T, Chunk)>>> {
        self.sender.finish(wait)
    }

    fn new_batch(&self) -> Result<Batch<T>> {
        let (m, n) = (self.code.data_shards(), self.code.total_shards());
        let budget = &self.renter.engine.budget;
        let mut lease =
            budget.reserve(Purpose::Sending, (m + n) * SECTOR_SIZE, &self.renter.cancel)?;
        let plain = lease.buffer(m * SECTOR_SIZE);
        Ok(Batch { plain, lease, file_bytes: 0, runs: Vec::new(), tags: Vec::new() })
    }
}

impl<T> Batch<T> {
    fn segments(&self) -> u32 {
        self.runs.last().map_or(0, |run| run.segments.end)
    }
}

/// Encrypts one shard's `data`, from segment `first` on, with each run's key and nonce.
fn encrypt_runs(runs: &[Run], nonces: &[Nonce], first: u32, data: &mut [u8]) {
    let end = first + (data.len() / SEGMENT_SIZE) as u32;
    let skip = runs.partition_point(|run| run.segments.end <= first);
    let overlapping = runs[skip..].iter().take_while(|run| run.segments.start < end);
    for (run, nonce) in overlapping.zip(&nonces[skip..]) {
        let (from, to) = (run.segments.start.max(first), run.segments.end.min(end));
        let bytes = (from - first) as usize * SEGMENT_SIZE..(to - first) as usize * SEGMENT_SIZE;
        apply_key_stream(&run.key, nonce, from, &mut data[bytes]);
    }
}

/// `nonces` has one for every run of row 0, then of row 1, and so on.
fn chunk_of(runs: &[Run], index: usize, nonces: &[Nonce], placed: &[Placed]) -> Result<Chunk> {
    let Range { start, end } = runs[index].segments;
    let rows = placed.iter().zip(nonces[index..].iter().step_by(runs.len()));
    let slices = rows.map(|(placed, nonce)| {
        Ok(Some((placed.host, Slice::new(placed.root, start, end - start, *nonce)?)))
    });
    slices.collect::<Result<_>>().map(Chunk)
}

/// Reads until `buffer` is full or the source ends.
pub(crate) fn read_fully(
    renter: &Renter,
    source: &mut dyn Read,
    buffer: &mut [u8],
) -> Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        renter.check_cancelled()?;
        let end = buffer.len().min(filled + READ_SIZE);
        match source.read(&mut buffer[filled..end]) {
            Ok(0) => break,
            Ok(count) => filled = end.min(filled + count),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(Error::Source(error)),
        }
    }
    Ok(filled)
}
