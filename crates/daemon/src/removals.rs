//! The LSPs that are still to be taken off their routers, as an operator sees and confirms them.

use crm_routers::pcep::Removal;
use crm_topology::Name;

use crate::access::Caller;
use crate::failure::Failure;

/// The API asks for these, and the PCE provides them.
#[tonic::async_trait]
pub(crate) trait Removals: Send + Sync {
    /// Up to `most` of them; none while the writer cannot answer.
    async fn list(&self, most: usize) -> Vec<Removal>;

    /// Lets the removals that wait for the operator go ahead, at one router or at all. Gives how many there were.
    async fn confirm(&self, caller: &Caller, router: Option<Name>) -> Result<usize, Failure>;
}
