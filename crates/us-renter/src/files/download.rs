//! From stored files to files and folders on disk.

use std::path::Path;

use super::disk::{check_distinct, check_target};
use super::names::file_name;
use super::partial::Arrivals;
use super::walk::Walk;
use super::{Report, load_metafile};
use crate::error::At;
use crate::{DownloadOptions, Error, Event, Renter, Result, Stored};

impl Renter {
    /// Downloads to the file `target`, and gives it the stored permission bits and time.
    ///
    /// The name appears only once all of the content is on disk. After a failure or a crash, the
    /// same call fetches only what is not yet right in a hidden folder beside `target`. Of a version
    /// 1 file, it also keeps the chunks that a `target` to be replaced has right.
    ///
    /// # Errors
    /// Those of [`Download::copy_to`](crate::Download::copy_to), and [`Error::Exists`] before
    /// anything is fetched, each inside an [`Error::File`].
    pub fn download_to(
        &self,
        stored: impl Into<Stored>,
        target: impl AsRef<Path>,
        options: &DownloadOptions,
    ) -> Result<Report> {
        let target = target.as_ref();
        check_target(target, options.overwrite)?;
        let (stored, mut arrivals) = (stored.into(), Arrivals::open(self, target, options)?);
        let left = self.download(stored.clone())?.size().saturating_sub(options.offset);
        self.report(Event::Expected(left.min(options.length.unwrap_or(u64::MAX))));
        let size = arrivals.fetch(&stored, Path::new(""), target).at(target)?;
        arrivals.finish();
        Ok(Report::of_one(size))
    }

    /// Downloads the metafile at `source` to `target`, or mirrors a folder of them under `target`.
    ///
    /// # Errors
    /// As [`Renter::download_to`]. What concerns only one file of a folder is no error here, and
    /// stands in the [`Report`].
    pub fn download_path(
        &self,
        source: impl AsRef<Path>,
        target: impl AsRef<Path>,
        options: &DownloadOptions,
    ) -> Result<Report> {
        let (source, target) = (source.as_ref(), target.as_ref());
        check_distinct(source, target)?;
        if !source.is_dir() {
            return self.download_to(load_metafile(source)?, target, options);
        }
        if options.offset != 0 || options.length.is_some() {
            return Err(Error::BadPath("a folder has no byte ranges").at(source));
        }
        let (mut walk, mut report) = (Walk::mirrored(source, target)?, Report::default());
        while let Some(entry) = walk.next() {
            let outcome = entry.and_then(|entry| match file_name(&entry.relative) {
                _ if entry.metadata.is_dir() => walk.enter(&entry, target).map(|()| None),
                Some(name) if entry.path.is_file() => {
                    let done =
                        self.download_to(load_metafile(&entry.path)?, target.join(name), options)?;
                    Ok(Some(done.bytes))
                }
                _ => {
                    self.report(Event::Skipped(&entry.path));
                    Ok(None)
                }
            });
            self.check_cancelled()?;
            if let Some(outcome) = outcome.transpose() {
                report.record(self, outcome);
            }
        }
        Ok(report)
    }
}
