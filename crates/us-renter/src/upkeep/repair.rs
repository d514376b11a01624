//! Restores the redundancy of metafiles, and moves them off hosts.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use us_erasure::Code;
use us_formats::{HostKey, Metafile};
use us_hostproto::{HostError, HostErrorKind};

use super::audit::SAMPLES;
use super::health::Map;
use super::survey::{Findings, Survey, is_about_the_sector};
use crate::engine::Roster;
use crate::error::At;
use crate::files::{Batches, Draft, Workspace, file_name, publish_all};
use crate::ledger::{self, Log};
use crate::metafile::{Chunk, LocalCopy, Mender, Patient, assemble, fingerprint, moved};
use crate::{Error, Padding, Renter, Report, Result, Stored, load_metafile};

/// Settings for a repair.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct RepairOptions {
    pub(super) quick: bool,
    local_copy: Option<PathBuf>,
    pub(crate) move_off: Vec<HostKey>,
    pub(super) move_to: Vec<HostKey>,
    padding: Padding,
}

impl RepairOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to look for damage by samples, as an audit does. By default every shard is read.
    pub fn quick(mut self, quick: bool) -> Self {
        self.quick = quick;
        self
    }

    /// A copy of the file, or of the folder. It spares reading from hosts, and can restore sectors
    /// of which fewer than m are left. It is used only where the stored roots prove it right.
    pub fn local_copy(mut self, path: impl Into<PathBuf>) -> Self {
        self.local_copy = Some(path.into());
        self
    }

    /// Moves all shards off this host, healthy or not. It can be given several times.
    pub fn move_off(mut self, host: HostKey) -> Self {
        self.move_off.push(host);
        self
    }

    /// Lets only this host take over shards, instead of any. It can be given several times.
    pub fn move_to(mut self, host: HostKey) -> Self {
        self.move_to.push(host);
        self
    }

    /// What fills the unused rest of a new sector.
    pub fn padding(mut self, padding: Padding) -> Self {
        self.padding = padding;
        self
    }
}

impl Renter {
    /// Rebuilds what is missing or corrupt of the metafile at `path`, or of all under it. It takes
    /// SiaFiles too, with the feature `siafile`.
    ///
    /// A shard is rebuilt on its own host if that works, and otherwise on a listed host that the file
    /// does not use. Files that share sectors go on sharing them. A metafile is replaced only after
    /// its new sectors are committed, and nothing is deleted. The [`Report`] counts the files that
    /// were changed, and has a failure for each that is still not healthy.
    ///
    /// # Errors
    /// If `path` itself cannot be read; [`Error::Busy`] while a transfer or a [`Store`](crate::Store)
    /// has it or a folder above it; [`Error::Cancelled`].
    pub fn repair_path(&self, path: impl AsRef<Path>, options: &RepairOptions) -> Result<Report> {
        let path = path.as_ref();
        #[cfg(feature = "siafile")]
        if let Some(files) = crate::SiaFiles::find(path)? {
            return self.repair_siafiles(&files, path, options);
        }
        let real = fs::canonicalize(path).at(path)?;
        if let Some(copy) = &options.local_copy
            && fs::metadata(copy).at(copy)?.is_dir() != real.is_dir()
        {
            return Err(Error::BadPath("a file's copy is a file, and a folder's a folder").at(copy));
        }
        self.repair_in(&Workspace::open(&real)?, path, options, &|_, _| true)
    }

    pub(crate) fn repair_in(
        &self,
        workspace: &Workspace,
        root: &Path,
        options: &RepairOptions,
        chosen: &dyn Fn(&Path, &Metafile) -> bool,
    ) -> Result<Report> {
        let log = Log::new(self, None);
        let mut repair = Repair {
            renter: self,
            workspace,
            root,
            options,
            log,
            down: HashMap::new(),
            report: Report::default(),
        };
        Workspace::check_alone(root)?;
        for batch in Batches::of(self, root)? {
            let mut files = Vec::new();
            for loaded in batch? {
                match loaded {
                    Ok((path, metafile)) if chosen(&path, &metafile) => {
                        files.push((path, Arc::new(metafile)))
                    }
                    Ok(_) => {}
                    Err(error) => repair.report.record(self, Err(error)),
                }
            }
            repair.batch(files)?;
        }
        Ok(repair.report)
    }
}

type File = (PathBuf, Arc<Metafile>);

struct Repair<'a> {
    renter: &'a Renter,
    workspace: &'a Workspace,
    root: &'a Path,
    options: &'a RepairOptions,
    log: Arc<Log>,
    /// The hosts that cannot take sectors, each with its cause.
    down: HashMap<HostKey, HostError>,
    report: Report,
}

impl Repair<'_> {
    fn batch(&mut self, files: Vec<File>) -> Result<()> {
        let mut survey = Survey::default();
        let maps: Vec<_> = files
            .iter()
            .map(|(_, metafile)| Map::of(self.renter, &Stored::shared(metafile), &mut survey))
            .collect();
        let findings = survey.run(self.renter, self.options.quick.then_some(SAMPLES))?;
        self.down.extend(
            findings
                .values()
                .filter(|error| !is_about_the_sector(error))
                .map(|error| (error.host(), error.clone())),
        );

        let mut groups = BTreeMap::<_, Vec<File>>::new();
        for ((path, metafile), map) in files.into_iter().zip(maps) {
            let index = metafile.index();
            let must_move = index.hosts().iter().any(|host| self.options.move_off.contains(host));
            match map.map(|map| map.health(&findings).is_healthy() && !must_move) {
                Ok(true) => {}
                Ok(false) if metafile.version() == 1 => {
                    self.report.record(self.renter, Err(Error::ReadOnly.at(&path)))
                }
                Ok(false) => groups
                    .entry((index.min_shards(), index.hosts().to_vec()))
                    .or_default()
                    .push((path, metafile)),
                Err(error) => self.report.record(self.renter, Err(error.at(&path))),
            }
        }
        groups.into_iter().try_for_each(|((m, hosts), files)| {
            self.group(&Code::new(m, hosts.len())?, &hosts, &files, &findings)
        })
    }

    /// Repairs files that have the same code and hosts.
    fn group(
        &mut self,
        code: &Code,
        hosts: &[HostKey],
        files: &[File],
        findings: &Findings,
    ) -> Result<()> {
        loop {
            let mender = self.mender(code, hosts, findings);
            let mut patients =
                files.iter().map(|file| self.patient(file)).collect::<Result<Vec<_>>>()?;
            match mender.mend(&mut patients) {
                Ok(hosts) => return self.save(files, patients, &hosts),
                // Each time there is one host fewer to try.
                Err(Error::NotStored { failures })
                    if failures.iter().any(|error| !self.down.contains_key(&error.host())) =>
                {
                    self.down.extend(failures.into_iter().map(|error| (error.host(), error)));
                }
                Err(error) => return Err(error),
            }
        }
    }

    fn mender(&self, code: &Code, hosts: &[HostKey], findings: &Findings) -> Mender {
        let RepairOptions { move_off, move_to, padding, .. } = self.options;
        let is_out = |host: &HostKey| self.down.contains_key(host) || move_off.contains(host);
        let candidates = if move_to.is_empty() { self.renter.engine.host_keys() } else { move_to };
        let spares: Vec<HostKey> =
            candidates.iter().copied().filter(|host| !is_out(host)).collect();
        let mut mender = Mender::new(
            self.renter,
            code,
            &Roster::new(hosts.to_vec(), &spares),
            &self.log,
            *padding,
        );
        for (row, host) in hosts.iter().enumerate().filter(|(_, host)| is_out(host)) {
            if mender.roster.replace(row, *host).is_none() {
                mender.given_up.insert(*host);
            }
        }
        mender.bad = findings.keys().copied().collect();
        mender
    }

    fn patient(&self, (path, metafile): &File) -> Result<Patient> {
        let key = Arc::new(metafile.index().key().clone());
        let owner = ledger::owner(&fs::canonicalize(path).at(path)?)?;
        let mut patient = Patient::new(key, Chunk::all(metafile).collect(), Some(owner));
        let name = path.strip_prefix(self.root).ok().and_then(file_name);
        let copy = self
            .options
            .local_copy
            .as_ref()
            .map(|copy| name.map_or(copy.clone(), |name| copy.join(name)));
        patient.local_copy =
            copy.filter(|copy| copy.is_file()).map(|copy| LocalCopy::new(&copy, &patient.chunks));
        Ok(patient)
    }

    fn save(&mut self, files: &[File], patients: Vec<Patient>, hosts: &[HostKey]) -> Result<()> {
        let (mut drafts, mut saved) = (Vec::new(), Vec::new());
        for (file, patient) in files.iter().zip(patients) {
            match self.draft(file, patient, hosts).at(&file.0) {
                Ok(Some(draft)) => {
                    drafts.push(draft);
                    saved.push(file);
                }
                Ok(None) => self.conclude(file, hosts, None),
                Err(error) => self.report.record(self.renter, Err(error)),
            }
            // Each draft holds a file open.
            if drafts.len() == 256 || std::ptr::eq(file, &files[files.len() - 1]) {
                let among = drafts.len();
                let outcomes =
                    publish_all(drafts.drain(..).map(|draft| draft.set_aside(among)).collect())?;
                saved
                    .drain(..)
                    .zip(outcomes)
                    .for_each(|(file, outcome)| self.conclude(file, hosts, Some(outcome)));
            }
        }
        Ok(())
    }

    /// The new metafile, if it differs.
    fn draft(
        &self,
        (path, old): &File,
        patient: Patient,
        hosts: &[HostKey],
    ) -> Result<Option<Draft>> {
        patient.failure.map_or(Ok(()), Err)?;
        if old.index().hosts() == hosts && Chunk::all(old).eq(patient.chunks.iter().cloned()) {
            return Ok(None);
        }
        // Mode and time are taken as they are now, and other content is left alone.
        let (real, current) = (fs::canonicalize(path)?, load_metafile(path)?);
        if fingerprint(&current) != fingerprint(old) {
            return Err(Error::Busy);
        }
        let metafile = assemble(moved(current.into_index(), hosts)?, &patient.chunks)?;
        Draft::of_metafile(&metafile, self.workspace.folder(), &real, true).map(Some)
    }

    fn conclude(&mut self, (path, old): &File, hosts: &[HostKey], saved: Option<Result<()>>) {
        let (size, stored) = (old.index().filesize(), old.stored_bytes());
        if let Some(saved) = saved {
            self.report.record(self.renter, saved.map(|()| size));
        }
        let cause = |host: &HostKey| {
            let stays =
                || HostError::new(*host, HostErrorKind::Refused("it was to be moved off".into()));
            self.down
                .get(host)
                .cloned()
                .or_else(|| self.options.move_off.contains(host).then(stays))
        };
        let failures: Vec<HostError> = hosts.iter().filter_map(cause).collect();
        if !failures.is_empty() {
            self.report.record(self.renter, Err(Error::NoSpare { failures }.at(path)));
        } else if stored < size {
            self.report.record(self.renter, Err(Error::Damaged { size, stored }.at(path)));
        }
    }
}
