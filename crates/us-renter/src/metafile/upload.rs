//! Whole files in, metafiles out.

use std::collections::VecDeque;
use std::io::Read;
use std::sync::Arc;
use std::time::SystemTime;

use us_formats::{Index, MasterKey, Metafile, ModTime, Mode};

use super::chunk::{Chunk, assemble};
use super::packer::Packer;
use crate::{Error, Format, Renter, Result, UploadOptions, legacy, random};

impl Renter {
    /// Stores all that `source` gives, which may be of any and of unknown length.
    ///
    /// When this returns, every sector is committed. The metafile is the only way to the data:
    /// keep it, for instance with [`save_metafile`](crate::save_metafile). It has mode 0644 and
    /// the present time.
    ///
    /// # Errors
    /// [`Error::BadShardCounts`] or [`Error::TooFewHosts`] before anything is read;
    /// [`Error::Source`]; [`Error::NotStored`] with each host's cause; [`Error::Cancelled`].
    pub fn upload(&self, mut source: impl Read, options: &UploadOptions) -> Result<Metafile> {
        let mut uploader = Uploader::new(self, options)?;
        uploader.add(&mut source, NewFile::now(()))?;
        uploader.flush()?;
        uploader.next_finished()?.map(|((), metafile)| metafile).ok_or(Error::Cancelled)
    }
}

/// What is known of a file before it is read. `T` is the caller's name for it.
pub(crate) struct NewFile<T> {
    pub tag: T,
    pub mode: Mode,
    pub mod_time: ModTime,
}

impl<T> NewFile<T> {
    pub fn now(tag: T) -> Self {
        Self { tag, mode: Mode::from_permissions(0o644), mod_time: SystemTime::now().into() }
    }
}

/// Uploads files one after another, into shared sectors.
pub(crate) struct Uploader<T> {
    renter: Renter,
    options: UploadOptions,
    min_shards: usize,
    packer: Packer<u64>,
    /// In order of their numbers.
    files: VecDeque<Pending<T>>,
    next_number: u64,
    /// Those of version 1, which share nothing and so are finished at once.
    finished: VecDeque<(T, Metafile)>,
}

struct Pending<T> {
    number: u64,
    file: NewFile<T>,
    key: Arc<MasterKey>,
    size: u64,
    chunks: Vec<Chunk>,
    uncommitted_runs: usize,
}

impl<T> Uploader<T> {
    pub fn new(renter: &Renter, options: &UploadOptions) -> Result<Self> {
        let listed = renter.engine.host_keys();
        let code = options.code(listed.len())?;
        let (min_shards, hosts) = (code.data_shards(), listed[..code.total_shards()].to_vec());
        let packer = Packer::new(renter, code, hosts, options.padding);
        let (files, finished) = Default::default();
        Ok(Self {
            renter: renter.clone(),
            options: options.clone(),
            min_shards,
            packer,
            files,
            next_number: 0,
            finished,
        })
    }

    /// Reads a file to its end. After [`Error::Source`] it is left out, and others can follow.
    pub fn add(&mut self, source: &mut dyn Read, file: NewFile<T>) -> Result<()> {
        let (number, key) = (self.next_number, Arc::new(random::key()?));
        if self.options.format == Format::Version1 {
            let metafile = legacy::upload(
                &self.renter,
                source,
                self.index(&key, &file)?,
                self.options.padding,
            )?;
            self.finished.push_back((file.tag, metafile));
            return Ok(());
        }
        self.next_number += 1;
        let pending =
            Pending { number, file, key, size: 0, chunks: Vec::new(), uncommitted_runs: 0 };
        self.files.push_back(pending);
        self.read_last(source).inspect_err(|_| drop(self.files.pop_back()))
    }

    fn read_last(&mut self, source: &mut dyn Read) -> Result<()> {
        while let Some(file) = self.files.back_mut() {
            let appended = self.packer.append(&file.key, source, |_| file.number)?;
            file.size += appended.bytes as u64;
            file.uncommitted_runs += usize::from(appended.bytes > 0);
            self.collect(false)?;
            if appended.source_ended {
                break;
            }
        }
        Ok(())
    }

    /// Sends the rest, and waits until every file is finished.
    pub fn flush(&mut self) -> Result<()> {
        self.packer.flush();
        self.collect(true)
    }

    /// The oldest file, if all of it is committed.
    pub fn next_finished(&mut self) -> Result<Option<(T, Metafile)>> {
        let Some(done) = self.files.pop_front_if(|file| file.uncommitted_runs == 0) else {
            return Ok(self.finished.pop_front());
        };
        let mut index = self.index(&done.key, &done.file)?;
        index.set_filesize(done.size);
        Ok(Some((done.file.tag, assemble(index, &done.chunks)?)))
    }

    fn index(&self, key: &MasterKey, file: &NewFile<T>) -> Result<Index> {
        let mut index = Index::new(key.clone(), self.min_shards, self.packer.hosts().to_vec())?;
        index.set_mode(file.mode);
        index.set_mod_time(file.mod_time);
        Ok(index)
    }

    fn collect(&mut self, wait: bool) -> Result<()> {
        while let Some(runs) = self.packer.committed(wait)? {
            for (number, chunk) in runs {
                if let Ok(at) = self.files.binary_search_by_key(&number, |file| file.number) {
                    self.files[at].chunks.push(chunk);
                    self.files[at].uncommitted_runs -= 1;
                }
            }
        }
        Ok(())
    }
}
