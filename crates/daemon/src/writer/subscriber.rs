//! How a part of the daemon follows the ledger on the writer's own thread, in step with its commits.

use crm_ledger::Ledger;
use crm_topology::units::Time;

/// Each method is called on the writer, and must not wait. What a subscriber changes goes into the next commit.
pub(crate) trait Subscriber: Send + Sync {
    /// A ledger has been recovered from the store with this identity. Its pending events tell what that changed.
    fn loaded(&self, ledger: &Ledger, store_identity: &str);

    /// The writer has given the ledger up.
    fn unloaded(&self);

    /// A command is about to run, and could take room that the pending events have freed.
    fn before_command(&self, ledger: &mut Ledger, now: Time);

    /// Does a slice of the subscriber's own work, and gives whether more is waiting.
    fn before_commit(&self, ledger: &mut Ledger, now: Time) -> bool;

    /// The pending events are stored, and are about to be drained.
    fn committed(&self);
}
