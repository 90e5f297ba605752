//! What an operator can set for the PCE.

use std::collections::BTreeMap;

use crm_ledger::Setup;
use crm_topology::Name;
use crm_topology::units::Span;

/// The PCE's configuration.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The path setup type for routers that offer both RSVP-TE and segment routing.
    pub setup: Setup,
    /// Exceptions to `setup`, by router.
    pub setups: BTreeMap<Name, Setup>,
    /// Whether RSVP-TE LSPs are sent with their class type, which a router without DiffServ-aware TE refuses.
    pub sends_class_types: bool,
    /// Whether every router's segments name the nodes that they lead to, and not only those of routers that are known
    /// to need it.
    pub sends_node_nais: bool,
    /// How long a router gets to carry out a PCInitiate or PCUpd, to leave an old path, or to report an LSP after a
    /// PCRep.
    pub patience: Span,
    /// The most removals in an hour that nobody asked for. More wait for the operator.
    pub max_removals: usize,
    /// The most LSPs that one router may report.
    pub max_lsps: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            setup: Setup::SegmentRouting,
            setups: BTreeMap::new(),
            sends_class_types: false,
            sends_node_nais: false,
            patience: Span::from_secs(30),
            max_removals: 10,
            max_lsps: 200_000,
        }
    }
}
