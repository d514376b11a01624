//! Times contestants in alternating rounds, so that a noisy machine slows all alike.

use std::hint::black_box;
use std::time::{Duration, Instant};

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use rustix::time::{ClockId, clock_gettime};

/// What one side spent in one round, and a digest of what it made.
#[derive(Clone, Copy)]
pub struct Round {
    pub cost: f64,
    pub digest: u64,
}

impl From<f64> for Round {
    fn from(cost: f64) -> Self {
        Self { cost, digest: 0 }
    }
}

pub type Contestant<'a> = (&'static str, Box<dyn FnMut() -> Round + 'a>);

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
    /// Our cost and theirs, for each round.
    pub fn of(name: &str, peer: &'static str, unit: &'static str, costs: &[(f64, f64)]) -> Self {
        Self {
            name: name.to_owned(),
            peer,
            unit,
            ours: sorted(costs.iter().map(|cost| cost.0))[costs.len() / 2],
            theirs: sorted(costs.iter().map(|cost| cost.1))[costs.len() / 2],
            ratios: sorted(costs.iter().map(|(ours, theirs)| theirs / ours)),
        }
    }

    /// Runs all sides in turn, `rounds` times after a warm-up, and keeps the peer that does best.
    pub fn race<'a>(
        name: &str,
        rounds: usize,
        ours: impl FnMut() -> Round + 'a,
        mut peers: Vec<Contestant<'a>>,
    ) -> Self {
        peers.insert(0, ("us", Box::new(ours)));
        // Reading this leaves the caches with nothing of the last side's, to use or to write back.
        let ballast = vec![1_u8; 96 << 20];
        let mut costs = vec![Vec::new(); peers.len()];
        for round in 0..=rounds {
            let mut expected = None;
            let others = peers.len() - 1;
            for turn in [0].into_iter().chain((0..others).map(|peer| 1 + (peer + round) % others)) {
                let ((side, run), costs) = (&mut peers[turn], &mut costs[turn]);
                black_box(black_box(&ballast).iter().step_by(64).fold(0, |sum, byte| sum ^ byte));
                let Round { cost, digest } = run();
                assert_eq!(
                    digest,
                    *expected.get_or_insert(digest),
                    "{name}: {side} has another result"
                );
                costs.push(cost);
            }
        }
        let against = |peer: usize| {
            let pairs = costs[0].iter().copied().zip(costs[peer].iter().copied());
            Self::of(name, peers[peer].0, "s", &Vec::from_iter(pairs.skip(1)))
        };
        (1..peers.len())
            .map(against)
            .min_by(|a, b| a.quartile(2).total_cmp(&b.quartile(2)))
            .expect("there is a peer")
    }

    pub fn duel<'a, R: Into<Round>>(
        name: &str,
        peer: &'static str,
        rounds: usize,
        mut ours: impl FnMut() -> R + 'a,
        mut theirs: impl FnMut() -> R + 'a,
    ) -> Self {
        Self::race(
            name,
            rounds,
            move || ours().into(),
            vec![(peer, Box::new(move || theirs().into()))],
        )
    }

    /// Shows the seconds of a round over `bytes` of input as a speed.
    pub fn into_speed(self, bytes: usize) -> Self {
        let speed = |seconds: f64| bytes as f64 / seconds / 1e6;
        Self { unit: "MB/s", ours: speed(self.ours), theirs: speed(self.theirs), ..self }
    }

    /// Shows the seconds of a round of `calls` as the time of one.
    pub fn into_time_of_each(self, calls: usize) -> Self {
        let each = |seconds: f64| seconds * 1e6 / calls as f64;
        Self { unit: "µs", ours: each(self.ours), theirs: each(self.theirs), ..self }
    }

    /// The ratio at a quarter (1), half (2) or three quarters (3) of the rounds.
    pub fn quartile(&self, which: usize) -> f64 {
        self.ratios[(self.ratios.len() * which - 1) / 4]
    }
}

/// CPU seconds of the whole process, so that helper threads are counted too.
pub fn cpu_time(work: impl FnOnce()) -> f64 {
    let now = || Duration::try_from(clock_gettime(ClockId::ProcessCPUTime)).unwrap_or_default();
    let start = now();
    work();
    (now() - start).as_secs_f64()
}

/// CPU seconds, in user and kernel mode, of the programs that `work` waits for.
pub fn cpu_time_of_children(work: impl FnOnce()) -> f64 {
    let ticks = || -> f64 {
        let status = std::fs::read_to_string("/proc/self/stat").expect("this is Linux");
        status.split(' ').skip(15).take(2).flat_map(str::parse::<f64>).sum()
    };
    let start = ticks();
    work();
    (ticks() - start) / 100.0
}

/// Seconds on the clock.
pub fn wall_time(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

/// A figure in the status of a process, such as `VmHWM`, in MiB.
pub fn memory(process: impl std::fmt::Display, field: &str) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))?;
    line.trim_end_matches("kB").trim().parse().ok().map(|kib: f64| kib / 1024.0)
}

/// Confines `work`, and the threads and programs that it starts, to so many cores.
pub fn on_cores<T>(count: usize, work: impl FnOnce() -> T) -> T {
    let (all, mut some) = (sched_getaffinity(None).expect("this is Linux"), CpuSet::new());
    (0..CpuSet::MAX_CPU)
        .filter(|core| all.is_set(*core))
        .take(count)
        .for_each(|core| some.set(core));
    sched_setaffinity(None, &some).expect("the cores are ours");
    let result = work();
    sched_setaffinity(None, &all).expect("the cores are ours");
    result
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values
}
