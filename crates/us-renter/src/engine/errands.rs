//! Calls that move no sector: listing, confirming and deleting, on many hosts at once.

use std::collections::{BTreeMap, HashSet};

use us_formats::{HostKey, SectorRoot};
use us_hostproto::{Deadline, Host, HostError, HostErrorKind};

use super::Placed;
use super::inbox::Inbox;
use crate::{Renter, Result};

pub(crate) type Answers<T> = BTreeMap<HostKey, Result<T, HostError>>;

/// Runs `work` on each host with what is given for it, and waits for all.
pub(crate) fn on_each<I: Send + 'static, T: Send + 'static>(
    renter: &Renter,
    inputs: impl IntoIterator<Item = (HostKey, I)>,
    work: fn(&dyn Host, &mut I, &Deadline) -> Result<T, HostError>,
) -> Result<Answers<T>> {
    let (mut inbox, mut asked) = (Inbox::new(&renter.cancel), 0);
    for (host, input) in inputs {
        let deliver = inbox.address();
        match renter.engine.peer(host) {
            Ok(peer) => {
                peer.call(&renter.cancel, input, work, move |_, answer| deliver((host, answer)))
            }
            Err(unlisted) => deliver((host, Err(unlisted))),
        }
        asked += 1;
    }
    (0..asked).map(|_| inbox.receive()).collect()
}

/// Commits `sectors` again, and gives those that their hosts still have.
pub(crate) fn confirm(renter: &Renter, sectors: HashSet<Placed>) -> Result<HashSet<Placed>> {
    let mut by_host = BTreeMap::<HostKey, Vec<SectorRoot>>::new();
    sectors
        .into_iter()
        .for_each(|Placed { host, root }| by_host.entry(host).or_default().push(root));
    let answers =
        on_each(renter, by_host, |host, roots, deadline| still_held(host, roots, deadline))?;
    let held = answers.into_iter().flat_map(|(host, roots)| {
        roots.into_iter().flatten().map(move |root| Placed { host, root })
    });
    Ok(held.collect())
}

fn still_held(
    host: &dyn Host,
    roots: &[SectorRoot],
    deadline: &Deadline,
) -> Result<Vec<SectorRoot>, HostError> {
    match host.commit(roots, deadline) {
        Ok(()) => Ok(roots.to_vec()),
        Err(error) if !matches!(error.kind(), HostErrorKind::MissingSector(_)) => Err(error),
        Err(_) if roots.len() < 2 => Ok(Vec::new()),
        Err(_) => {
            let (left, right) = roots.split_at(roots.len() / 2);
            Ok([still_held(host, left, deadline)?, still_held(host, right, deadline)?].concat())
        }
    }
}
