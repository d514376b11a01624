//! One host as the engine sees it: calls that run in the background, and a record of its speed.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use us_hostproto::{Cancel, Deadline, Host, HostError, HostErrorKind};

use super::lanes::Lanes;
use super::pace::Pace;

pub(super) struct Peer {
    host: Arc<dyn Host>,
    lanes: Lanes,
    timeout: Duration,
    pub pace: Arc<Pace>,
}

impl Peer {
    pub fn new(host: Arc<dyn Host>, timeout: Duration) -> Self {
        Self { lanes: Lanes::new(host.concurrency()), host, timeout, pace: Arc::default() }
    }

    /// Runs `work` on one of the host's threads, and then `done`, whatever happens.
    ///
    /// `cargo` travels beside the call, so that it comes back from a failed one too.
    pub fn call<C: Send + 'static, T>(
        &self,
        cancel: &Cancel,
        mut cargo: C,
        work: impl FnOnce(&dyn Host, &mut C, &Deadline) -> Result<T, HostError> + Send + 'static,
        done: impl FnOnce(C, Result<T, HostError>) + Send + 'static,
    ) {
        let (host, timeout, cancel) = (Arc::clone(&self.host), self.timeout, cancel.clone());
        self.lanes.submit(cancel.clone(), move || {
            let deadline = Deadline::after(timeout).with_cancel(cancel);
            let fail = |kind| HostError::new(host.key(), kind);
            let result = deadline.check().map_err(fail).and_then(|()| {
                catch_unwind(AssertUnwindSafe(|| work(&*host, &mut cargo, &deadline)))
                    .unwrap_or_else(|_| Err(fail(HostErrorKind::Refused("it panicked".into()))))
            });
            // The caller may drop its renter next, and expect the host's files to be closed.
            drop(host);
            done(cargo, result);
        });
    }
}
