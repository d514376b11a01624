//! The private folder in which an unfinished transfer keeps all that it needs to go on.

use std::ffi::OsStr;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use super::disk::{folder_of, private_file, private_folder};
use crate::error::At;
use crate::{Error, Result};

const PREFIX: &str = ".us-partial-";
const LOCK: &str = "lock";

/// Only one transfer at a time holds it. When dropped it stays, unless nothing is in it.
pub(crate) struct Workspace {
    folder: PathBuf,
    lock: File,
}

impl Workspace {
    /// Where the workspace of `target` is: inside a folder, and beside anything else.
    pub fn place(target: &Path) -> PathBuf {
        let (folder, name) =
            if target.is_dir() { (target, None) } else { (folder_of(target), target.file_name()) };
        // A hash, as the name itself may leave no room for a prefix.
        let hash = blake3::hash(name.unwrap_or_default().as_encoded_bytes());
        folder.join(format!("{PREFIX}{}", &hash.to_hex()[..16]))
    }

    pub fn is_name(name: &OsStr) -> bool {
        let digits = name.to_str().and_then(|name| name.strip_prefix(PREFIX));
        digits.is_some_and(|digits| {
            digits.len() == 16 && digits.bytes().all(|digit| digit.is_ascii_hexdigit())
        })
    }

    /// Takes up the workspace of `target`, or makes it.
    pub fn open(target: &Path) -> Result<Self> {
        let folder = Self::place(target);
        loop {
            match private_folder(&folder) {
                Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
                    return Err(error).at(target);
                }
                _ => check_ours(&folder).at(&folder)?,
            }
            let lock = private_file(&folder.join(LOCK)).at(&folder)?;
            match lock.try_lock() {
                Err(TryLockError::WouldBlock) => return Err(Error::Busy.at(target)),
                // A file system without locks is no reason to refuse a transfer.
                Err(TryLockError::Error(_)) | Ok(()) => {}
            }
            // Its last holder may have removed it between our opening and locking.
            if is_still_at(&lock, &folder.join(LOCK)) {
                let workspace = Self { folder, lock };
                workspace.remove_files(|name| name.as_encoded_bytes().starts_with(b"."));
                return Ok(workspace);
            }
        }
    }

    /// Drafts go here too, under names that begin with a dot. Those do not outlast a transfer.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Fails if another has the workspace of a folder above `target`, and so may write to it.
    pub fn check_alone(target: &Path) -> Result<()> {
        let is_held = |folder: &&Path| {
            let lock = File::open(Self::place(folder).join(LOCK));
            lock.is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
        };
        let real = fs::canonicalize(target).at(target)?;
        real.ancestors().skip(1).find(is_held).map_or(Ok(()), |folder| Err(Error::Busy.at(folder)))
    }

    /// Ends the transfer for good.
    pub fn clear(&self) {
        self.remove_files(|name| name != LOCK);
    }

    fn remove_files(&self, chosen: impl Fn(&OsStr) -> bool) {
        for entry in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            if chosen(&entry.file_name()) {
                let _ = fs::remove_file(entry.path());
            }
        }
    }
}

impl Drop for Workspace {
    fn drop(&mut self) {
        let is_useless = |entry: fs::DirEntry| entry.metadata().is_ok_and(|found| found.len() == 0);
        if fs::read_dir(&self.folder)
            .is_ok_and(|mut entries| entries.all(|entry| entry.is_ok_and(is_useless)))
        {
            self.remove_files(|_| true);
            let _ = fs::remove_dir(&self.folder);
        }
        // A child process that another thread has just forked shares the lock for a moment.
        let _ = self.lock.unlock();
    }
}

/// In a shared folder, a stranger could have laid the workspace out, to read keys or plant data.
fn check_ours(folder: &Path) -> Result<()> {
    let found = fs::symlink_metadata(folder)?;
    let mut ours = found.is_dir();
    #[cfg(unix)]
    if ours {
        use std::os::unix::fs::MetadataExt;
        ours = tempfile::tempfile_in(folder)?.metadata()?.uid() == found.uid();
    }
    if ours { Ok(()) } else { Err(Error::BadPath("this is not a folder of your own")) }
}

fn is_still_at(file: &File, path: &Path) -> bool {
    #[cfg(unix)]
    return file.metadata().is_ok_and(|found| std::os::unix::fs::MetadataExt::nlink(&found) > 0)
        && path.exists();
    #[cfg(not(unix))]
    return file.metadata().is_ok() && path.exists();
}
