//! Which sectors were stored for which metafiles, so that garbage collection takes no others.
//!
//! The ledger is a folder with one log for each transfer. A sector is written down before it is
//! put, and the log stays locked until its metafiles are saved. A record that a power cut loses
//! makes its sectors unknown, and those are kept.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{self, Path, PathBuf};
use std::sync::{Arc, Mutex};

use us_formats::SectorRoot;

use crate::engine::lock;
use crate::error::At;
use crate::files::{folder_of, private_file};
use crate::frames::{self, Fields, Frames};
use crate::{Renter, Result, random};

const MAGIC: &[u8] = b"us-ledger\x01";
const EXTENSION: &str = "log";
const RESUMABLE: u8 = 4;
const SETTLED: u8 = 5;

/// What an entry says of its sectors.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Deed {
    /// They are about to be put, for its owners.
    Stored = 1,
    /// A metafile that names them is about to get its owner's name.
    Moved = 2,
    /// A metafile that names them is about to be saved, and may go anywhere from there.
    Published = 3,
}

/// The metafiles for which sectors are stored. With none, the sectors are never garbage.
pub(crate) type Owners = Vec<Arc<Path>>;

/// The name of the metafile at `path` in the ledger, however `path` is spelt.
pub(crate) fn owner(path: &Path) -> Result<Arc<Path>> {
    let folder = fs::canonicalize(folder_of(path)).at(path)?;
    Ok(folder.join(path.file_name().unwrap_or_default()).into())
}

/// One transfer's part of the ledger. For a renter without a ledger it does nothing.
pub(crate) struct Log {
    folder: Option<PathBuf>,
    /// While this file exists, the transfer can be resumed.
    journal: Option<PathBuf>,
    /// Made with the first record.
    file: Mutex<Option<File>>,
}

impl Log {
    pub fn new(renter: &Renter, journal: Option<PathBuf>) -> Arc<Self> {
        Arc::new(Self { folder: renter.engine.ledger.clone(), journal, file: Mutex::default() })
    }

    pub fn record(
        &self,
        deed: Deed,
        owners: &[Arc<Path>],
        roots: impl IntoIterator<Item = SectorRoot>,
    ) -> Result<()> {
        self.append(|record| {
            record.push(deed as u8);
            record.extend((owners.len() as u32).to_le_bytes());
            owners.iter().for_each(|owner| push_path(record, owner));
            record.extend(roots.into_iter().flat_map(SectorRoot::to_bytes));
        })
    }

    /// Says that every metafile so far is saved, for a log that stays open.
    pub fn settled(&self) -> Result<()> {
        if lock(&self.file).is_none() { Ok(()) } else { self.append(|record| record.push(SETTLED)) }
    }

    pub fn sync(&self) -> Result<()> {
        let (Some(folder), Some(file)) = (&self.folder, &*lock(&self.file)) else { return Ok(()) };
        file.sync_all().and_then(|()| crate::files::sync_folder(folder)).at(folder)
    }

    fn append(&self, write: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let mut bytes = Vec::new();
        frames::push(&mut bytes, write);
        let mut slot = lock(&self.file);
        let mut file = match slot.take() {
            Some(file) => file,
            None => self.create(folder).at(folder)?,
        };
        let written = file.write_all(&bytes);
        *slot = Some(file);
        written.at(folder)
    }

    fn create(&self, folder: &Path) -> Result<File> {
        let mut head = MAGIC.to_vec();
        if let Some(journal) = &self.journal {
            let journal = path::absolute(journal)?;
            frames::push(&mut head, |record| {
                record.push(RESUMABLE);
                push_path(record, &journal);
            });
        }
        fs::create_dir_all(folder)?;
        let mut file = private_file(&folder.join(format!("{}.{EXTENSION}", random::name()?)))?;
        // Where there are no locks, reading the ledger fails too, and so nothing is collected.
        let _ = file.lock();
        file.write_all(&head)?;
        Ok(file)
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        // A child process that another thread has just forked shares the lock for a moment.
        if let Some(file) = &*lock(&self.file) {
            let _ = file.unlock();
        }
    }
}

pub(crate) struct Entry {
    pub deed: Deed,
    pub owners: Vec<PathBuf>,
    pub roots: Vec<SectorRoot>,
    /// Its metafiles may be yet to come.
    pub in_use: bool,
}

/// A log as it was read.
pub(crate) struct Logged {
    pub path: PathBuf,
    pub journal: Option<PathBuf>,
    pub entries: Vec<Entry>,
}

/// The logs of the ledger in `folder`, one at a time.
pub(crate) fn read(folder: &Path) -> Result<impl Iterator<Item = Result<Logged>>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        other => other.and_then(Iterator::collect::<io::Result<Vec<_>>>).at(folder)?,
    };
    let paths = entries.into_iter().map(|entry| entry.path());
    let logs =
        paths.filter(|path| path.extension().is_some_and(|extension| extension == EXTENSION));
    Ok(logs.filter_map(|path| match read_log(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        other => Some(other.at(&path)),
    }))
}

fn read_log(path: &Path) -> io::Result<Logged> {
    let file = File::open(path)?;
    let mut is_open = match file.try_lock_shared() {
        Ok(()) => false,
        Err(TryLockError::WouldBlock) => true,
        Err(TryLockError::Error(error)) => return Err(error),
    };
    let mut log = Logged { path: path.to_owned(), journal: None, entries: Vec::new() };
    let Some(mut frames) = Frames::open(&file, MAGIC)? else { return Ok(log) };
    while let Some(record) = frames.next()? {
        let mut fields = Fields(&record);
        let understood = match fields.array() {
            Some([RESUMABLE]) => take_path(&mut fields).map(|journal| {
                // A journal that cannot be looked at may well be there.
                is_open |= journal.try_exists().unwrap_or(true);
                log.journal = Some(journal);
            }),
            Some([SETTLED]) => {
                log.entries
                    .iter_mut()
                    .rev()
                    .take_while(|entry| entry.in_use)
                    .for_each(|entry| entry.in_use = false);
                Some(())
            }
            Some([kind]) => parse_entry(kind, fields, is_open).map(|entry| log.entries.push(entry)),
            None => None,
        };
        understood.ok_or_else(|| {
            io::Error::new(io::ErrorKind::InvalidData, "a record is not understood")
        })?;
    }
    Ok(log)
}

fn parse_entry(kind: u8, mut fields: Fields<'_>, in_use: bool) -> Option<Entry> {
    let deed = [Deed::Stored, Deed::Moved, Deed::Published]
        .into_iter()
        .find(|deed| *deed as u8 == kind)?;
    let owners = (0..fields.u32()?).map(|_| take_path(&mut fields)).collect::<Option<_>>()?;
    let roots = fields.0.as_chunks().0.iter().copied().map(SectorRoot::from_bytes).collect();
    Some(Entry { deed, owners, roots, in_use })
}

fn push_path(record: &mut Vec<u8>, path: &Path) {
    let bytes = path.as_os_str().as_encoded_bytes();
    record.extend((bytes.len() as u32).to_le_bytes());
    record.extend(bytes);
}

fn take_path(fields: &mut Fields<'_>) -> Option<PathBuf> {
    let len = fields.u32()?;
    let bytes = fields.bytes(len as usize)?;
    #[cfg(unix)]
    return Some(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into());
    #[cfg(not(unix))]
    return Some(String::from_utf8_lossy(bytes).into_owned().into());
}
