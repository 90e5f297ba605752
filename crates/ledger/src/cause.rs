//! Why the ledger changes a reservation by itself.

use crm_topology::named_variants;

/// What made a change that the owner did not ask for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// A link or node went down.
    Failure,
    /// A reservation of higher priority took its room.
    Preemption,
    /// A link or node is being drained.
    Drain,
    /// The operator asked for cheaper paths.
    Reoptimization,
    /// The topology or the limits changed.
    Topology,
    /// A maintenance window is coming, has begun or has ended.
    Maintenance,
    /// A reservation that it must keep apart from needed its path.
    Diversity,
    /// It took another path, so that another reservation could have its room.
    MakingRoom,
    /// Repacking found it a shorter path, or an emptier one of the same length.
    Repack,
}

named_variants!(Cause, "cause", {
    Failure => "failure", Preemption => "preemption", Drain => "drain", Reoptimization => "reoptimization",
    Topology => "topology", Maintenance => "maintenance", Diversity => "diversity",
    MakingRoom => "making_room", Repack => "repack",
});
