//! Files that appear whole or not at all, and stay after a power cut.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use tempfile::{PathPersistError, TempPath};
use us_formats::Metafile;

use crate::error::At;
use crate::{Error, Result};

/// Begins the name of every file of ours that is not finished.
pub(crate) const DRAFT_PREFIX: &str = ".us-draft-";
/// From this many files on, syncing their file system is quicker than syncing each.
const MANY: usize = 64;

/// A file under a temporary name, readable by its owner alone. It is removed unless published.
pub(crate) struct Draft {
    temporary: TempPath,
    target: PathBuf,
    overwrite: bool,
    /// Closed once its content is safe, or will be by a sync of its file system.
    file: Option<File>,
}

impl Draft {
    /// Writes a draft for `target` in `folder`, with `write`.
    pub fn new(
        folder: &Path,
        target: &Path,
        overwrite: bool,
        write: impl FnOnce(&File) -> Result<()>,
    ) -> Result<Self> {
        let created = tempfile::Builder::new().prefix(DRAFT_PREFIX).tempfile_in(folder);
        // The error's own text would name the temporary file.
        let (file, temporary) =
            created.map_err(|error| io::Error::from(error.kind())).at(target)?.into_parts();
        write(&file).at(target)?;
        Ok(Self { temporary, target: target.to_owned(), overwrite, file: Some(file) })
    }

    /// Takes over a `file` that was written at `path`.
    pub fn adopt(file: File, path: PathBuf, target: &Path, overwrite: bool) -> Result<Self> {
        Ok(Self {
            temporary: TempPath::try_from_path(path)?,
            target: target.to_owned(),
            overwrite,
            file: Some(file),
        })
    }

    pub fn of_metafile(
        metafile: &Metafile,
        folder: &Path,
        target: &Path,
        overwrite: bool,
    ) -> Result<Self> {
        Self::new(folder, target, overwrite, |file| {
            let mut file = BufWriter::new(file);
            metafile.write(&mut file)?;
            Ok(file.flush()?)
        })
    }

    /// Syncs the file, gives it its name, and syncs that.
    pub fn publish(mut self) -> Result<()> {
        self.sync()?;
        let target = self.rename()?;
        sync_folder(folder_of(&target)).at(&target)
    }

    /// Closes the file, for one of many that [`publish_all`] will get.
    pub fn set_aside(mut self, among: usize) -> Result<Self> {
        if !(cfg!(target_os = "linux") && among >= MANY) {
            self.sync()?;
        }
        self.file = None;
        Ok(self)
    }

    fn sync(&mut self) -> Result<()> {
        self.file.take().map_or(Ok(()), |file| file.sync_all()).at(&self.target)
    }

    fn rename(self) -> Result<PathBuf> {
        let Self { temporary, target, overwrite, .. } = self;
        let renamed = if overwrite {
            temporary.persist(&target)
        } else {
            temporary.persist_noclobber(&target)
        };
        let Err(PathPersistError { error, path: temporary }) = renamed else { return Ok(target) };
        match error.kind() {
            io::ErrorKind::CrossesDevices if folder_of(&temporary) != folder_of(&target) => {
                Self::new(folder_of(&target), &target, overwrite, |copy| {
                    Ok(copy_file(&temporary, copy)?)
                })?
                .publish()?;
                Ok(target)
            }
            io::ErrorKind::AlreadyExists => Err(Error::Exists.at(&target)),
            _ => Err(error).at(&target),
        }
    }
}

fn copy_file(from: &Path, mut to: &File) -> io::Result<()> {
    let metadata = fs::metadata(from)?;
    io::copy(&mut File::open(from)?, &mut to)?;
    to.set_modified(metadata.modified()?).and_then(|()| to.set_permissions(metadata.permissions()))
}

/// Publishes drafts that were [set aside](Draft::set_aside) among this many, with few syncs.
/// The outcomes are in the same order.
pub(crate) fn publish_all(drafts: Vec<Result<Draft>>) -> Result<Vec<Result<()>>> {
    let folders: BTreeSet<PathBuf> =
        drafts.iter().flatten().map(|draft| folder_of(&draft.target).to_owned()).collect();
    let whole_file_systems = cfg!(target_os = "linux") && drafts.len() >= MANY;
    if whole_file_systems {
        sync_file_systems(&folders)?;
    }
    let outcomes = drafts.into_iter().map(|draft| draft?.rename().map(drop)).collect();
    if whole_file_systems {
        sync_file_systems(&folders)?;
    } else {
        folders.par_iter().try_for_each(|folder| sync_folder(folder).at(folder))?;
    }
    Ok(outcomes)
}

#[cfg(target_os = "linux")]
fn sync_file_systems(folders: &BTreeSet<PathBuf>) -> Result<()> {
    use std::os::unix::fs::MetadataExt;

    let mut synced = BTreeSet::new();
    for folder in folders {
        if synced.insert(fs::metadata(folder).at(folder)?.dev()) {
            rustix::fs::syncfs(File::open(folder).at(folder)?)
                .map_err(io::Error::from)
                .at(folder)?;
        }
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn sync_file_systems(_: &BTreeSet<PathBuf>) -> Result<()> {
    Err(io::Error::from(io::ErrorKind::Unsupported).into())
}

/// Makes the names in `folder` durable. Windows has no such call, and journals them itself.
pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Fails now if a file could not be published at `target` later, before any data moves.
pub(crate) fn check_target(target: &Path, overwrite: bool) -> Result<()> {
    match fs::symlink_metadata(target) {
        Ok(found) if found.is_dir() => Err(Error::BadPath("a folder has this name")),
        Ok(_) if !overwrite => Err(Error::Exists),
        Ok(found) if found.is_file() || found.is_symlink() => Ok(()),
        Ok(_) => Err(Error::BadPath("a special file has this name")),
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error.into()),
        Err(_) if !folder_of(target).is_dir() => Err(Error::BadPath("its folder does not exist")),
        Err(_) if target.to_string_lossy().ends_with(std::path::is_separator) => {
            Err(Error::BadPath("no such folder"))
        }
        Err(_) => Ok(()),
    }
    .at(target)
}

/// Refuses to let a transfer replace what it reads.
pub(crate) fn check_distinct(source: &Path, target: &Path) -> Result<()> {
    match (fs::canonicalize(source), fs::canonicalize(target)) {
        (Ok(source), Ok(same)) if source == same => {
            Err(Error::BadPath("the source and the destination are the same").at(target))
        }
        _ => Ok(()),
    }
}

/// Makes sure of a folder. A new one lets others in no further than `permissions` do.
pub(crate) fn make_folder(path: &Path, permissions: u32) -> Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, permissions | 0o700);
    match builder.create(path) {
        Ok(()) => sync_folder(folder_of(path)).map_err(Error::Io),
        Err(_) if path.is_dir() => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            Err(Error::BadPath("a file has the name of this folder"))
        }
        Err(error) => Err(error.into()),
    }
    .at(path)
}

/// Opens a file to read and write it. If it is new, only its owner can.
pub(crate) fn private_file(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.read(true).write(true).create(true).truncate(false).open(path)
}

/// Makes a folder that only its owner can enter.
pub(crate) fn private_folder(path: &Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.create(path)
}

/// The nine Unix permission bits, or what comes closest.
pub(crate) fn permissions_of(metadata: &fs::Metadata) -> u32 {
    #[cfg(unix)]
    return std::os::unix::fs::MetadataExt::mode(metadata) & 0o777;
    #[cfg(not(unix))]
    return if metadata.permissions().readonly() { 0o444 } else { 0o644 };
}

pub(crate) fn set_permissions(file: &File, bits: u32) -> io::Result<()> {
    let mut permissions = file.metadata()?.permissions();
    #[cfg(unix)]
    std::os::unix::fs::PermissionsExt::set_mode(&mut permissions, bits & 0o777);
    #[cfg(not(unix))]
    permissions.set_readonly(bits & 0o200 == 0);
    file.set_permissions(permissions)
}
