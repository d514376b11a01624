//! Writes, host faults, crashes, repairs and garbage collection, mixed by a seed.

use us_renter::hosts::Fault;
use us_renter::{GcOptions, RepairOptions};

use crate::common::Site;
use crate::store::{Model, change, contents, open};

#[test]
fn no_acknowledged_write_is_ever_lost() {
    let seeds = std::env::var("US_SOAK_SEEDS").map_or(4, |count| count.parse().unwrap());
    let (mut crashes, mut failed_syncs, mut collected) = (0, 0, 0);
    for seed in 0..seeds {
        let (site, mut rng) = (Site::new(4), fastrand::Rng::with_seed(seed));
        let (mut store, mut model) = (open(&site), Model::new());
        // Every state that the files have had since the last sync that succeeded.
        let mut history = vec![Model::new()];
        for step in 0..250 {
            let name = format!("file{}", rng.u8(..3));
            match rng.u8(..20) {
                0..=2 => match store.sync() {
                    Ok(()) => history.clear(),
                    Err(_) => failed_syncs += 1,
                },
                3..=5 => {
                    let fault =
                        [Fault::Refusing, Fault::Refusing, Fault::Corrupting][rng.usize(..3)];
                    site.network.hosts[rng.usize(..4)].fail_after(rng.u64(..4), fault);
                }
                6 => site.network.heal(),
                7 => {
                    if let Ok(plan) = site.renter().plan_gc(site.path("store"), &GcOptions::new()) {
                        collected += site.renter().collect_garbage(&plan).unwrap_or(0);
                    }
                }
                8 => {
                    drop(store);
                    crashes += 1;
                    site.network.heal();
                    site.wipe(rng.usize(..4));
                    assert!(
                        site.renter()
                            .repair_path(site.path("store"), &RepairOptions::new())
                            .unwrap()
                            .failures()
                            .is_empty()
                    );
                    assert!(site.is_healthy("store"));
                    store = open(&site);
                    model = contents(&store);
                    for name in ["file0", "file1", "file2"] {
                        assert!(
                            history.iter().any(|state| state.get(name) == model.get(name)),
                            "seed {seed}, step {step}"
                        );
                    }
                    history.clear();
                }
                // A change that needs a stripe from too many failed hosts is refused whole.
                _ => drop(change(&store, &mut model, &name, &mut rng)),
            }
            history.push(model.clone());
        }
        site.network.heal();
        assert!(contents(&store) == model, "seed {seed}");
    }
    assert!(crashes > 0 && failed_syncs > 0 && collected > 0);
}
