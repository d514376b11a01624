//! A host of your own, checked against the rules of the trait.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use us_renter::hosts::{Deadline, Proof, Sector, SegmentRange, conformance};
use us_renter::{Host, HostError, HostErrorKind, HostKey, SectorRoot};

type Sectors = HashMap<SectorRoot, Sector>;
type Reply<T> = Result<T, HostError>;

struct Shelf(Mutex<Sectors>);

impl Shelf {
    fn with<T>(
        &self,
        deadline: &Deadline,
        work: impl FnOnce(&mut Sectors) -> Result<T, HostErrorKind>,
    ) -> Reply<T> {
        let mut sectors = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let outcome = deadline.check().and_then(|()| work(&mut sectors));
        outcome.map_err(|kind| HostError::new(self.key(), kind))
    }
}

fn find(sectors: &Sectors, root: SectorRoot) -> Result<&Sector, HostErrorKind> {
    sectors.get(&root).ok_or(HostErrorKind::MissingSector(root))
}

impl Host for Shelf {
    fn key(&self) -> HostKey {
        HostKey::from_bytes([1; 32])
    }
    fn put(&self, sector: &Sector, by: &Deadline) -> Reply<()> {
        self.with(by, |all| Ok(all.insert(sector.root(), sector.clone()))).map(drop)
    }
    fn commit(&self, roots: &[SectorRoot], by: &Deadline) -> Reply<()> {
        self.with(by, |all| roots.iter().try_for_each(|root| find(all, *root).map(drop)))
    }
    fn read(&self, id: SectorRoot, at: SegmentRange, to: &mut [u8], by: &Deadline) -> Reply<Proof> {
        self.with(by, |all| find(all, id)?.read(at, to))
    }
    fn list(&self, by: &Deadline) -> Reply<Vec<SectorRoot>> {
        self.with(by, |all| Ok(all.keys().copied().collect()))
    }
    fn delete(&self, roots: &[SectorRoot], by: &Deadline) -> Reply<()> {
        self.with(by, |all| Ok(all.extract_if(|root, _| roots.contains(root)).count())).map(drop)
    }
}

fn main() -> Result<(), conformance::Violation> {
    conformance::check(&Shelf(Mutex::default())).map(|()| println!("the host conforms"))
}
