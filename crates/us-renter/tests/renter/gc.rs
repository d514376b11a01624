//! Garbage collection.

use std::fs;

use us_renter::{Error, GcOptions, GcPlan, Result, Store};

use crate::common::{Site, code, testdata};

fn site(names: &[&str]) -> Site {
    let site = Site::new(2);
    for name in names {
        site.write(name, name);
        assert_eq!(site.upload(name, &format!("{name}.usa"), &code(1, 2)).unwrap().files(), 1);
    }
    site
}

fn plan(site: &Site, folder: &str) -> Result<GcPlan> {
    site.renter().plan_gc(site.path(folder), &GcOptions::new())
}

#[test]
fn only_what_has_left_this_folder_is_taken() {
    let site = site(&["a/kept", "a/renamed", "a/sub/gone", "b/gone"]);
    site.renter().upload(&b"for no folder"[..], &code(1, 2)).unwrap();
    site.network.renter().upload(&b"past the ledger"[..], &code(1, 2)).unwrap();
    fs::rename(site.path("a/renamed.usa"), site.path("a/sub/any name")).unwrap();
    ["a/sub/gone.usa", "b/gone.usa"]
        .iter()
        .for_each(|name| fs::remove_file(site.path(name)).unwrap());

    let found = plan(&site, "a").unwrap();
    assert_eq!(found.files(), [site.path("a").canonicalize().unwrap().join("sub/gone.usa")]);
    assert_eq!((found.sectors().count(), site.sectors(0).len()), (2, 6));
    assert_eq!(site.renter().collect_garbage(&found).unwrap(), 2);

    let wide =
        site.renter().plan_gc(site.path("a"), &GcOptions::new().include_unknown(true)).unwrap();
    assert_eq!((wide.sectors().count(), wide.unknown()), (2, 2));
    assert_eq!(site.fetch("a/sub/any name"), b"a/renamed");
}

#[test]
fn a_shared_sector_stays_while_any_file_needs_it_and_a_stale_plan_takes_nothing() {
    let site = Site::new(2);
    ["in/a", "in/b"].iter().for_each(|name| site.write(name, name));
    assert_eq!(site.upload("in", "out", &code(1, 2)).unwrap().files(), 2);
    fs::remove_file(site.path("out/a.usa")).unwrap();
    assert_eq!(plan(&site, "out").unwrap().sectors().count(), 0);
    fs::rename(site.path("out/b.usa"), site.path("aside")).unwrap();
    let stale =
        site.renter().plan_gc(site.path("out"), &GcOptions::new().allow_empty(true)).unwrap();
    fs::rename(site.path("aside"), site.path("out/b.usa")).unwrap();
    assert_eq!((stale.sectors().count(), site.renter().collect_garbage(&stale).unwrap()), (2, 0));
}

#[test]
fn an_incomplete_view_is_refused() {
    let site = site(&["a/file"]);
    fs::create_dir(site.path("empty")).unwrap();
    assert!(matches!(plan(&site, "missing").unwrap_err().cause(), Error::Io(_)));
    assert!(matches!(plan(&site, "empty").unwrap_err().cause(), Error::NoMetafiles));
    let whole = fs::read(site.path("a/file.usa")).unwrap();
    let damaged = fs::read(testdata("us/metafiles/v2-damaged-by-overwrite/file.usa")).unwrap();
    for content in [&whole[..whole.len() - 1], b"", &damaged] {
        site.write("a/bad.usa", content);
        assert!(plan(&site, "a").unwrap_err().path().unwrap().ends_with("bad.usa"));
    }
    fs::remove_file(site.path("a/bad.usa")).unwrap();
    assert_eq!(plan(&site, "a").unwrap().sectors().count(), 0);
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink(site.path("empty"), site.path("a/link")).unwrap();
        assert!(plan(&site, "a").unwrap_err().to_string().contains("symlink"));
    }
}

#[test]
fn a_file_that_a_store_moved_to_another_folder_is_spared() {
    let site = site(&["s/a/kept", "s/a/moved"]);
    Store::open(&site.renter(), site.path("s"), &code(1, 2))
        .unwrap()
        .rename("a/moved", "elsewhere")
        .unwrap();
    assert_eq!(plan(&site, "s/a").unwrap().sectors().count(), 0);
}
