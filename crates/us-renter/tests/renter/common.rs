//! Hosts and data for tests.

use std::io::Read;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use us_renter::hosts::{Fault, FaultyHost};
use us_renter::{Event, HostKey, MemoryHost, Renter, RenterOptions, Result, Stored, UploadOptions};

pub const SECTOR: usize = 4 << 20;

pub struct Network {
    pub hosts: Vec<Arc<FaultyHost>>,
}

impl Network {
    pub fn new(hosts: u8) -> Self {
        Self {
            hosts: (0..hosts).map(|i| Arc::new(FaultyHost::new(MemoryHost::new(key(i))))).collect(),
        }
    }

    /// A renter that knows nothing yet of how the hosts behave.
    pub fn renter(&self) -> Renter {
        self.renter_with(&RenterOptions::new())
    }

    pub fn renter_with(&self, options: &RenterOptions) -> Renter {
        Renter::with_options(self.hosts.clone(), options).unwrap()
    }

    pub fn fail(&self, hosts: impl IntoIterator<Item = usize>, fault: Fault) {
        hosts.into_iter().for_each(|i| self.hosts[i].set_fault(Some(fault)));
    }

    pub fn heal(&self) {
        self.hosts.iter().for_each(|host| host.set_fault(None));
    }

    pub fn bytes_read(&self) -> u64 {
        self.hosts.iter().map(|host| host.traffic().bytes_read()).sum()
    }

    pub fn puts(&self) -> Vec<u64> {
        self.hosts.iter().map(|host| host.traffic().puts()).collect()
    }
}

pub fn key(i: u8) -> HostKey {
    HostKey::from_bytes([i; 32])
}

pub fn code(m: usize, n: usize) -> UploadOptions {
    UploadOptions::new().min_shards(m).total_shards(n)
}

pub fn bytes(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn fetch(renter: &Renter, stored: impl Into<Stored>) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    renter.download(stored)?.copy_to(&mut bytes)?;
    Ok(bytes)
}

/// A renter that notes the hosts which it names as failed.
pub fn naming(renter: &Renter) -> (Renter, Arc<Mutex<Vec<HostKey>>>) {
    let named = Arc::new(Mutex::new(Vec::new()));
    let list = named.clone();
    let renter = renter.with_progress(move |event| {
        if let Event::HostFailed(error) = event {
            list.lock().unwrap().push(error.host());
        }
    });
    (renter, named)
}

/// Gives its bytes a few at a time, as a pipe does.
pub struct Pipe<'a>(pub &'a [u8]);

impl Read for Pipe<'_> {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        let len = out.len().min(65_521);
        self.0.read(&mut out[..len])
    }
}

pub fn testdata(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../testdata").join(path)
}
