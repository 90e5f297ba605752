//! The walk-through of docs/routers.md, run from its own text.

use std::path::Path;
use std::process::Command;

use crate::harness::{Ran, Site};
use crate::manual::markdown::{blocks, read};

pub fn run() {
    let (page, site) = (read("docs/routers.md"), Site::new());
    let section = page.split("\n## ").find(|section| section.starts_with("A walk-through")).unwrap();
    let script: String = blocks(section).map(|(_, commands)| commands).collect();
    let binaries = Path::new(env!("CARGO_BIN_EXE_mpls-crm")).parent().unwrap().display();
    // Its output goes to a file, since a pipe would stay open in the daemons of a script that has failed.
    let script = format!("exec >output 2>&1\nPATH={binaries}:$PATH\n{script}");
    let ran =
        Ran::of(Command::new("timeout").args(["10m", "bash", "-ec", &script]).current_dir(site.path("")));
    let output = site.read("output");
    let packet_count = output.matches("> 198.51.100.1.9: UDP").count();
    assert!(ran.code == 0 && packet_count == 2 && output.contains("colour 1000000"), "{output}");
}
