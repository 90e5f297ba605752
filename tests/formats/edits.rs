//! Topology edits of format 1 that need more than to be read.

use crate::harness::{Daemon, Site};

/// A protobuf field that holds bytes.
fn field(tag: u32, bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut message = Vec::new();
    prost::encoding::bytes::encode(tag, &bytes.as_ref().to_vec(), &mut message);
    message
}

/// A store whose only record is an edit that raises the link A-B from 1G to 10G, as format 1 wrote it. The link has one
/// more line of TOML.
fn site_with_edit(network: &str, line: &str) -> Site {
    let link = |capacity| {
        format!(
            "[[nodes]]\nname = \"A\"\n\n[[nodes]]\nname = \"B\"\n\n[[links]]\nname = \"A-B\"\nfrom = \"A\"\nto = \"B\"\n\
             capacity = \"{capacity}\"\ndelay = \"0s\"\n{line}\n"
        )
    };
    let edit = [field(1, field(1, "A-B")), field(2, link("1G")), field(3, link("10G"))].concat();
    let row = field(1, field(3, field(2, edit)));
    let mut backup = [b"mpls-crm backup\n\x01\0\0\0".to_vec(), field(1, "site"), field(2, row)].concat();
    backup.extend(crc32fast::hash(&backup).to_le_bytes());
    let site = Site::new();
    site.write("net.csv", network);
    site.write("store.backup", backup);
    site.run("restore store.backup").assert_says(0, &[]);
    site
}

fn gigabits(daemon: &Daemon) -> u64 {
    daemon.json("links")[0]["capacity_bps"].as_u64().unwrap() / 1_000_000_000
}

#[test]
fn an_edit_that_the_release_could_not_read_back_is_mended_or_dropped_with_a_warning() {
    for (line, warning, expected) in [
        (r#"class_limits = { "EF" = "30%", "EF" = "20%" }"#, "limits a class twice", 10),
        ("class_limits = {", "cannot be read, so it is dropped", 1),
    ] {
        let site = site_with_edit("from,to,capacity,class_limits\nA,B,1G,EF=30%|EF=20%\n", line);
        assert!(site.run("--json check").json(1)["findings"][0].as_str().unwrap().contains(warning));
        let mut daemon = Daemon::serve(site, "--topology net.csv");
        assert!(daemon.site.read("log").contains(warning));
        assert_eq!(gigabits(&daemon), expected);
        daemon.json("link set A-B --capacity 20G");
        daemon.restart();
        assert_eq!(gigabits(&daemon), 20);
        assert!(!daemon.site.read("log").contains("stored edit"));
    }
}

/// The release read this column as the TE metric, and kept no IGP metric.
#[test]
fn an_edit_stands_although_this_release_reads_more_from_the_same_file() {
    let site = site_with_edit("from,to,capacity,IGP metric\nA,B,1G,20\n", "metric = 20");
    assert_eq!(gigabits(&Daemon::serve(site, "--topology net.csv")), 10);
}
