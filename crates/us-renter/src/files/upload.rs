//! From files and folders on disk to metafiles on disk.

use std::fs::{File, Metadata};
use std::io::Read;
use std::iter;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use us_formats::Mode;

use super::Report;
use super::disk::{Draft, check_distinct, check_target, permissions_of, publish_all};
use super::names::metafile_name;
use super::walk::{Entry, Walk};
use crate::error::At;
use crate::metafile::{NewFile, Uploader};
use crate::{Error, Event, Renter, Result, Stored, UploadOptions};

/// The most metafiles that are held in memory to be saved together.
const SAVED_TOGETHER: usize = 2048;

impl Renter {
    /// Uploads the file at `source` and saves its metafile as `target`, with its mode and time.
    ///
    /// A folder is mirrored under `target`, each file as `<name>.usa`, and its small files share
    /// sectors. Symlinks and special files in it are [skipped](Event::Skipped).
    ///
    /// # Errors
    /// Those of [`Renter::upload`], and [`Error::Exists`] before anything is sent. What concerns
    /// only one file of a folder is no error here, and stands in the [`Report`].
    pub fn upload_path(
        &self,
        source: impl AsRef<Path>,
        target: impl AsRef<Path>,
        options: &UploadOptions,
    ) -> Result<Report> {
        let (source, target) = (source.as_ref(), target.as_ref());
        check_distinct(source, target)?;
        if source.is_dir() {
            return FolderUpload::new(self, target, options)?.run(source);
        }
        let mut file = File::open(source).at(source)?;
        let metadata = file.metadata().at(source)?;
        if metadata.is_file() {
            self.report(Event::Expected(metadata.len()));
        }
        self.upload_one(&mut file, describe(&metadata, ()), target, options).map_err(|error| {
            match error {
                Error::Source(_) => error.at(source),
                error => error,
            }
        })
    }

    /// Uploads all that `source` gives, and saves its metafile as `target`.
    ///
    /// # Errors
    /// As [`Renter::upload_path`].
    pub fn upload_stream(
        &self,
        mut source: impl Read,
        target: impl AsRef<Path>,
        options: &UploadOptions,
    ) -> Result<Report> {
        self.upload_one(&mut source, NewFile::now(()), target.as_ref(), options)
    }

    /// Stores a file anew, as `options` say, and saves its metafile as `target`. This is how an older
    /// format becomes a current one. Mode and time are kept, and so is all of the old file.
    ///
    /// # Errors
    /// Those of a download and of [`Renter::upload_path`].
    pub fn convert(
        &self,
        stored: impl Into<Stored>,
        target: impl AsRef<Path>,
        options: &UploadOptions,
    ) -> Result<Report> {
        let mut download = self.without_progress().download(stored)?;
        download.check_readable()?;
        let (attributes, mut file) = (download.attributes(), NewFile::now(()));
        file.mode = attributes.mode.unwrap_or(file.mode);
        file.mod_time = attributes.mod_time.unwrap_or(file.mod_time);
        self.report(Event::Expected(attributes.size));
        self.upload_one(&mut download, file, target.as_ref(), options).map_err(
            |error| match error {
                Error::Source(inner) => inner.downcast().unwrap_or_else(Error::Source),
                error => error,
            },
        )
    }

    fn upload_one(
        &self,
        source: &mut dyn Read,
        file: NewFile<()>,
        target: &Path,
        options: &UploadOptions,
    ) -> Result<Report> {
        let mut uploader = Uploader::new(self, options)?;
        check_target(target, options.overwrite)?;
        // A folder that cannot be written to must not come to light after the upload.
        drop(Draft::new(target, false, |_| Ok(()))?);
        uploader.add(source, file)?;
        uploader.flush()?;
        let ((), metafile) = uploader.next_finished()?.ok_or(Error::Cancelled)?;
        Draft::of_metafile(&metafile, target, options.overwrite)?.publish()?;
        Ok(Report::of_one(metafile.index().filesize()))
    }
}

fn describe<T>(metadata: &Metadata, tag: T) -> NewFile<T> {
    let mut file = NewFile::now(tag);
    if metadata.is_file() {
        file.mode = Mode::from_permissions(permissions_of(metadata));
        file.mod_time = metadata.modified().map_or(file.mod_time, Into::into);
    }
    file
}

struct FolderUpload<'a> {
    renter: &'a Renter,
    target: &'a Path,
    overwrite: bool,
    uploader: Uploader<PathBuf>,
    report: Report,
}

impl<'a> FolderUpload<'a> {
    fn new(renter: &'a Renter, target: &'a Path, options: &UploadOptions) -> Result<Self> {
        let uploader = Uploader::new(renter, options)?;
        Ok(Self {
            renter,
            target,
            overwrite: options.overwrite,
            uploader,
            report: Report::default(),
        })
    }

    fn run(mut self, source: &Path) -> Result<Report> {
        let files =
            Walk::mirrored(source, self.target)?.flatten().filter(|entry| entry.metadata.is_file());
        self.renter.report(Event::Expected(files.map(|entry| entry.metadata.len()).sum()));

        let mut walk = Walk::mirrored(source, self.target)?;
        while let Some(entry) = walk.next() {
            self.renter.check_cancelled()?;
            let outcome = entry.and_then(|entry| match entry.metadata.file_type() {
                kind if kind.is_dir() => walk.enter(&entry, self.target),
                kind if kind.is_file() => self.add(&entry),
                _ => {
                    self.renter.report(Event::Skipped(&entry.path));
                    Ok(())
                }
            });
            match outcome {
                Err(error @ Error::File { .. }) => self.report.record(self.renter, Err(error)),
                other => other?,
            }
            self.save_finished()?;
        }
        self.uploader.flush()?;
        self.save_finished()?;
        Ok(self.report)
    }

    /// An error that names a file concerns only that file.
    fn add(&mut self, entry: &Entry) -> Result<()> {
        if metafile_name(&entry.path).symlink_metadata().is_ok_and(|twin| twin.is_dir()) {
            let cause = "its metafile would have the name of the folder beside it";
            return Err(Error::BadPath(cause).at(&entry.path));
        }
        let target = metafile_name(&self.target.join(&entry.relative));
        check_target(&target, self.overwrite)?;
        let mut file = File::open(&entry.path).at(&entry.path)?;
        self.uploader.add(&mut file, describe(&entry.metadata, target)).map_err(|error| match error
        {
            Error::Source(_) => error.at(&entry.path),
            error => error,
        })
    }

    fn save_finished(&mut self) -> Result<()> {
        loop {
            let finished = iter::from_fn(|| self.uploader.next_finished().transpose());
            let files = finished.take(SAVED_TOGETHER).collect::<Result<Vec<_>>>()?;
            if files.is_empty() {
                return Ok(());
            }
            let overwrite = self.overwrite;
            let outcomes = self.renter.engine.pool.install(|| {
                let drafts = files.par_iter().map(|(target, metafile)| {
                    Draft::of_metafile(metafile, target, overwrite)?.set_aside(files.len())
                });
                publish_all(drafts.collect())
            })?;
            for (outcome, (_, metafile)) in outcomes.into_iter().zip(&files) {
                self.report.record(self.renter, outcome.map(|()| metafile.index().filesize()));
            }
        }
    }
}
