//! Transfers between the local disk and hosts: single files, and folders mirrored as metafiles.

mod disk;
mod download;
mod inventory;
mod many;
mod names;
mod partial;
mod receipts;
mod upload;
mod walk;
mod workspace;

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use us_formats::Metafile;

pub(crate) use self::disk::{
    Draft, check_target, folder_of, make_folder, permissions_of, private_file, publish_all,
    sync_folder,
};
pub(crate) use self::inventory::Batches;
pub(crate) use self::names::{file_name, metafile_name};
pub(crate) use self::walk::Walk;
pub(crate) use self::workspace::Workspace;
use crate::error::At;
use crate::{Error, Event, Renter, Result};

/// Reads the metafile at `path`.
///
/// # Errors
/// [`Error::File`] around [`Error::Io`] or [`Error::Metafile`].
pub fn load_metafile(path: impl AsRef<Path>) -> Result<Metafile> {
    let path = path.as_ref();
    Metafile::read(BufReader::new(File::open(path).at(path)?)).at(path)
}

/// Saves a metafile atomically and durably, readable by its owner alone. It replaces any file at
/// `path`.
///
/// # Errors
/// [`Error::File`] around [`Error::Io`]. What was at `path` is then unchanged.
pub fn save_metafile(metafile: &Metafile, path: impl AsRef<Path>) -> Result<()> {
    Draft::of_metafile(metafile, folder_of(path.as_ref()), path.as_ref(), true)?.publish()
}

/// What became of the files of a transfer.
#[derive(Debug, Default)]
#[must_use = "files of a folder may have failed"]
pub struct Report {
    files: u64,
    bytes: u64,
    pub(crate) failures: Vec<Error>,
}

impl Report {
    /// How many files were finished.
    pub fn files(&self) -> u64 {
        self.files
    }

    /// Their size together.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The files of a folder that failed while the others went on. Each error names its file.
    pub fn failures(&self) -> &[Error] {
        &self.failures
    }

    fn of_one(bytes: u64) -> Self {
        Self { files: 1, bytes, failures: Vec::new() }
    }

    /// Whether a file failed for a reason that may pass.
    fn is_worth_resuming(&self) -> bool {
        self.failures
            .iter()
            .any(|error| !matches!(error.cause(), Error::Exists | Error::BadPath(_)))
    }

    /// Counts a file of so many bytes, or its failure.
    pub(crate) fn record(&mut self, renter: &Renter, outcome: Result<u64>) {
        match outcome {
            Ok(bytes) => (self.files, self.bytes) = (self.files + 1, self.bytes + bytes),
            Err(error) => {
                renter.report(Event::FileFailed(&error));
                self.failures.push(error);
            }
        }
    }
}
