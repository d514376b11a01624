//! Puts sectors on hosts and commits them, all hosts side by side.

use std::collections::BTreeMap;
use std::mem;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use us_formats::{HostKey, SectorRoot};
use us_hostproto::{Cancel, Deadline, Host, HostError, HostErrorKind, Sector};

use super::inbox::Inbox;
use super::{Sealed, lock};
use crate::{Error, Event, Renter, Result};

/// The pauses before a host that could not be reached is tried again.
const REDIAL_AFTER: [Duration; 2] = [Duration::from_millis(20), Duration::from_millis(300)];

/// Where a committed sector lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Placed {
    pub host: HostKey,
    pub root: SectorRoot,
}

/// Runs shipments of sectors in the background, and hands over their results in order.
///
/// Dropping it cancels those that are under way.
pub(crate) struct Sender<T> {
    renter: Renter,
    inbox: Inbox<(u64, Result<T>)>,
    arrived: BTreeMap<u64, T>,
    started: u64,
    finished: u64,
    cancel: Cancel,
}

type Conclude = Box<dyn FnOnce(Result<Vec<Placed>>) + Send>;

/// The sectors of one chunk, on their way.
struct Shipment {
    renter: Renter,
    cancel: Cancel,
    file_bytes: u64,
    sectors: u64,
    state: Mutex<Tally>,
}

struct Tally {
    placed: Vec<Placed>,
    failures: Vec<HostError>,
    /// Freed together, so that the next chunk finds the very buffers it needs, and the allocator
    /// is left no holes.
    sent: Vec<Sealed>,
    waiting: usize,
    conclude: Option<Conclude>,
}

impl<T: Send + 'static> Sender<T> {
    pub fn new(renter: &Renter) -> Self {
        let (inbox, cancel) = (Inbox::new(&renter.cancel), renter.cancel.child());
        let arrived = BTreeMap::new();
        Self { renter: renter.clone(), inbox, arrived, started: 0, finished: 0, cancel }
    }

    /// Runs `seal` on the pool and sends what it gives. Once all is committed, `conclude` makes
    /// the result, without waiting for the caller. `file_bytes` is for the progress callback.
    pub fn start<C: Send + 'static>(
        &mut self,
        file_bytes: u64,
        seal: impl FnOnce() -> Result<(Vec<(HostKey, Sealed)>, C)> + Send + 'static,
        conclude: impl FnOnce(C, Vec<Placed>) -> Result<T> + Send + 'static,
    ) {
        let (id, deliver) = (self.started, self.inbox.address());
        let (renter, cancel) = (self.renter.clone(), self.cancel.clone());
        self.started += 1;
        self.renter.engine.pool.spawn_fifo(move || match seal() {
            Ok((sectors, context)) => {
                let conclude = move |placed: Result<_>| {
                    deliver((id, placed.and_then(|placed| conclude(context, placed))));
                };
                Shipment::send(renter, cancel, sectors, file_bytes, Box::new(conclude));
            }
            Err(error) => deliver((id, Err(error))),
        });
    }

    /// The result of the oldest shipment, or `None` if there is none, or if it is still under way
    /// and `wait` is false. The failure of any shipment is reported at once.
    pub fn finish(&mut self, wait: bool) -> Result<Option<T>> {
        loop {
            if let Some(result) = self.arrived.remove(&self.finished) {
                self.finished += 1;
                return Ok(Some(result));
            }
            let message = if wait && self.finished < self.started {
                Some(self.inbox.receive()?)
            } else {
                self.inbox.receive_within(Duration::ZERO)?
            };
            let Some((id, result)) = message else { return Ok(None) };
            self.arrived.insert(id, result?);
        }
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        self.cancel.cancel();
    }
}

impl Shipment {
    fn send(
        renter: Renter,
        cancel: Cancel,
        sectors: Vec<(HostKey, Sealed)>,
        file_bytes: u64,
        conclude: Conclude,
    ) {
        if sectors.is_empty() {
            return conclude(Ok(Vec::new()));
        }
        let place = |(host, sealed): &(HostKey, Sealed)| Placed {
            host: *host,
            root: sealed.sector().root(),
        };
        let state = Mutex::new(Tally {
            placed: sectors.iter().map(place).collect(),
            failures: Vec::new(),
            sent: Vec::new(),
            waiting: sectors.len(),
            conclude: Some(conclude),
        });
        let shipment =
            Arc::new(Self { renter, cancel, file_bytes, sectors: sectors.len() as u64, state });
        for (index, (host, sealed)) in sectors.into_iter().enumerate() {
            shipment.dispatch(index, host, sealed);
        }
    }

    fn dispatch(self: &Arc<Self>, index: usize, host: HostKey, sealed: Sealed) {
        let shipment = Arc::clone(self);
        match self.renter.engine.peer(host) {
            Ok(peer) => peer.call(
                &self.cancel,
                sealed,
                |host, sealed, deadline| store(host, sealed.sector(), deadline),
                move |sealed, result| {
                    lock(&shipment.state).sent.push(sealed);
                    shipment.settle(index, result);
                },
            ),
            Err(unlisted) => self.settle(index, Err(unlisted)),
        }
    }

    fn settle(&self, index: usize, result: Result<(), HostError>) {
        if result.is_ok() {
            let [before, after] =
                [index, index + 1].map(|k| self.file_bytes * k as u64 / self.sectors);
            self.renter.report(Event::Advanced(after - before));
        }
        let mut tally = lock(&self.state);
        tally.failures.extend(result.err());
        tally.waiting -= 1;
        if tally.waiting > 0 {
            return;
        }
        let (placed, failures) = (mem::take(&mut tally.placed), mem::take(&mut tally.failures));
        let Some(conclude) = tally.conclude.take() else { return };
        tally.sent.clear();
        drop(tally);
        conclude(if failures.is_empty() { Ok(placed) } else { Err(Error::NotStored { failures }) });
    }
}

/// Puts and commits one sector. Both can be repeated, so a dropped connection is dialled again.
fn store(host: &dyn Host, sector: &Sector, deadline: &Deadline) -> Result<(), HostError> {
    let mut pauses = REDIAL_AFTER.into_iter();
    loop {
        let result =
            host.put(sector, deadline).and_then(|()| host.commit(&[sector.root()], deadline));
        let dropped =
            matches!(result.as_ref().map_err(HostError::kind), Err(HostErrorKind::Unreachable(_)));
        if !dropped || pauses.next().is_none_or(|pause| deadline.sleep(pause).is_err()) {
            return result;
        }
    }
}
