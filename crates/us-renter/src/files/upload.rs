//! From files and folders on disk to metafiles on disk.

use std::fs::{self, File, Metadata};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;
use us_formats::{HostKey, Metafile, Mode};

use super::disk::{Draft, check_distinct, check_target, permissions_of, publish_all};
use super::names::metafile_name;
use super::walk::{Entry, Walk};
use super::{Report, Workspace, load_metafile};
use crate::error::At;
use crate::metafile::{Journal, NewFile, Uploader};
use crate::{Error, Event, Renter, RepairOptions, Result, Stored, UploadOptions, ledger};

/// The most metafiles that are held in memory to be saved together.
const SAVED_TOGETHER: usize = 2048;

impl Renter {
    /// Uploads the file at `source` and saves its metafile as `target`, with its mode and time.
    ///
    /// A folder is mirrored under `target`, each file as `<name>.usa`, and its small files share
    /// sectors. Symlinks and special files in it are [skipped](Event::Skipped).
    ///
    /// After a failure or a crash, the same call reads the source again and sends only the chunks
    /// that are missing or have changed. It knows them from a journal in a hidden folder beside
    /// `target`, or inside it. [`Renter::abandon`] gives the upload up instead.
    ///
    /// # Errors
    /// Those of [`Renter::upload`], and [`Error::Exists`] or [`Error::Busy`] before anything is
    /// sent. What concerns only one file of a folder is no error here, and stands in the [`Report`].
    pub fn upload_path(
        &self,
        source: impl AsRef<Path>,
        target: impl AsRef<Path>,
        options: &UploadOptions,
    ) -> Result<Report> {
        let (source, target) = (source.as_ref(), target.as_ref());
        check_distinct(source, target)?;
        options.code(self.engine.host_keys().len())?;
        if source.is_dir() {
            let files =
                Walk::mirrored(source, target)?.flatten().filter(|entry| entry.metadata.is_file());
            self.report(Event::Expected(files.map(|entry| entry.metadata.len()).sum()));
            #[cfg(feature = "siafile")]
            if options.format == crate::Format::SiaFile {
                return self.upload_each(source, target, ".sia", options);
            }
            return Departures::open(self, target, options)?.send_folder(source);
        }
        if let Ok(metadata) = source.metadata()
            && metadata.is_file()
        {
            self.report(Event::Expected(metadata.len()));
        }
        self.upload_file(source, target, options)
    }

    pub(super) fn upload_file(
        &self,
        source: &Path,
        target: &Path,
        options: &UploadOptions,
    ) -> Result<Report> {
        let mut file = File::open(source).at(source)?;
        let metadata = file.metadata().at(source)?;
        self.upload_one(&mut file, |file| describe(file, &metadata), target, options)
            .map_err(name_source(source))
    }

    /// Uploads all that `source` gives, and saves its metafile as `target`. It resumes as
    /// [`Renter::upload_path`] does.
    ///
    /// # Errors
    /// As [`Renter::upload_path`].
    pub fn upload_stream(
        &self,
        mut source: impl Read,
        target: impl AsRef<Path>,
        options: &UploadOptions,
    ) -> Result<Report> {
        self.upload_one(&mut source, |_| {}, target.as_ref(), options)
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
        let attributes = download.attributes();
        let describe = |file: &mut NewFile| {
            file.mode = attributes.mode.unwrap_or(file.mode);
            file.mod_time = attributes.mod_time.unwrap_or(file.mod_time);
        };
        self.report(Event::Expected(attributes.size));
        self.upload_one(&mut download, describe, target.as_ref(), options).map_err(|error| {
            match error {
                Error::Source(inner) => inner.downcast().unwrap_or_else(Error::Source),
                error => error,
            }
        })
    }

    fn upload_one(
        &self,
        source: &mut dyn Read,
        describe: impl FnOnce(&mut NewFile),
        target: &Path,
        options: &UploadOptions,
    ) -> Result<Report> {
        options.code(self.engine.host_keys().len())?;
        #[cfg(feature = "siafile")]
        if options.format == crate::Format::SiaFile {
            let mut file = NewFile::now(target, None);
            describe(&mut file);
            return crate::siafile::upload(self, source, file.mode, target, options)
                .map(Report::of_one);
        }
        check_target(target, true)?;
        let mut departures = Departures::open(self, target, options)?;
        let mut file = departures.admit(Path::new(""))?;
        describe(&mut file);
        departures.uploader.add(source, file)?;
        departures.uploader.flush()?;
        departures.save_finished(|_, error| Err(error))?;
        departures.workspace.clear();
        Ok(departures.report)
    }
}

fn describe(file: &mut NewFile, metadata: &Metadata) {
    if metadata.is_file() {
        file.mode = Mode::from_permissions(permissions_of(metadata));
        file.mod_time = metadata.modified().map_or(file.mod_time, Into::into);
    }
}

fn name_source(path: &Path) -> impl Fn(Error) -> Error {
    move |error| if matches!(error, Error::Source(_)) { error.at(path) } else { error }
}

/// What the uploads to one destination share.
struct Departures<'a> {
    renter: &'a Renter,
    target: &'a Path,
    /// `target` as the ledger names it.
    owner: Arc<Path>,
    overwrite: bool,
    is_resumed: bool,
    uploader: Uploader,
    /// Those of the first metafile that was saved.
    first_hosts: Option<Vec<HostKey>>,
    report: Report,
    /// Last, so that it is dropped when its files are closed.
    workspace: Workspace,
}

impl<'a> Departures<'a> {
    fn open(renter: &'a Renter, target: &'a Path, options: &UploadOptions) -> Result<Self> {
        let is_resumed =
            Journal::find(&Workspace::place(target)).is_ok_and(|found| found.is_some());
        let workspace = Workspace::open(target)?;
        let owner = if target.is_dir() {
            fs::canonicalize(target).at(target)?.into()
        } else {
            ledger::owner(target)?
        };
        let uploader =
            Uploader::new(renter, options, Some(Journal::open(renter, workspace.folder())?))?;
        let (overwrite, report) = (options.overwrite, Report::default());
        Ok(Self {
            renter,
            target,
            owner,
            overwrite,
            is_resumed,
            uploader,
            first_hosts: None,
            report,
            workspace,
        })
    }

    /// The metafile of the file called `name`, under `root`. A single file has no name.
    fn metafile_of(root: &Path, name: &Path) -> PathBuf {
        if name.as_os_str().is_empty() { root.to_owned() } else { metafile_name(&root.join(name)) }
    }

    /// Checks that the metafile can be saved. One that an earlier run saved may be replaced.
    fn admit(&self, name: &Path) -> Result<NewFile> {
        let target = Self::metafile_of(self.target, name);
        let mut file = NewFile::now(name, Some(Self::metafile_of(&self.owner, name).into()));
        let is_ours =
            |old: Metafile| Ok(old.index().filesize() == 0 || self.uploader.has_made(name, &old)?);
        let may_resume = self.is_resumed && !self.overwrite && target.is_file();
        file.overwrite = self.overwrite
            || (may_resume && load_metafile(&target).and_then(is_ours).unwrap_or(false));
        check_target(&target, file.overwrite).map(|()| file)
    }

    fn send_folder(mut self, source: &Path) -> Result<Report> {
        let (renter, mut walk) = (self.renter, Walk::mirrored(source, self.target)?);
        let note = |report: &mut Report, error| {
            report.record(renter, Err(error));
            Ok(())
        };
        while let Some(entry) = walk.next() {
            renter.check_cancelled()?;
            let outcome = entry.and_then(|entry| match entry.metadata.file_type() {
                kind if kind.is_dir() => walk.enter(&entry, self.target),
                kind if kind.is_file() => self.add(&entry),
                _ => {
                    renter.report(Event::Skipped(&entry.path));
                    Ok(())
                }
            });
            match outcome {
                Err(error @ Error::File { .. }) => note(&mut self.report, error)?,
                other => other?,
            }
            self.save_finished(note)?;
        }
        self.uploader.flush()?;
        self.save_finished(note)?;
        self.move_off_failed_hosts()?;
        // What could not be read now may be later, and the same call then sends only that.
        if !self.report.is_worth_resuming() {
            self.workspace.clear();
        }
        Ok(self.report)
    }

    /// An error that names a file concerns only that file.
    fn add(&mut self, entry: &Entry) -> Result<()> {
        if metafile_name(&entry.path).symlink_metadata().is_ok_and(|twin| twin.is_dir()) {
            let cause = "its metafile would have the name of the folder beside it";
            return Err(Error::BadPath(cause).at(&entry.path));
        }
        let mut file = self.admit(&entry.relative)?;
        describe(&mut file, &entry.metadata);
        self.uploader
            .add(&mut File::open(&entry.path).at(&entry.path)?, file)
            .map_err(name_source(&entry.path))
    }

    fn save_finished(
        &mut self,
        on_failure: impl Fn(&mut Report, Error) -> Result<()>,
    ) -> Result<()> {
        loop {
            let files = self.uploader.take_finished(SAVED_TOGETHER)?;
            let Some((_, first)) = files.first() else { return Ok(()) };
            self.first_hosts.get_or_insert_with(|| first.index().hosts().to_vec());
            let (root, drafts) = (self.target, self.workspace.folder());
            let outcomes = self.renter.engine.pool.install(|| {
                let drafts = files.par_iter().map(|(file, metafile)| {
                    Draft::of_metafile(
                        metafile,
                        drafts,
                        &Self::metafile_of(root, &file.name),
                        file.overwrite,
                    )?
                    .set_aside(files.len())
                });
                publish_all(drafts.collect())
            })?;
            for (outcome, (_, metafile)) in outcomes.into_iter().zip(&files) {
                match outcome {
                    Ok(()) => self.report.record(self.renter, Ok(metafile.index().filesize())),
                    Err(error) => on_failure(&mut self.report, error)?,
                }
            }
        }
    }

    /// Metafiles that were saved before a spare took over still name the host that failed.
    fn move_off_failed_hosts(&mut self) -> Result<()> {
        let (first, last) = (self.first_hosts.take().unwrap_or_default(), self.uploader.hosts());
        let moves = first.iter().zip(&last).filter(|(failed, spare)| failed != spare);
        let options = moves.fold(RepairOptions::new().quick(true), |options, (failed, spare)| {
            options.move_off(*failed).move_to(*spare)
        });
        if !first.is_empty() && first != last {
            let is_ours = |path: &Path, metafile: &Metafile| {
                let name = path.strip_prefix(self.target).ok().and_then(super::file_name);
                name.is_some_and(|name| self.uploader.has_made(&name, metafile).unwrap_or(false))
            };
            let repaired = self.renter.without_progress().repair_in(
                &self.workspace,
                self.target,
                &options,
                &is_ours,
            )?;
            self.report.failures.extend(repaired.failures);
        }
        Ok(())
    }
}
