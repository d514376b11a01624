//! The metafiles of a folder, loaded side by side and a bounded number at a time.

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use us_formats::Metafile;

use super::load_metafile;
use super::names::file_name;
use super::walk::Walk;
use crate::{Event, Renter, Result};

/// A batch ends at this many metafiles, or this many bytes of them.
const MOST_FILES: usize = 16_384;
const MOST_BYTES: u64 = 48 << 20;

/// A metafile and its path, or an error that names the path.
pub(crate) type Loaded = Result<(PathBuf, Metafile)>;

pub(crate) struct Batches<'a> {
    renter: &'a Renter,
    walk: Walk,
    mirror: Option<&'a Path>,
}

impl<'a> Batches<'a> {
    /// Each folder on the way is also made under `mirror`.
    pub(super) fn new(renter: &'a Renter, walk: Walk, mirror: Option<&'a Path>) -> Self {
        Self { renter, walk, mirror }
    }

    /// The metafile at `path`, or all under it.
    pub fn of(
        renter: &'a Renter,
        path: &Path,
    ) -> Result<impl Iterator<Item = Result<Vec<Loaded>>> + use<'a>> {
        let single = if path.is_dir() {
            None
        } else {
            Some(Ok(vec![Ok((path.to_owned(), load_metafile(path)?))]))
        };
        let folder = single.is_none().then(|| Self::new(renter, Walk::new(path), None));
        Ok(single.into_iter().chain(folder.into_iter().flatten()))
    }
}

impl Iterator for Batches<'_> {
    type Item = Result<Vec<Loaded>>;

    fn next(&mut self) -> Option<Self::Item> {
        let (mut paths, mut bytes) = (Vec::new(), 0);
        while paths.len() < MOST_FILES
            && bytes < MOST_BYTES
            && let Some(entry) = self.walk.next()
        {
            if let Err(cancelled) = self.renter.check_cancelled() {
                return Some(Err(cancelled));
            }
            match entry {
                Ok(entry) if entry.metadata.is_dir() => {
                    paths.extend(
                        self.mirror
                            .and_then(|mirror| self.walk.enter(&entry, mirror).err())
                            .map(Err),
                    );
                }
                Ok(entry)
                    if file_name(&entry.relative).is_some()
                        && (entry.metadata.is_file() || entry.path.is_file()) =>
                {
                    bytes += entry.metadata.len();
                    paths.push(Ok(entry.path));
                }
                Ok(entry) => self.renter.report(Event::Skipped(&entry.path)),
                Err(error) => paths.push(Err(error)),
            }
        }
        let load = |path: Result<PathBuf>| {
            path.and_then(|path| load_metafile(&path).map(|metafile| (path, metafile)))
        };
        (!paths.is_empty()).then(|| {
            Ok(self.renter.engine.pool.install(|| paths.into_par_iter().map(load).collect()))
        })
    }
}
