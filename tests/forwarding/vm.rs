//! Runs a test again inside a virtual machine, whose kernel forwards labelled packets.
//!
//! The machine is emulated in software and has no network device. It sees the host's files, and cannot change them.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Once;
use std::{env, fs};

use crate::harness::{Ran, Site, repository};

/// Set inside the machine.
const GUEST_VARIABLE: &str = "CRM_TEST_IN_VM";
/// What the guest prints if the test has passed there.
const PASSED: &str = "the test has passed in the virtual machine";
/// Every wait in the guest has its own limit, so only a guest that hangs reaches this one.
const TIME_LIMIT: &str = "20m";

/// Runs `body` as root in the machine. `test` is the full name of the calling test, which is run there.
pub fn run(test: &str, body: impl FnOnce()) {
    if env::var_os(GUEST_VARIABLE).is_some() {
        return body();
    }
    let site = Site::new();
    site.write("guest.sh", guest_script(test));
    let mut machine = qemu(&unpacked(), &site.path("guest.sh")).spawn().unwrap();
    let mut has_passed = false;
    for line in BufReader::new(machine.stdout.take().unwrap()).split(b'\n') {
        let line = String::from_utf8_lossy(&line.unwrap()).trim_end().to_owned();
        has_passed |= line == PASSED;
        println!("{line}");
    }
    let status = machine.wait().unwrap();
    assert!(has_passed, "the test has failed in the virtual machine; QEMU ended with {status}");
}

/// A name that matches no test would pass, so the script looks for the count of one.
fn guest_script(test: &str) -> String {
    let executable = env::current_exe().unwrap();
    let settings = env::vars().filter(|(name, _)| name.starts_with("CRM_TEST_"));
    let settings: String = settings.map(|(name, value)| format!(" {name}='{value}'")).collect();
    format!(
        "export PATH=/usr/sbin:/usr/bin HOME=/root {GUEST_VARIABLE}=1{settings}\n\
         modprobe --all mpls_router mpls_iptunnel veth\n\
         ip link set lo up\n\
         '{}' --ignored --exact --nocapture {test} </dev/null 2>&1 | tee /run/output\n\
         grep -q '^test result: ok. 1 passed' /run/output && echo '{PASSED}'\n\
         stty -F /dev/console drain sane\n\
         echo o >/proc/sysrq-trigger\n\
         read -r until_the_power_is_off\n",
        executable.display()
    )
}

/// The directory with QEMU and the kernel, which is made at first use.
fn unpacked() -> PathBuf {
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join("forwarding-lab");
    // Tests that start together wait for the one that unpacks.
    static UNPACKING: Once = Once::new();
    UNPACKING.call_once(|| {
        if !directory.exists() {
            fs::create_dir_all(env!("CARGO_TARGET_TMPDIR")).unwrap();
            Ran::of(Command::new(repository().join("tests/forwarding/unpack")).arg(&directory))
                .assert_says(0, &[]);
        }
    });
    directory
}

fn qemu(directory: &Path, script: &Path) -> Command {
    let file = |path: &str| directory.join(path).display().to_string();
    let boot_arguments = format!(
        "console=ttyS0 quiet loglevel=1 panic=-1 mitigations=off lab_modules={} lab_script={}",
        file("files/lib/modules"),
        script.display()
    );
    let libraries = ["files/usr/lib/x86_64-linux-gnu", "files/lib/x86_64-linux-gnu"].map(file);
    let mut command = Command::new("timeout");
    command
        .args(["--foreground", TIME_LIMIT, &file("files/usr/bin/qemu-system-x86_64")])
        .args("-accel tcg -m 2G -nodefaults -nic none -display none -serial stdio -no-reboot".split(' '))
        .args(["-L", &file("files/usr/share/qemu"), "-L", &file("files/usr/share/seabios")])
        .args(["-kernel", &file("kernel"), "-initrd", &file("initramfs"), "-append", &boot_arguments])
        .args(["-virtfs", "local,path=/,mount_tag=host,readonly=on,security_model=none,multidevs=remap"])
        .env("LD_LIBRARY_PATH", libraries.join(":"))
        .env("QEMU_MODULE_DIR", format!("{}/qemu", libraries[0]))
        .stdin(Stdio::null())
        .stdout(Stdio::piped());
    command
}
