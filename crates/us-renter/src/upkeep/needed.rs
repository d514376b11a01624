//! Every sector that anything in a folder names. Whatever leaves that in doubt is an error.

use std::collections::HashSet;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use us_formats::{MetafileError, SectorRoot};

use crate::error::At;
use crate::files::{Walk, Workspace, file_name};
use crate::metafile::Journal;
use crate::{Error, Renter, Result, load_metafile};

#[derive(Default)]
pub(super) struct Needed {
    pub roots: HashSet<SectorRoot>,
    pub files: u64,
}

impl Needed {
    /// What the metafiles and the unfinished uploads under `folder` need.
    pub fn under(renter: &Renter, folder: &Path) -> Result<Self> {
        Self::scan(renter, Walk::new(folder).with_workspaces())
    }

    /// What the metafile at `path`, or those under it, need. There may be nothing at `path`.
    pub fn by_metafiles(renter: &Renter, path: &Path) -> Result<Self> {
        let mut needed = Self::default();
        if path.is_dir() {
            return Self::scan(renter, Walk::new(path));
        } else if path.try_exists().at(path)? {
            needed.add_file(path)?;
        }
        Ok(needed)
    }

    fn scan(renter: &Renter, walk: Walk) -> Result<Self> {
        let mut needed = Self::default();
        for entry in walk {
            renter.check_cancelled()?;
            let (path, kind) = entry.map(|entry| (entry.path, entry.metadata.file_type()))?;
            if kind.is_symlink() {
                return Err(Error::BadPath(
                    "a symlink may lead to metafiles, so the folder must hold none",
                )
                .at(&path));
            } else if kind.is_file() {
                needed.add_file(&path)?;
            } else if path.file_name().is_some_and(Workspace::is_name)
                && let Some(journal) = Journal::find(&path)?
            {
                needed.roots.extend(Journal::roots(&journal)?);
            }
        }
        Ok(needed)
    }

    /// A metafile counts under any name, and a file with the name of one must be one.
    fn add_file(&mut self, path: &Path) -> Result<()> {
        let is_named_so = file_name(path).is_some();
        let mut magic = Vec::new();
        File::open(path).and_then(|file| file.take(2).read_to_end(&mut magic)).at(path)?;
        if !is_named_so && magic != [0x1f, 0x8b] {
            return self.add_siafile(path);
        }
        let metafile = match load_metafile(path) {
            Err(error) if !is_named_so && is_another_archive(&error) => return Ok(()),
            other => other?,
        };
        let (size, stored) = (metafile.index().filesize(), metafile.stored_bytes());
        if stored < size {
            return Err(Error::Damaged { size, stored }.at(path));
        }
        self.roots.extend(metafile.sectors().map(|(_, root)| root));
        self.files += 1;
        Ok(())
    }
}

impl Needed {
    #[cfg(feature = "siafile")]
    fn add_siafile(&mut self, path: &Path) -> Result<()> {
        for found in crate::SiaFiles::find(path)?.iter().flat_map(crate::SiaFiles::iter) {
            let found = found?;
            if found.is_legacy {
                return Err(
                    Error::BadPath("a legacy SiaFile does not tell where its sectors are").at(path)
                );
            }
            self.roots.extend(
                found
                    .snapshot
                    .chunks()
                    .flat_map(|(_, chunk)| chunk.pieces())
                    .map(|piece| piece.root),
            );
            self.files += 1;
        }
        Ok(())
    }

    #[cfg(not(feature = "siafile"))]
    fn add_siafile(&mut self, path: &Path) -> Result<()> {
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("sia")) {
            return Err(Error::BadPath("this build cannot read SiaFiles").at(path));
        }
        Ok(())
    }
}

fn is_another_archive(error: &Error) -> bool {
    use MetafileError::{MissingIndex, Tar, TooLarge, Truncated};
    matches!(
        error.cause(),
        Error::Metafile(MissingIndex | Tar { .. } | TooLarge { .. } | Truncated)
    )
}
