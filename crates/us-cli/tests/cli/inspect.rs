use crate::common::{Sandbox, manifest};

#[test]
fn metafiles_give_the_values_of_the_manifest_and_keep_their_key() {
    let us = Sandbox::new();
    for case in manifest("metafiles").iter().filter(|case| case["version"] == 2) {
        let line = format!("inspect @us/{}/file.usa", case["dir"].as_str().unwrap());
        let facts = us.ok(&format!("{line} --json --show-keys")).json();
        assert_eq!(facts["kind"], "metafile");
        for name in [
            "version",
            "filesize",
            "min_shards",
            "hosts",
            "mode",
            "mod_time",
            "master_key",
            "slices_per_shard",
        ] {
            assert_eq!(facts[name], case[name], "{line}: {name}");
        }
        for flags in ["", " --json"] {
            assert!(
                !us.ok(&format!("{line}{flags}"))
                    .text()
                    .contains(case["master_key"].as_str().unwrap())
            );
        }
    }
}
