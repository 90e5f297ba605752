//! The result of a command, from which its exit status follows.

/// The exit status of a command that had no error.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ExitStatus {
    Done = 0,
    /// The network could not carry something, and the command has said so.
    Refused = 3,
}

pub(crate) type Outcome = anyhow::Result<ExitStatus>;

/// Arguments that each parse, but make no sense together.
#[derive(Debug)]
pub(crate) struct UsageError(pub(crate) String);

impl std::fmt::Display for UsageError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for UsageError {}
