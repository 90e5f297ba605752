//! Why an agent cannot run.

use std::io;

/// What ends an agent. A fault of one link or one LSP does not: it is reported to the daemon.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The process may not change the network.
    #[error("the agent lacks the capability CAP_NET_ADMIN; run it as root, or from its systemd unit")]
    Privileges,
    /// The kernel does not forward labelled packets.
    #[error(
        "this kernel does not forward MPLS, since it has no /proc/sys/net/mpls; run `modprobe -a mpls_router mpls_iptunnel`"
    )]
    NoMpls,
    /// Two agents would undo each other's work.
    #[error("another agent runs in this network namespace; stop it first")]
    AlreadyRunning,
    /// A netlink socket or a thread has failed.
    #[error("the kernel's state cannot be read: {0}")]
    Kernel(io::Error),
    /// The daemon refuses this agent; or, in a dry run, it does not answer.
    #[error("{}", .0.message())]
    Daemon(Box<tonic::Status>),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Kernel(error)
    }
}

impl From<tonic::Status> for Error {
    fn from(status: tonic::Status) -> Self {
        Self::Daemon(status.into())
    }
}
