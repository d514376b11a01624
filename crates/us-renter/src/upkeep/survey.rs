//! Asks hosts to prove parts of their sectors, once for each sector however many files share it.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use us_formats::{HostKey, SectorRoot};
use us_hostproto::{HostError, HostErrorKind, SegmentRange};

use crate::engine::{Fetcher, Piece, Placed, Undecrypted, Want};
use crate::{Error, Event, Renter, Result, random};

/// How long a host may leave all of its samples unanswered.
const PATIENCE: Duration = Duration::from_secs(30);

/// The segments that files use. Ordered by root, which takes the hosts in turn.
#[derive(Default)]
pub(super) struct Survey(BTreeMap<(SectorRoot, HostKey), Vec<Range<u32>>>);

/// The sectors that were not proven, each with its cause.
pub(super) type Findings = HashMap<Placed, HostError>;

/// Whether a failure is that of one sector, and not of its whole host.
pub(super) fn is_about_the_sector(error: &HostError) -> bool {
    matches!(error.kind(), HostErrorKind::MissingSector(_) | HostErrorKind::BadProof)
}

impl Survey {
    pub fn add_piece(&mut self, &Piece { host, root, range, .. }: &Piece) -> Placed {
        let segments = range.first()..range.first() + range.count();
        let ranges = self.0.entry((root, host)).or_default();
        match ranges.last_mut().filter(|last| last.end == segments.start) {
            Some(last) => last.end = segments.end,
            None => ranges.push(segments),
        }
        Placed { host, root }
    }

    /// Reads so many random segments of each sector, or with `None` all that is used.
    pub fn run(self, renter: &Renter, samples: Option<u32>) -> Result<Findings> {
        let mut probes = Vec::new();
        for ((root, host), ranges) in self.0 {
            let ranges = samples.map_or_else(
                || Ok(merged(ranges.clone())),
                |count| sample(&merged(ranges.clone()), count),
            )?;
            let ranges = ranges
                .into_iter()
                .filter_map(|range| SegmentRange::new(range.start, range.end - range.start));
            probes.extend(ranges.map(|range| (Placed { host, root }, range)));
        }
        renter
            .report(Event::Expected(probes.iter().map(|(_, range)| range.byte_len() as u64).sum()));

        let (asked, down) = (RefCell::new(VecDeque::new()), RefCell::new(HashMap::new()));
        let worth_asking =
            probes.iter().filter(|(placed, _)| !down.borrow().contains_key(&placed.host));
        let wants = worth_asking.map(|&(placed @ Placed { host, root }, range)| {
            asked.borrow_mut().push_back((placed, range));
            Want {
                needed: 1,
                pieces: vec![Piece { row: 0, host, root, range, cipher: Arc::new(Undecrypted) }],
            }
        });
        let patience = if samples.is_some() {
            PATIENCE.min(renter.engine.timeout)
        } else {
            renter.engine.timeout
        };
        let mut findings = Findings::new();
        for outcome in Fetcher::new(&renter.silent()).giving_up_after(patience).stream(wants) {
            let Some((placed, range)) = asked.borrow_mut().pop_front() else { break };
            renter.report(Event::Advanced(range.byte_len() as u64));
            let failures = match outcome {
                Ok(_) => continue,
                Err(Error::Unavailable { failures, .. }) => failures,
                Err(other) => return Err(other),
            };
            for error in failures {
                if matches!(error.kind(), HostErrorKind::Unreachable(_) | HostErrorKind::TimedOut) {
                    down.borrow_mut().insert(placed.host, error.clone());
                }
                findings.insert(placed, error);
            }
        }
        for (placed, _) in &probes {
            if let Some(error) = down.borrow().get(&placed.host) {
                findings.entry(*placed).or_insert_with(|| error.clone());
            }
        }
        Ok(findings)
    }
}

fn merged(mut ranges: Vec<Range<u32>>) -> Vec<Range<u32>> {
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let touches = next.start <= last.end;
        if touches {
            last.end = last.end.max(next.end);
        }
        touches
    });
    ranges
}

/// Single segments of `ranges`, which a host cannot foresee. If there are few, all of them.
fn sample(ranges: &[Range<u32>], count: u32) -> Result<Vec<Range<u32>>> {
    let total: u32 = ranges.iter().map(|range| range.end - range.start).sum();
    if total <= count.saturating_mul(64) && ranges.len() <= count as usize {
        return Ok(ranges.to_vec());
    }
    let mut dice = vec![[0; 4]; count.min(total) as usize];
    random::fill(dice.as_flattened_mut())?;
    let pick =
        |die| ranges.iter().cloned().flatten().nth((u32::from_le_bytes(die) % total) as usize);
    Ok(dice.into_iter().filter_map(pick).map(|segment| segment..segment + 1).collect())
}
