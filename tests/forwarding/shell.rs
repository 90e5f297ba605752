//! Runs commands in the virtual machine, and waits for their effects.

use std::fmt::Debug;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use crate::harness::Ran;

/// Long enough for a machine that is emulated on a busy host.
const LONGEST_WAIT: Duration = Duration::from_secs(240);

/// Runs a script, each command of which must succeed, and gives what it printed.
#[track_caller]
pub fn sh(script: &str) -> String {
    let ran = Ran::of(Command::new("sh").args(["-ec", script]));
    assert_eq!(ran.code, 0, "{script}\n{}{}", ran.out, ran.err);
    ran.out
}

#[expect(clippy::disallowed_methods, reason = "the lab waits for real routers")]
pub fn now() -> Instant {
    Instant::now()
}

/// Looks until what it sees is as wanted, and gives that. A failure shows what was last seen.
#[track_caller]
pub fn until<T: Debug>(what: &str, mut look: impl FnMut() -> T, is_wanted: impl Fn(&T) -> bool) -> T {
    let deadline = now() + LONGEST_WAIT;
    loop {
        let seen = look();
        if is_wanted(&seen) {
            return seen;
        }
        assert!(now() < deadline, "it is still not so that {what}: {seen:#?}");
        thread::sleep(Duration::from_millis(300));
    }
}
