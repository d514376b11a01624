//! One bound on the memory of all transfers, and buffers that are used again.

use std::collections::VecDeque;
use std::mem;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use us_hostproto::Cancel;

use super::lock;
use crate::{Error, Result};

/// Smaller buffers come cheaply from the allocator; larger ones would be faulted in anew.
const SMALLEST_KEPT: usize = 128 << 10;

/// What memory is held for.
///
/// A request that does not fit still goes ahead when nothing else is held for its purpose. So it
/// only ever waits for work of its own kind, which ends by itself, and nothing can deadlock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// On its way to hosts.
    Sending,
    /// Being fetched for a caller who waits.
    Fetching,
    /// Being rebuilt, from what is fetched meanwhile.
    Mending,
    /// Kept until the caller comes back, which may be never. Nobody waits for this.
    Parked,
}

#[derive(Clone)]
pub(crate) struct Budget(Arc<Shared>);

struct Shared {
    limit: usize,
    state: Mutex<State>,
    freed: Condvar,
}

#[derive(Default)]
struct State {
    held: [usize; 4],
    idle_buffers: VecDeque<Vec<u8>>,
}

impl State {
    fn total(&self) -> usize {
        self.held.iter().sum()
    }
}

impl Budget {
    pub fn new(limit: usize) -> Self {
        Self(Arc::new(Shared { limit, state: Mutex::default(), freed: Condvar::new() }))
    }

    pub fn limit(&self) -> usize {
        self.0.limit
    }

    /// Waits until `bytes` are free.
    pub fn reserve(&self, purpose: Purpose, bytes: usize, cancel: &Cancel) -> Result<Lease> {
        let shared = Arc::clone(&self.0);
        let _wake = cancel.on_cancel(move || {
            let _waiter_is_asleep = lock(&shared.state);
            shared.freed.notify_all();
        });
        let mut state = lock(&self.0.state);
        while !cancel.is_cancelled() {
            if state.held[purpose as usize] == 0 || state.total() + bytes <= self.0.limit {
                return Ok(self.lease(&mut state, purpose, bytes));
            }
            state = self.0.freed.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        Err(Error::Cancelled)
    }

    /// Memory for reading ahead, which together gets half of the budget at most.
    pub fn try_park(&self, bytes: usize) -> Option<Lease> {
        let mut state = lock(&self.0.state);
        let fits = state.total() + bytes <= self.0.limit
            && state.held[Purpose::Parked as usize] + bytes <= self.0.limit / 2;
        fits.then(|| self.lease(&mut state, Purpose::Parked, bytes))
    }

    /// A buffer for which the caller holds a lease already.
    pub fn prepaid(&self, len: usize) -> Buffer {
        Buffer {
            bytes: self.allocate(len),
            lease: Lease { budget: self.clone(), purpose: Purpose::Mending, bytes: 0 },
        }
    }

    fn lease(&self, state: &mut State, purpose: Purpose, bytes: usize) -> Lease {
        state.held[purpose as usize] += bytes;
        Lease { budget: self.clone(), purpose, bytes }
    }

    fn allocate(&self, len: usize) -> Vec<u8> {
        if len >= SMALLEST_KEPT {
            let idle = &mut lock(&self.0.state).idle_buffers;
            let found = idle.iter().rposition(|buffer| buffer.len() == len);
            if let Some(buffer) = found.and_then(|index| idle.remove(index)) {
                return buffer;
            }
            // Making room first keeps idle buffers from ever raising the peak.
            let mut freed = 0;
            while freed < len {
                let Some(oldest) = idle.pop_front() else { break };
                freed += oldest.len();
            }
        }
        vec![0; len]
    }
}

/// A share of the budget, given back when dropped.
pub(crate) struct Lease {
    budget: Budget,
    purpose: Purpose,
    bytes: usize,
}

impl Lease {
    /// Turns `len` bytes of the lease into a buffer, which may hold anything.
    ///
    /// What the lease lacks is added without waiting: work that has begun must be able to end.
    pub fn buffer(&mut self, len: usize) -> Buffer {
        let covered = len.min(self.bytes);
        self.bytes -= covered;
        if covered < len {
            lock(&self.budget.0.state).held[self.purpose as usize] += len - covered;
        }
        let lease = Self { budget: self.budget.clone(), purpose: self.purpose, bytes: len };
        Buffer { bytes: self.budget.allocate(len), lease }
    }

    /// Gives back all but `bytes`.
    pub fn shrink_to(&mut self, bytes: usize) {
        let surplus = self.bytes.saturating_sub(bytes);
        if surplus == 0 {
            return;
        }
        self.bytes -= surplus;
        let mut state = lock(&self.budget.0.state);
        state.held[self.purpose as usize] -= surplus;
        if state.total() == 0 {
            state.idle_buffers.clear();
        }
        self.budget.0.freed.notify_all();
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

/// Bytes that count against the budget for as long as they live, on whatever thread.
pub(crate) struct Buffer {
    bytes: Vec<u8>,
    lease: Lease,
}

impl Buffer {
    /// Marks the buffer as waiting for the caller, so that no other transfer waits for it.
    pub fn park(&mut self) {
        let Lease { budget, purpose, bytes } = &mut self.lease;
        if *purpose != Purpose::Parked {
            let mut state = lock(&budget.0.state);
            state.held[mem::replace(purpose, Purpose::Parked) as usize] -= *bytes;
            state.held[Purpose::Parked as usize] += *bytes;
            budget.0.freed.notify_all();
        }
    }

    /// Exchanges the bytes for `other`, to lend them to a type that owns its `Vec`.
    pub fn swap(&mut self, other: Vec<u8>) -> Vec<u8> {
        mem::replace(&mut self.bytes, other)
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if self.bytes.len() >= SMALLEST_KEPT {
            lock(&self.lease.budget.0.state).idle_buffers.push_back(mem::take(&mut self.bytes));
        }
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
    use std::thread;

    use super::*;

    #[test]
    fn many_threads_stay_within_the_limit() {
        let (budget, cancel) = (Budget::new(1000), Cancel::new());
        let (held, peak) = (AtomicUsize::new(0), AtomicUsize::new(0));
        thread::scope(|scope| {
            for _ in 0..64 {
                scope.spawn(|| {
                    let _lease = budget.reserve(Purpose::Sending, 300, &cancel).unwrap();
                    peak.fetch_max(held.fetch_add(300, SeqCst) + 300, SeqCst);
                    thread::yield_now();
                    held.fetch_sub(300, SeqCst);
                });
            }
        });
        assert!(peak.into_inner() <= 900);
        assert_eq!(lock(&budget.0.state).total(), 0);
    }

    #[test]
    fn nothing_waits_for_memory_held_for_another_purpose() {
        let (budget, cancel) = (Budget::new(100), Cancel::new());
        let _upload = budget.reserve(Purpose::Sending, 500, &cancel).unwrap();
        let mut read = budget.reserve(Purpose::Fetching, 50, &cancel).unwrap().buffer(50);
        read.park();
        assert!(budget.reserve(Purpose::Fetching, 50, &cancel).is_ok());
        assert!(budget.try_park(1).is_none());
    }

    #[test]
    fn cancelling_frees_a_waiter() {
        let (budget, cancel) = (Budget::new(100), Cancel::new());
        let _first = budget.reserve(Purpose::Sending, 100, &cancel).unwrap();
        thread::scope(|scope| {
            let waiter = scope.spawn(|| budget.reserve(Purpose::Sending, 1, &cancel));
            cancel.cancel();
            assert!(matches!(waiter.join().unwrap(), Err(Error::Cancelled)));
        });
    }
}
