//! Rebuilds slices from the other rows, and packs them into new sectors on their row's host.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use us_erasure::Code;
use us_formats::{HostKey, MasterKey, Nonce, Slice};
use us_merkle::{SECTOR_SIZE, SEGMENT_SIZE, SEGMENTS_PER_SECTOR};

use super::chunk::Chunk;
use super::cipher::{Keyed, apply_key_streams};
use super::local_copy::{LocalCopy, proven_shards};
use super::span::Span;
use crate::engine::{Buffer, Fetcher, Label, Placed, Purpose, Roster, Sealed, Sender};
use crate::ledger::{Log, Owners};
use crate::{Error, Padding, Renter, Result, random};

/// A file whose chunks are to lie whole on the roster's hosts.
pub(crate) struct Patient {
    pub key: Arc<MasterKey>,
    pub chunks: Vec<Chunk>,
    pub owner: Option<Arc<Path>>,
    pub local_copy: Option<LocalCopy>,
    /// Why it could not be mended. Its chunks are then of no use.
    pub failure: Option<Error>,
}

impl Patient {
    pub fn new(key: Arc<MasterKey>, chunks: Vec<Chunk>, owner: Option<Arc<Path>>) -> Self {
        Self { key, chunks, owner, local_copy: None, failure: None }
    }
}

pub(crate) struct Mender {
    pub renter: Renter,
    pub code: Code,
    pub roster: Roster,
    pub log: Arc<Log>,
    pub padding: Padding,
    /// Sectors to be replaced even where they are on the right host.
    pub bad: HashSet<Placed>,
    /// Hosts whose rows are left as they are.
    pub given_up: HashSet<HostKey>,
}

/// A patient's place in the list, and the number of one of its chunks.
type Address = (usize, usize);

/// Chunks that are fetched together, and lack the same rows.
struct Job {
    span: Span,
    addresses: Vec<Address>,
    rows: Vec<usize>,
}

/// The slices for one row's next sector, not yet encrypted.
struct OpenSector {
    buffer: Buffer,
    runs: Vec<Keyed>,
    addresses: Vec<Address>,
}

/// New slices of one row, once they are committed.
type Mended = (usize, HostKey, Vec<(Address, Slice)>);

impl Mender {
    pub fn new(
        renter: &Renter,
        code: &Code,
        roster: &Roster,
        log: &Arc<Log>,
        padding: Padding,
    ) -> Self {
        let (renter, (bad, given_up)) = (renter.without_progress(), Default::default());
        Self {
            renter,
            code: code.clone(),
            roster: roster.clone(),
            log: Arc::clone(log),
            padding,
            bad,
            given_up,
        }
    }

    /// Tells on which hosts the patients then lie. What concerns a single patient is no error here,
    /// and stands in its `failure`.
    pub fn mend(&self, patients: &mut [Patient]) -> Result<Vec<HostKey>> {
        // A spare that takes over in one round needs the earlier slices in the next. Chunks whose
        // shared span could not be read get a round each on their own.
        let mut alone = HashSet::new();
        loop {
            let hosts = self.roster.hosts();
            let jobs = self.jobs(&hosts, patients, &alone);
            let Some(rows) = jobs.iter().map(|job| job.rows.len()).max() else { return Ok(hosts) };
            let budget = &self.renter.engine.budget;
            let _admission = budget.reserve(
                Purpose::Mending,
                (2 * rows + 2) * SECTOR_SIZE,
                &self.renter.cancel,
            )?;
            let sender = Sender::new(&self.renter, &self.roster, &self.log);
            Round {
                mender: self,
                patients,
                alone: &mut alone,
                sender,
                open: BTreeMap::new(),
                allowed: rows + 1,
            }
            .run(&jobs)?;
        }
    }

    fn jobs(&self, hosts: &[HostKey], patients: &[Patient], alone: &HashSet<Address>) -> Vec<Job> {
        let is_wanting = |row: usize, chunk: &Chunk| {
            let is_sound = |(host, slice): (HostKey, Slice)| {
                host == hosts[row] && !self.bad.contains(&Placed { host, root: slice.root() })
            };
            !chunk.0[row].is_some_and(is_sound) && !self.given_up.contains(&hosts[row])
        };
        let mut wanting = Vec::new();
        for (index, patient) in
            patients.iter().enumerate().filter(|(_, patient)| patient.failure.is_none())
        {
            for (number, chunk) in patient.chunks.iter().enumerate() {
                let rows: Vec<usize> =
                    (0..hosts.len()).filter(|&row| is_wanting(row, chunk)).collect();
                if !rows.is_empty() {
                    wanting.push(((index, number), chunk, rows));
                }
            }
        }
        wanting.sort_by_key(|(_, chunk, _)| {
            chunk.0.iter().flatten().next().map(|(_, slice)| (slice.root(), slice.first_segment()))
        });
        let mut jobs: Vec<Job> = Vec::new();
        for (address, chunk, rows) in wanting {
            let (key, chunk) = (Arc::clone(&patients[address.0].key), chunk.clone());
            match jobs.last_mut().filter(|job| {
                job.rows == rows && !alone.contains(&address) && job.span.is_continued_by(&chunk)
            }) {
                Some(job) => {
                    job.span.push(key, chunk);
                    job.addresses.push(address);
                }
                None => {
                    jobs.push(Job { span: Span::new(key, chunk), addresses: vec![address], rows })
                }
            }
        }
        jobs
    }
}

struct Round<'a> {
    mender: &'a Mender,
    patients: &'a mut [Patient],
    alone: &'a mut HashSet<Address>,
    sender: Sender<Mended>,
    open: BTreeMap<usize, OpenSector>,
    /// How many sectors may be on their way.
    allowed: usize,
}

impl Round<'_> {
    fn run(mut self, jobs: &[Job]) -> Result<()> {
        let Mender { renter, code, bad, .. } = self.mender;
        let mut from_hosts = Vec::new();
        for job in jobs {
            renter.check_cancelled()?;
            let copies = job
                .addresses
                .iter()
                .map(|&(index, number)| Some((self.patients[index].local_copy.as_ref()?, number)));
            match proven_shards(code, &job.span, copies)? {
                Some(data) => self.place(job, &Vec::from_iter(0..data.len()), &data)?,
                None => from_hosts.push(job),
            }
        }
        let wants = from_hosts.iter().map(|job| {
            let mut want = job.span.want(code.data_shards(), 0..job.span.segments());
            // A sector that is damaged elsewhere may still have this slice.
            want.pieces
                .sort_by_key(|piece| bad.contains(&Placed { host: piece.host, root: piece.root }));
            want
        });
        for (job, fetched) in from_hosts.iter().zip(Fetcher::new(renter).stream(wants)) {
            match fetched {
                Ok(fetched) => self.place(job, &fetched.rows(), &fetched.shards)?,
                Err(Error::Cancelled) => return Err(Error::Cancelled),
                Err(_) if job.addresses.len() > 1 => self.alone.extend(&job.addresses),
                Err(error) => self.patients[job.addresses[0].0].failure = Some(error),
            }
        }
        while let Some((row, sector)) = self.open.pop_first() {
            self.send(row, sector)?;
        }
        self.collect(0)
    }

    /// Rebuilds the job's rows from `shards`, each into its open sector.
    fn place(&mut self, job: &Job, rows: &[usize], shards: &[impl AsRef<[u8]>]) -> Result<()> {
        let (segments, budget) = (job.span.segments(), &self.mender.renter.engine.budget);
        for &row in &job.rows {
            let is_full =
                |sector: &OpenSector| (sector.segments() + segments) as usize > SEGMENTS_PER_SECTOR;
            if self.open.get(&row).is_some_and(is_full)
                && let Some(sector) = self.open.remove(&row)
            {
                self.send(row, sector)?;
            }
            let new = || OpenSector {
                buffer: budget.prepaid(SECTOR_SIZE),
                runs: Vec::new(),
                addresses: Vec::new(),
            };
            self.open.entry(row).or_insert_with(new);
        }
        let mut wanted = Vec::new();
        for (&row, sector) in self.open.iter_mut().filter(|(row, _)| job.rows.contains(row)) {
            let start = sector.segments() as usize * SEGMENT_SIZE;
            for (key, chunk) in job.span.parts() {
                let first = sector.segments();
                sector.runs.push(Keyed {
                    key: Arc::clone(key),
                    segments: first..first + chunk.segments(),
                });
            }
            sector.addresses.extend(&job.addresses);
            wanted.push((row, &mut sector.buffer[start..][..segments as usize * SEGMENT_SIZE]));
        }
        Ok(self.mender.code.decoder(rows)?.rebuild(shards, &mut wanted)?)
    }

    fn send(&mut self, row: usize, sector: OpenSector) -> Result<()> {
        let (used, padding) = (sector.segments() as usize * SEGMENT_SIZE, self.mender.padding);
        let OpenSector { mut buffer, runs, addresses } = sector;
        let mut owners: Owners =
            addresses.iter().filter_map(|&(index, _)| self.patients[index].owner.clone()).collect();
        owners.dedup();
        let seal = move || {
            let nonces = random::nonces(runs.len())?;
            let (data, unused) = buffer.split_at_mut(used);
            apply_key_streams(&runs, &nonces, 0, data);
            padding.fill(unused)?;
            Ok((vec![(row, Sealed::hash(buffer)?)], (runs, nonces)))
        };
        self.sender.start(
            Label { owners, ..Label::default() },
            seal,
            move |(runs, nonces): (Vec<Keyed>, Vec<Nonce>), placed| {
                let slices =
                    runs.iter().zip(nonces).map(|(run, nonce)| run.slice(placed[0].root, nonce));
                Ok((
                    row,
                    placed[0].host,
                    addresses.into_iter().zip(slices.collect::<Result<Vec<_>>>()?).collect(),
                ))
            },
        );
        self.collect(self.allowed)
    }

    fn collect(&mut self, allowed: usize) -> Result<()> {
        while let Some((row, host, slices)) = self.sender.finish(allowed)? {
            for ((index, number), slice) in slices {
                self.patients[index].chunks[number].0[row] = Some((host, slice));
            }
        }
        Ok(())
    }
}

impl OpenSector {
    fn segments(&self) -> u32 {
        self.runs.last().map_or(0, |run| run.segments.end)
    }
}
