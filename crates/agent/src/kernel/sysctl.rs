//! The settings under `/proc/sys/net`, which are those of this process's network namespace.

use std::path::Path;
use std::{fs, io};

pub(super) const PLATFORM_LABELS: &str = "mpls/platform_labels";

/// `interface` comes from the kernel, which allows no slash in it.
pub(super) fn label_input(interface: &str) -> String {
    format!("mpls/conf/{interface}/input")
}

/// None if the kernel lacks it.
pub(super) fn read(setting: &str) -> Option<u32> {
    fs::read_to_string(Path::new("/proc/sys/net").join(setting)).ok()?.trim().parse().ok()
}

/// Leaves a greater value alone: a smaller label table would lose other programs' routes.
pub(super) fn raise(setting: &str, value: u32) -> io::Result<()> {
    if read(setting) >= Some(value) {
        return Ok(());
    }
    fs::write(Path::new("/proc/sys/net").join(setting), value.to_string())
}
