//! Hosts that fail, lie or lag.

use std::io::Read;
use std::thread;
use std::time::Duration;

use us_renter::hosts::Fault;
use us_renter::{Cancel, DownloadOptions, Error, Host, HostErrorKind, RenterOptions};

use crate::common::{Network, bytes, code, fetch, key, naming};

#[test]
fn any_20_of_30_hosts_may_fail_in_any_way() {
    let (network, data) = (Network::new(30), bytes(1, 3_000_000));
    let metafile = network.renter().upload(&data[..], &code(10, 30)).unwrap();
    let faults =
        [Fault::Refusing, Fault::Unreachable, Fault::Forgetful, Fault::Corrupting, Fault::Silent];
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..5 {
        network.heal();
        for host in rng.choose_multiple(0..30, 20) {
            network.fail([host], faults[rng.usize(..faults.len())]);
        }
        assert!(fetch(&network.renter(), &metafile).unwrap() == data);
    }
}

#[test]
fn a_lying_host_is_passed_over_and_named_once() {
    let (network, data) = (Network::new(3), bytes(2, 9_000_000));
    let metafile = network.renter().upload(&data[..], &code(2, 3)).unwrap();
    network.fail([1], Fault::Corrupting);
    let (renter, named) = naming(&network.renter());
    assert!(fetch(&renter, metafile).unwrap() == data);
    assert_eq!(*named.lock().unwrap(), [key(1)]);
}

#[test]
fn one_failure_too_many_lists_each_cause_and_leaves_no_file() {
    let network = Network::new(30);
    let metafile = network.renter().upload(&bytes(3, 100_000)[..], &code(10, 30)).unwrap();
    network.fail(0..7, Fault::Corrupting);
    network.fail(7..14, Fault::Forgetful);
    network.fail(23..30, Fault::Unreachable);
    let folder = tempfile::tempdir().unwrap();
    let target = folder.path().join("out");
    let error =
        network.renter().download_to(metafile, target, &DownloadOptions::new()).unwrap_err();
    assert!(matches!(error.cause(), Error::Unavailable { needed: 10, found: 9, .. }), "{error}");
    let failures = error.host_failures();
    assert_eq!(failures.len(), 21);
    assert_eq!(*failures[0].kind(), HostErrorKind::BadProof);
    assert!(matches!(failures[7].kind(), HostErrorKind::MissingSector(_)));
    assert!(matches!(failures[20].kind(), HostErrorKind::Unreachable(_)));
    assert!(failures.iter().all(|failure| error.to_string().contains(&failure.to_string())));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_read_that_failed_can_be_tried_again() {
    let (network, data) = (Network::new(2), bytes(4, 5000));
    let renter = network.renter();
    let mut download = renter.download(renter.upload(&data[..], &code(2, 2)).unwrap()).unwrap();
    network.fail([0], Fault::Refusing);
    let mut read = Vec::new();
    let error = download.read_to_end(&mut read).unwrap_err();
    assert!(matches!(error.downcast::<Error>(), Ok(Error::Unavailable { .. })));
    network.heal();
    download.read_to_end(&mut read).unwrap();
    assert_eq!(read, data);
}

#[test]
fn an_upload_names_the_hosts_that_did_not_store() {
    let network = Network::new(4);
    network.fail([1], Fault::Refusing);
    network.fail([3], Fault::Silent);
    let renter = network.renter_with(&RenterOptions::new().timeout(Duration::from_secs(1)));
    let error = renter.upload(&b"data"[..], &code(2, 4)).unwrap_err();
    let named: Vec<_> = error.host_failures().iter().map(|failure| failure.host()).collect();
    assert_eq!(named, [key(1), key(3)]);
    assert_eq!(*error.host_failures()[1].kind(), HostErrorKind::TimedOut);
}

#[test]
fn cancelling_frees_a_caller_who_waits_on_silent_hosts() {
    let network = Network::new(2);
    let metafile = network.renter().upload(&b"data"[..], &code(1, 2)).unwrap();
    network.fail(0..2, Fault::Silent);
    let cancel = Cancel::new();
    let renter =
        network.renter_with(&RenterOptions::new().timeout(Duration::MAX)).with_cancel(&cancel);
    thread::scope(|scope| {
        let upload = scope.spawn(|| renter.upload(&b"more"[..], &code(1, 2)).map(drop));
        let download = scope.spawn(|| fetch(&renter, metafile).map(drop));
        thread::sleep(Duration::from_millis(30));
        cancel.cancel();
        for call in [upload, download] {
            assert!(matches!(call.join().unwrap(), Err(Error::Cancelled)));
        }
    });
}

#[test]
fn a_host_listed_twice_is_refused() {
    let host = Network::new(1).hosts.remove(0);
    let twice = us_renter::Renter::new([host.clone(), host.clone()]);
    assert!(matches!(twice, Err(Error::DuplicateHost(key)) if key == host.key()));
}
