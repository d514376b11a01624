//! The file under a contract, behind a trait so that tests can count its reads and cut its writes.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;
use std::thread;
use std::time::Duration;

use crate::{Error, Result};

pub(super) trait Storage: Send + Sync {
    fn size(&self) -> io::Result<u64>;
    fn read_at(&mut self, out: &mut [u8], offset: u64) -> io::Result<()>;
    fn write_at(&mut self, bytes: &[u8], offset: u64) -> io::Result<()>;
    fn set_size(&mut self, size: u64) -> io::Result<()>;
    fn sync(&mut self) -> io::Result<()>;
}

impl dyn Storage + '_ {
    pub fn reader(&mut self, bytes: Range<u64>) -> impl Read {
        Reader { storage: self, bytes }
    }
}

struct Reader<'a, S: ?Sized> {
    storage: &'a mut S,
    bytes: Range<u64>,
}

impl<S: Storage + ?Sized> Read for Reader<'_, S> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.bytes.end.saturating_sub(self.bytes.start).min(out.len() as u64);
        if len > 0 {
            self.storage.read_at(&mut out[..len as usize], self.bytes.start)?;
        }
        self.bytes.start += len;
        Ok(len as usize)
    }
}

impl Storage for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_at(&mut self, out: &mut [u8], offset: u64) -> io::Result<()> {
        self.seek(SeekFrom::Start(offset)).and_then(|_| self.read_exact(out))
    }

    fn write_at(&mut self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.seek(SeekFrom::Start(offset)).and_then(|_| self.write_all(bytes))
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        self.set_len(size)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}

pub(super) fn open_locked(path: &Path) -> Result<File> {
    let file = File::options().read(true).write(true).open(path)?;
    // A holder that has just let go may share its lock with a child that is being started.
    for _ in 0..25 {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::WouldBlock) => thread::sleep(Duration::from_millis(20)),
            Err(TryLockError::Error(error)) => return Err(error.into()),
        }
    }
    Err(Error::Busy)
}
