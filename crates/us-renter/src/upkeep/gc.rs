//! Finds the sectors that nothing needs any more, and deletes them.
//!
//! The order of looking is what makes it safe beside other processes. Hosts are listed first, and
//! an upload writes to the ledger before it puts, so the ledger knows every listed sector of ours.
//! The ledger is read before the folder, so an upload has either saved its metafiles or is seen
//! to be open. And it is read again afterwards, for what was stored or renamed meanwhile.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use us_formats::{HostKey, SectorRoot};
use us_hostproto::HostError;

use super::needed::Needed;
use crate::engine::on_each;
use crate::error::At;
use crate::files::Workspace;
use crate::ledger::{self, Deed, Logged};
use crate::metafile::Journal;
use crate::{Error, Renter, Result};

/// Settings for [`Renter::plan_gc`].
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct GcOptions {
    allow_empty: bool,
    unknown: bool,
}

impl GcOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether a folder without any metafile is meant. By default it is taken for a mistake.
    pub fn allow_empty(mut self, allow: bool) -> Self {
        self.allow_empty = allow;
        self
    }

    /// Whether to take the sectors that the ledger does not know too. That **destroys** every file
    /// on these hosts that another program or another ledger stored, unless it is in the folder.
    pub fn include_unknown(mut self, include: bool) -> Self {
        self.unknown = include;
        self
    }
}

/// Sectors that nothing needs.
#[derive(Debug)]
#[must_use = "a plan deletes nothing until it is passed to `Renter::collect_garbage`"]
pub struct GcPlan {
    folder: PathBuf,
    options: GcOptions,
    sectors: BTreeMap<HostKey, Vec<SectorRoot>>,
    unknown: usize,
    files: Vec<PathBuf>,
    unlisted: Vec<HostError>,
}

impl GcPlan {
    /// Each sector, with its host.
    pub fn sectors(&self) -> impl Iterator<Item = (HostKey, SectorRoot)> {
        self.sectors.iter().flat_map(|(host, roots)| roots.iter().map(|root| (*host, *root)))
    }

    /// How many of them the ledger does not know.
    pub fn unknown(&self) -> usize {
        self.unknown
    }

    /// The metafiles for which the others were stored, and which have since left the folder or
    /// changed. A copy of one that is kept elsewhere will be of no use.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// The hosts that could not be listed, and are left alone.
    pub fn failures(&self) -> &[HostError] {
        &self.unlisted
    }
}

impl Renter {
    /// Finds the sectors that were stored for metafiles under `folder`, and that none there names any
    /// more. Those of uploads that are running or can be resumed are spared, in any process that
    /// shares the [ledger](crate::RenterOptions::ledger). Nothing is changed.
    ///
    /// # Errors
    /// [`Error::NoLedger`]; [`Error::NoMetafiles`]; and any error that leaves the view of the folder
    /// incomplete: it is missing, or holds a symlink or something unreadable or damaged.
    pub fn plan_gc(&self, folder: impl AsRef<Path>, options: &GcOptions) -> Result<GcPlan> {
        let ledger = self.engine.ledger.as_deref().ok_or(Error::NoLedger)?;
        let folder = fs::canonicalize(&folder).at(folder.as_ref())?;
        if !folder.is_dir() {
            return Err(Error::BadPath("not a folder").at(&folder));
        }
        let (listed, unlisted) = self.list_sectors()?;
        let mut claims = Claims::default();
        ledger::read(ledger)?.try_for_each(|log| log.map(|log| claims.add(log, &folder, false)))?;
        let needed = Needed::under(self, &folder)?;
        if needed.files == 0 && !options.allow_empty {
            return Err(Error::NoMetafiles.at(&folder));
        }
        ledger::read(ledger)?.try_for_each(|log| log.map(|log| claims.add(log, &folder, true)))?;

        let is_garbage = |root: &SectorRoot| {
            !needed.roots.contains(root)
                && !claims.spared.contains(root)
                && (options.unknown || claims.ours.contains(root))
        };
        let mut sectors = listed;
        sectors.values_mut().for_each(|roots| roots.retain(is_garbage));
        let garbage: HashSet<SectorRoot> = sectors.values().flatten().copied().collect();
        let unknown = sectors.values().flatten().filter(|root| !claims.ours.contains(root)).count();
        let mut files = BTreeSet::new();
        for log in ledger::read(ledger)? {
            let entries = log?
                .entries
                .into_iter()
                .filter(|entry| entry.roots.iter().any(|root| garbage.contains(root)));
            files.extend(entries.flat_map(|entry| entry.owners));
        }
        Ok(GcPlan {
            folder,
            options: options.clone(),
            sectors,
            unknown,
            files: files.into_iter().collect(),
            unlisted,
        })
    }

    /// Deletes the sectors of `plan`, and tells how many. It plans again first, and spares any that
    /// has come into use since.
    ///
    /// # Errors
    /// Those of [`Renter::plan_gc`], or [`Error::NotDeleted`] with each host's cause.
    pub fn collect_garbage(&self, plan: &GcPlan) -> Result<u64> {
        let agreed: HashSet<_> = plan.sectors().collect();
        let mut sectors = self.plan_gc(&plan.folder, &plan.options)?.sectors;
        sectors
            .iter_mut()
            .for_each(|(host, roots)| roots.retain(|root| agreed.contains(&(*host, *root))));
        self.delete_sectors(sectors)
    }

    /// Gives up the unfinished upload or download to `target`, and tells how many sectors that
    /// freed. The metafiles that an upload has already saved stay whole.
    ///
    /// # Errors
    /// [`Error::NothingToAbandon`]; [`Error::Busy`] while it runs; [`Error::NotDeleted`], after which
    /// it can be abandoned again; or as [`Renter::plan_gc`], for what is at `target`.
    pub fn abandon(&self, target: impl AsRef<Path>) -> Result<u64> {
        let target = target.as_ref();
        if !Workspace::place(target).is_dir() {
            return Err(Error::NothingToAbandon.at(target));
        }
        let (workspace, mut freed) = (Workspace::open(target)?, 0);
        let journal = Journal::find(workspace.folder())?;
        let mut stored = journal.as_deref().map(Journal::roots).transpose()?.unwrap_or_default();
        #[cfg(feature = "siafile")]
        let journal = journal.or_else(|| crate::siafile::find_draft(workspace.folder()));
        if let Some(journal) = journal {
            let mut saved = Needed::by_metafiles(self, target)?.roots;
            for log in
                self.engine.ledger.as_deref().map(ledger::read).transpose()?.into_iter().flatten()
            {
                let log = log?;
                let is_ours =
                    log.journal.as_deref().map(Path::file_name) == Some(journal.file_name());
                for entry in log.entries {
                    if is_ours && entry.deed == Deed::Stored { &mut stored } else { &mut saved }
                        .extend(entry.roots);
                }
            }
            let (mut sectors, failures) = self.list_sectors()?;
            sectors.values_mut().for_each(|roots| {
                roots.retain(|root| stored.contains(root) && !saved.contains(root))
            });
            freed = self.delete_sectors(sectors)?;
            // The ledger lets garbage collection find the rest when these hosts are back.
            failures.iter().for_each(|error| self.report(crate::Event::HostFailed(error)));
        }
        workspace.clear();
        Ok(freed)
    }

    #[allow(clippy::type_complexity, reason = "the lists, and the hosts that gave none")]
    fn list_sectors(&self) -> Result<(BTreeMap<HostKey, Vec<SectorRoot>>, Vec<HostError>)> {
        let hosts = self.engine.host_keys().iter().map(|host| (*host, ()));
        let (mut listed, mut failures) = (BTreeMap::new(), Vec::new());
        for (host, answer) in on_each(self, hosts, |host, (), deadline| host.list(deadline))? {
            match answer {
                Ok(roots) => drop(listed.insert(host, roots)),
                Err(error) => failures.push(error),
            }
        }
        Ok((listed, failures))
    }

    fn delete_sectors(&self, mut sectors: BTreeMap<HostKey, Vec<SectorRoot>>) -> Result<u64> {
        sectors.retain(|_, roots| !roots.is_empty());
        let count = sectors.values().map(|roots| roots.len() as u64).sum();
        let answers = on_each(self, sectors, |host, roots, deadline| host.delete(roots, deadline))?;
        let failures: Vec<HostError> = answers.into_values().filter_map(Result::err).collect();
        if failures.is_empty() { Ok(count) } else { Err(Error::NotDeleted { failures }) }
    }
}

/// What the ledger says of sectors, from the view of one folder.
#[derive(Default)]
struct Claims {
    /// Stored for metafiles under the folder.
    ours: HashSet<SectorRoot>,
    /// In use, shared, or stored for a metafile elsewhere.
    spared: HashSet<SectorRoot>,
    /// How many entries of each log the first reading saw.
    seen: HashMap<PathBuf, usize>,
}

impl Claims {
    fn add(&mut self, log: Logged, folder: &Path, is_second_reading: bool) {
        let seen = self.seen.insert(log.path, log.entries.len()).unwrap_or(0);
        for entry in
            log.entries.into_iter().skip(seen).filter(|entry| entry.deed != Deed::Published)
        {
            let is_inside = !entry.owners.is_empty()
                && entry.owners.iter().all(|owner| owner.starts_with(folder));
            if is_second_reading || entry.in_use || !is_inside {
                self.spared.extend(entry.roots);
            } else if entry.deed == Deed::Stored {
                self.ours.extend(entry.roots);
            }
        }
    }
}
