//! Stored files of any format, each under a name, into one folder.

use std::path::{Component, Path, PathBuf};

use super::Report;
use super::disk::make_folder;
use super::partial::Arrivals;
use crate::error::At;
use crate::{DownloadOptions, Error, Renter, Result, Stored};

impl Renter {
    /// Downloads each file to its name under the folder `target`, which is made if it is missing.
    /// A name may be a stranger's: one that could lead out of `target` fails alone, as does an item
    /// that is an error.
    ///
    /// # Errors
    /// As [`Renter::download_path`].
    pub fn download_all(
        &self,
        files: impl IntoIterator<Item = Result<(PathBuf, Stored)>>,
        target: impl AsRef<Path>,
        options: &DownloadOptions,
    ) -> Result<Report> {
        let target = target.as_ref();
        make_folder(target, 0o777)?;
        let (mut arrivals, mut report) =
            (Arrivals::open(self, target, options)?, Report::default());
        for file in files {
            let outcome = file.and_then(|(name, stored)| {
                let path = make_way(target, &name)?;
                arrivals.fetch(&stored, &name, &path).at(&path)
            });
            self.check_cancelled()?;
            report.record(self, outcome);
        }
        if !report.is_worth_resuming() {
            arrivals.workspace.clear();
        }
        Ok(report)
    }
}

/// Makes the folders of `name` under `root`, following no symlink, and gives its path.
pub(super) fn make_way(root: &Path, name: &Path) -> Result<PathBuf> {
    let is_plain =
        |part| matches!(part, Component::Normal(part) if !super::Workspace::is_name(part));
    if name.as_os_str().is_empty() || !name.components().all(is_plain) {
        return Err(Error::BadPath("this name is empty, or leads out of the folder").at(name));
    }
    let mut path = root.to_owned();
    for folder in name.parent().into_iter().flatten() {
        path.push(folder);
        if path.is_symlink() {
            return Err(Error::BadPath("a symlink has the name of this folder").at(&path));
        }
        make_folder(&path, 0o777)?;
    }
    Ok(root.join(name))
}
