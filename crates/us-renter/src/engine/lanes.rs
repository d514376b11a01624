//! The threads that wait on one host. They start when there is work and end when there is none.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use us_hostproto::Cancel;

use super::lock;

const IDLE_LIFETIME: Duration = Duration::from_secs(5);

pub(super) struct Lanes(Arc<Shared>);

struct Shared {
    limit: usize,
    state: Mutex<State>,
    queued: Condvar,
}

#[derive(Default)]
struct State {
    jobs: VecDeque<Job>,
    threads: usize,
    idle: usize,
    closed: bool,
}

struct Job {
    cancel: Cancel,
    run: Box<dyn FnOnce() + Send>,
}

impl Lanes {
    pub fn new(limit: usize) -> Self {
        let limit = limit.max(1);
        Self(Arc::new(Shared { limit, state: Mutex::default(), queued: Condvar::new() }))
    }

    /// Runs the job exactly once. It must return at once if `cancel` is cancelled by then.
    pub fn submit(&self, cancel: Cancel, run: impl FnOnce() + Send + 'static) {
        let mut state = lock(&self.0.state);
        // Behind a stuck host, cancelled jobs would pile up with their buffers.
        let mut run_here = Vec::new();
        while let Some(job) = state.jobs.pop_front_if(|job| job.cancel.is_cancelled()) {
            run_here.push(job);
        }
        state.jobs.push_back(Job { cancel, run: Box::new(run) });
        if state.jobs.len() > state.idle && state.threads < self.0.limit {
            let shared = Arc::clone(&self.0);
            match thread::Builder::new().name("us-host".into()).spawn(move || shared.work()) {
                Ok(_) => state.threads += 1,
                Err(_) if state.threads == 0 => run_here.extend(state.jobs.drain(..)),
                Err(_) => {}
            }
        }
        drop(state);
        self.0.queued.notify_one();
        run_here.into_iter().for_each(|job| (job.run)());
    }
}

impl Drop for Lanes {
    fn drop(&mut self) {
        lock(&self.0.state).closed = true;
        self.0.queued.notify_all();
    }
}

impl Shared {
    fn work(&self) {
        while let Some(job) = self.next_job() {
            (job.run)();
        }
    }

    fn next_job(&self) -> Option<Job> {
        let mut state = lock(&self.state);
        state.idle += 1;
        let nothing_to_do = |state: &mut State| state.jobs.is_empty() && !state.closed;
        let waited = self.queued.wait_timeout_while(state, IDLE_LIFETIME, nothing_to_do);
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        state.idle -= 1;
        let job = state.jobs.pop_front();
        if job.is_none() {
            state.threads -= 1;
        }
        job
    }
}
