//! Where a directory host keeps what, and how a file gets there whole.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::file::if_present;
use crate::{HostErrorKind, SectorRoot};

/// A temporary file that is not written to for this long has lost its writer. Should the writer
/// wake up after all, its rename fails and nothing is harmed.
const ABANDONED_AFTER: Duration = Duration::from_secs(10 * 60);

/// The parts of a host's folder.
#[derive(Clone, Copy)]
pub(super) enum Area {
    Committed,
    Pending,
    Trees,
    Temporary,
}

#[derive(Debug)]
pub(super) struct Folder(pub PathBuf);

impl Folder {
    pub fn area(&self, area: Area) -> PathBuf {
        match area {
            Area::Committed => self.0.clone(),
            Area::Pending => self.0.join(".pending"),
            Area::Trees => self.0.join(".trees"),
            Area::Temporary => self.0.join(".tmp"),
        }
    }

    pub fn file(&self, area: Area, root: SectorRoot) -> PathBuf {
        self.area(area).join(root.to_string())
    }

    /// Tells a missing sector from a missing disk.
    pub fn check_present(&self) -> Result<(), HostErrorKind> {
        let problem = match fs::metadata(&self.0) {
            Ok(metadata) if metadata.is_dir() => return Ok(()),
            Ok(_) => "not a folder".to_owned(),
            Err(error) => error.to_string(),
        };
        Err(HostErrorKind::Unreachable(format!("{}: {problem}", self.0.display())))
    }

    /// The roots that name a file in `area`.
    pub fn roots(&self, area: Area) -> io::Result<Vec<SectorRoot>> {
        let mut roots = Vec::new();
        for entry in fs::read_dir(self.area(area))? {
            let name = entry?.file_name();
            let root = name.to_str().and_then(|name| name.parse::<SectorRoot>().ok());
            // Another spelling counts only where the file system would find it under ours.
            roots.extend(
                root.filter(|&root| name == *root.to_string() || self.file(area, root).exists()),
            );
        }
        Ok(roots)
    }

    /// Writes `parts` to a new temporary file.
    pub fn draft(&self, parts: &[&[u8]]) -> io::Result<Draft> {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let area = self.area(Area::Temporary);
        loop {
            let serial = NEXT.fetch_add(1, Ordering::Relaxed);
            let path = area.join(format!("{}-{serial}", process::id()));
            match creating_parent(&path, || File::create_new(&path)) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                Err(error) => return Err(error),
                Ok(file) => {
                    let mut draft = Draft { file, path, published: false };
                    parts.iter().try_for_each(|part| draft.file.write_all(part))?;
                    return Ok(draft);
                }
            }
        }
    }

    /// Removes the temporary files of dead processes, as far as it can.
    pub fn sweep(&self) {
        let area = self.area(Area::Temporary);
        // What lies behind a link is not ours to remove.
        if area.is_symlink() {
            return;
        }
        for entry in fs::read_dir(area).into_iter().flatten().flatten() {
            let modified = entry.metadata().and_then(|metadata| metadata.modified());
            if modified.is_ok_and(|time| time.elapsed().is_ok_and(|age| age > ABANDONED_AFTER)) {
                let _ = fs::remove_file(entry.path());
            }
        }
    }

    /// Removes a file if it is there.
    pub fn remove(&self, area: Area, root: SectorRoot) -> Result<(), HostErrorKind> {
        let path = self.file(area, root);
        if_present(fs::remove_file(&path)).at(&path).map(drop)
    }
}

/// A temporary file, which is removed unless it is published.
pub(super) struct Draft {
    file: File,
    path: PathBuf,
    published: bool,
}

impl Draft {
    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_all()
    }

    /// Puts the file at `path`, in a hidden sub-folder, in one step.
    pub fn publish(mut self, path: &Path) -> io::Result<()> {
        creating_parent(path, || fs::rename(&self.path, path))?;
        self.published = true;
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.published {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Runs `make` again if `path` lacked its folder. It creates one level only, so never the host's.
fn creating_parent<T>(path: &Path, make: impl Fn() -> io::Result<T>) -> io::Result<T> {
    match (make(), path.parent()) {
        (Err(error), Some(parent)) if error.kind() == ErrorKind::NotFound => {
            match fs::create_dir(parent) {
                Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
                _ => make(),
            }
        }
        (result, _) => result,
    }
}

/// Turns the failure of a file operation into that of a host.
pub(super) trait At<T> {
    fn at(self, path: &Path) -> Result<T, HostErrorKind>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T, HostErrorKind> {
        self.map_err(|error| {
            let reason = format!("{}: {error}", path.display());
            match error.kind() {
                ErrorKind::FileTooLarge
                | ErrorKind::InvalidData
                | ErrorKind::IsADirectory
                | ErrorKind::PermissionDenied
                | ErrorKind::QuotaExceeded
                | ErrorKind::ReadOnlyFilesystem
                | ErrorKind::StorageFull => HostErrorKind::Refused(reason),
                _ => HostErrorKind::Unreachable(reason),
            }
        })
    }
}
