//! Finds out whether hosts still hold files, without downloading them.

use std::path::{Path, PathBuf};

use super::health::{Health, Map};
use super::survey::Survey;
use crate::error::At;
use crate::files::Batches;
use crate::{Error, Event, Renter, Result, Stored};

pub(super) const SAMPLES: u32 = 4;

/// Settings for an audit.
#[derive(Debug, Clone)]
#[must_use]
pub struct AuditOptions {
    samples: u32,
    full: bool,
}

impl AuditOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self { samples: SAMPLES, full: false }
    }

    /// How many random segments of each sector a host must prove: 4 by default, and at least 1.
    /// That finds a lost sector for certain, and a few damaged bytes only by luck.
    pub fn samples(mut self, samples: u32) -> Self {
        self.samples = samples.max(1);
        self
    }

    /// Whether to read every shard whole instead, which finds any damage.
    pub fn full(mut self, full: bool) -> Self {
        self.full = full;
        self
    }

    fn depth(&self) -> Option<u32> {
        (!self.full).then_some(self.samples)
    }
}

impl Default for AuditOptions {
    fn default() -> Self {
        Self::new()
    }
}

/// What [`Renter::audit_path`] found.
#[derive(Debug, Default)]
#[must_use = "files may be unhealthy"]
pub struct Audit {
    files: Vec<(PathBuf, Health)>,
    failures: Vec<Error>,
}

impl Audit {
    /// Whether every file could be audited and is healthy.
    pub fn is_healthy(&self) -> bool {
        self.failures.is_empty() && self.files.iter().all(|(_, health)| health.is_healthy())
    }

    /// Each file that was audited.
    pub fn files(&self) -> impl ExactSizeIterator<Item = (&Path, &Health)> {
        self.files.iter().map(|(path, health)| (&**path, health))
    }

    /// The files that could not be. Each error names its file.
    pub fn failures(&self) -> &[Error] {
        &self.failures
    }
}

impl Renter {
    /// Asks each host to prove its part of a file.
    ///
    /// # Errors
    /// As [`Renter::download`]. What hosts do wrong is no error, and stands in the [`Health`].
    pub fn audit(&self, stored: impl Into<Stored>, options: &AuditOptions) -> Result<Health> {
        let mut survey = Survey::default();
        let map = Map::of(self, &stored.into(), &mut survey)?;
        Ok(map.health(&survey.run(self, options.depth())?))
    }

    /// Audits the metafile at `path`, or all under it. A sector that files share is asked for once,
    /// and what is wrong with it counts against them all.
    ///
    /// # Errors
    /// If `path` itself cannot be read, or [`Error::Cancelled`].
    pub fn audit_path(&self, path: impl AsRef<Path>, options: &AuditOptions) -> Result<Audit> {
        let mut audit = Audit::default();
        for batch in Batches::of(self, path.as_ref())? {
            let (mut survey, mut maps) = (Survey::default(), Vec::new());
            for loaded in batch? {
                match loaded.and_then(|(path, metafile)| {
                    Ok((Map::of(self, &metafile.into(), &mut survey).at(&path)?, path))
                }) {
                    Ok(found) => maps.push(found),
                    Err(Error::Cancelled) => return Err(Error::Cancelled),
                    Err(error) => {
                        self.report(Event::FileFailed(&error));
                        audit.failures.push(error);
                    }
                }
            }
            let findings = survey.run(self, options.depth())?;
            audit.files.extend(maps.into_iter().map(|(map, path)| (path, map.health(&findings))));
        }
        Ok(audit)
    }
}
