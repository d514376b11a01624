//! Times two contestants in alternating rounds, so that a noisy machine slows both alike.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// One line of the table.
#[derive(Debug)]
pub struct Row {
    pub name: String,
    pub peer: &'static str,
    pub unit: &'static str,
    pub ours: f64,
    pub theirs: f64,
    /// One for each round, ascending. Above 1, we did better.
    pub ratios: Vec<f64>,
}

impl Row {
    /// Runs both sides `rounds` times after a warm-up. Each returns the cost of its round.
    pub fn alternate(
        name: &str,
        peer: &'static str,
        unit: &'static str,
        rounds: usize,
        mut ours: impl FnMut() -> f64,
        mut theirs: impl FnMut() -> f64,
    ) -> Self {
        ours();
        theirs();
        let costs: Vec<(f64, f64)> = (0..rounds)
            .map(|round| {
                if round % 2 == 0 {
                    (ours(), theirs())
                } else {
                    let first = theirs();
                    (ours(), first)
                }
            })
            .collect();
        Self {
            name: name.to_owned(),
            peer,
            unit,
            ours: sorted(costs.iter().map(|cost| cost.0))[rounds / 2],
            theirs: sorted(costs.iter().map(|cost| cost.1))[rounds / 2],
            ratios: sorted(costs.iter().map(|(ours, theirs)| theirs / ours)),
        }
    }

    /// Compares the CPU time that each side takes over `bytes` of input, reported in MB/s.
    pub fn throughput(
        name: &str,
        peer: &'static str,
        bytes: usize,
        rounds: usize,
        mut ours: impl FnMut(),
        mut theirs: impl FnMut(),
    ) -> Self {
        let ours = || cpu_time(&mut ours).as_secs_f64();
        let theirs = || cpu_time(&mut theirs).as_secs_f64();
        let mut row = Self::alternate(name, peer, "MB/s", rounds, ours, theirs);
        row.ours = bytes as f64 / row.ours / 1e6;
        row.theirs = bytes as f64 / row.theirs / 1e6;
        row
    }

    /// The ratio at a quarter (1), half (2) or three quarters (3) of the rounds.
    pub fn quartile(&self, which: usize) -> f64 {
        self.ratios[(self.ratios.len() - 1) * which / 4]
    }
}

/// CPU time of the whole process, so that a peer's helper threads are counted too.
pub fn cpu_time(work: impl FnOnce()) -> Duration {
    let now = || Duration::try_from(clock_gettime(ClockId::ProcessCPUTime)).unwrap_or_default();
    let start = now();
    work();
    now() - start
}

/// Seconds on the clock.
pub fn wall_time(work: impl FnOnce()) -> f64 {
    let start = std::time::Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

/// By how many MiB `work` raises the resident memory at its peak. Needs Linux.
pub fn peak_memory(work: impl FnOnce()) -> f64 {
    let read = |name: &str| -> f64 {
        let status = std::fs::read_to_string("/proc/self/status").expect("this is Linux");
        let line =
            status.lines().find_map(|line| line.strip_prefix(name)).expect("it has the field");
        line.trim_end_matches("kB").trim().parse::<f64>().expect("it is a number") / 1024.0
    };
    std::fs::write("/proc/self/clear_refs", "5").expect("the peak can be reset");
    let before = read("RssAnon:") + read("RssFile:");
    work();
    read("VmHWM:") - before
}

/// Runs `work` where a peer that uses rayon finds a single thread.
pub fn on_one_core<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build();
    pool.expect("a thread can be started").install(work)
}

/// The same incompressible bytes in every run.
pub fn seeded_bytes(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values
}
