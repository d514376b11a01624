//! `us share` and `us keys`, and links in the other commands.

use crate::common::{Sandbox, bytes};
use crate::gateway::Server;

fn share(us: &Sandbox, arguments: &str) -> String {
    us.ok(&format!("share {arguments}")).text().strip_suffix('\n').unwrap().to_owned()
}

#[test]
fn a_link_is_computed_without_hosts_and_is_taken_as_pasted() {
    let (us, data) = (Sandbox::new(), bytes(1, 5_000_000));
    us.write("in/a.bin", &data);
    let link = share(&us, "in/a.bin --dry-run");
    assert!(!us.path("home").exists());
    us.exits(1, &format!("download {link}")).says("not found, or mistyped");
    assert_eq!(share(&us, "in/a.bin"), link);
    assert_eq!(
        us.piped("share - --dry-run", &data).text().trim(),
        share(&us, "in/a.bin --bare --dry-run")
    );
    for pasted in [format!("<{link}>"), format!("\t\"{link}\"\r\n"), link[6..].into()] {
        assert!(
            us.ok(&format!("download {pasted} - --offset 3349000 --length 999")).stdout
                == data[3_349_000..][..999]
        );
    }
    us.exits(1, &format!("download {}", &link[..50])).says("cut short");
    us.exits(1, &format!("inspect {}0", &link[6..63])).says("character 58");
    let facts = us.ok(&format!("inspect {link} --json")).json();
    assert!(facts["kind"] == "link" && facts["filesize"] == 5_000_000);

    us.host_folders()[..4].iter().for_each(|host| {
        std::fs::read_dir(host)
            .unwrap()
            .for_each(|entry| drop(std::fs::remove_file(entry.unwrap().path())))
    });
    us.ok(&format!("download {link}"));
    assert!(us.read("a.bin") == data);
    assert_eq!(us.exits(1, &format!("audit {link} --json")).json()["files"][0]["tolerance"], 0);
    us.ok(&format!("repair {link}"));
    us.ok(&format!("audit {link} --full"));
    us.exits(1, "share a.bin --fanout 10+20").says("--fanout 2+4");
    us.exits(2, "share a.bin --fanout 1+100");
}

#[test]
fn keys_travel_and_their_faults_are_told_before_any_host_is_asked() {
    let (alice, bob) = (Sandbox::new(), Sandbox::new());
    alice.write("note", "secret");
    alice.ok("keys new family");
    alice.exits(1, "keys new family").says("another key");
    let [named, hidden] =
        ["", " --hide-key-id"].map(|more| share(&alice, &format!("note --key family{more}")));
    assert_eq!(named, format!("{hidden}.family"));
    bob.exits(1, &format!("download {named}")).says("\"family\", which is unknown");
    bob.exits(1, &format!("download {hidden}")).says("wrong key");
    assert!(!bob.path("home").exists());

    let key = alice.ok("keys export family").text();
    bob.write(
        "key",
        Vec::from_iter(
            format!("\u{feff} {}\r\n", key.trim()).encode_utf16().flat_map(u16::to_le_bytes),
        ),
    );
    bob.ok("keys import key");
    bob.exits(2, &format!("keys import {}", &key.trim()[7..]));
    assert_eq!(bob.ok("keys list").text(), "family\n");
    let hosts = alice.path("home/hosts.toml");
    assert_eq!(
        bob.ok(&format!("download {hidden} - --hosts {}", hosts.display())).text(),
        "secret"
    );
    assert!(!bob.ok(&format!("inspect {named}")).text().contains(&key.trim()[7..]));
}

#[test]
fn a_stranger_chooses_no_place_and_no_header() {
    let us = Sandbox::new();
    us.write("in/page", "<script>1</script>");
    for (name, saved) in [
        ("../../up", "up"),
        ("/etc/.profile", "profile"),
        ("a\r\nSet-Cookie:x.html", "a__Set-Cookie_x.html"),
    ] {
        let link = share(&us, &format!("in/page --name={name}"));
        us.ok(&format!("download {link}"));
        assert!(us.path(saved).is_file(), "{name}");
        us.exits(1, &format!("download {link}")).says("already exists");
        us.exits(2, &format!("download {link} --force"));
        let answer = Server::start(&us, "").ask(&format!("GET /{}", &link[6..]), &[]);
        assert_eq!(
            answer.header("content-disposition"),
            format!("inline; filename*=UTF-8''{saved}")
        );
        assert_eq!((answer.status, answer.header("content-security-policy")), (200, "sandbox"));
    }
    assert!(us.ok(&format!("download {}", share(&us, "in/page --name=-"))).stdout.is_empty());
}

#[test]
fn the_gateway_serves_links_by_range_and_for_ever() {
    let (us, film) = (Sandbox::new(), bytes(2, 4_000_000));
    us.write("film.mp4", &film);
    us.ok("keys new k");
    let [plain, sealed, unknown] = ["", " --key k", " --bare --dry-run"]
        .map(|more| share(&us, &format!("film.mp4{more}"))[6..].to_owned());
    let server = Server::start(&us, ".");
    for (path, cache) in [
        (plain.clone(), "public"),
        (format!("sia://{plain}/any.name"), "public"),
        (sealed.clone(), "private"),
    ] {
        let part = server.ask(&format!("GET /{path}"), &["Range: bytes=3349000-3350000"]);
        assert!(
            part.status == 206
                && part.body == film[3_349_000..=3_350_000]
                && part.header("content-type") == "video/mp4"
        );
        assert_eq!(part.header("cache-control"), format!("{cache}, max-age=31536000, immutable"));
        assert_eq!(
            server
                .ask(&format!("GET /{path}"), &[&format!("If-None-Match: {}", part.header("etag"))])
                .status,
            304
        );
    }
    let damaged =
        format!("{}{}", &sealed[..80], if sealed.as_bytes()[80] == b'2' { '3' } else { '2' });
    assert_eq!(
        [&unknown, &plain[..40], &damaged]
            .map(|path| server.ask(&format!("GET /{path}"), &[]).status),
        [404, 400, 403]
    );
}

#[test]
fn a_skyfile_directory_becomes_a_folder_and_a_site() {
    use us_renter::formats::link::Skylink;
    let (us, content) = (Sandbox::new(), "<p>hiAB");
    let metadata = r#"{"filename":"site","subfiles":{"index.html":{"len":5,"contenttype":"text/html"},
        "a/b c":{"offset":5,"len":1,"contenttype":"x\r\nSet-Cookie: y"},"../out":{"offset":6,"len":1}}}"#;
    let sizes = [content.len() as u64, metadata.len() as u64, 0].map(u64::to_le_bytes);
    let bytes = [
        &[1][..],
        sizes.as_flattened(),
        &[0; 2],
        &1_u64.to_be_bytes(),
        &[0; 64],
        metadata.as_bytes(),
        content.as_bytes(),
    ]
    .concat();
    let root = us_renter::hosts::Sector::new(bytes.clone()).unwrap().root();
    std::fs::write(us.host_folders()[3].join(root.to_hex()), bytes).unwrap();
    let link = Skylink::new(0, root).unwrap().to_base32();

    assert_eq!(us.ok(&format!("inspect {link} --json")).json()["fetch_size"], 4096);
    us.exits(1, &format!("download {link}")).says("leads out of the folder");
    assert!(
        us.read("site/index.html") == b"<p>hi"
            && us.read("site/a/b c") == b"A"
            && !us.path("out").exists()
    );
    assert_eq!(us.ok(&format!("download sia://{link}/index.html -")).text(), "<p>hi");

    let server = Server::start(&us, "");
    assert_eq!(server.ask(&format!("GET /{link}"), &[]).header("location"), format!("./{link}/"));
    let [page, part, absent] =
        ["", "a/b%20c", "absent"].map(|path| server.ask(&format!("GET /{link}/{path}"), &[]));
    assert!(page.body == b"<p>hi" && page.header("content-security-policy") == "sandbox");
    assert_eq!(
        (&part.body[..], part.header("content-type"), absent.status),
        (&b"A"[..], "application/octet-stream", 404)
    );
}

#[test]
fn a_broken_key_file_names_the_line_and_not_the_key() {
    let us = Sandbox::new();
    us.write(
        "home/keys.toml",
        format!("version = 1\r\n[keys]\r\nfamily = \"{}\r\n", "ab".repeat(32)),
    );
    assert!(!us.exits(1, "keys list").says("line 3 is not valid TOML").stderr.contains("abab"));
}
