//! A time for which links are closed.

use crm_topology::Name;
use crm_topology::units::{Span, Time};

use crate::window::Window;

/// Links and nodes that carry nothing for a stated time.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Maintenance {
    /// No other has it.
    pub name: Name,
    /// Both directions of each are closed.
    pub links: Vec<Name>,
    /// Every link of each is closed.
    pub nodes: Vec<Name>,
    /// When they close.
    pub start: Time,
    /// Set if the start was asked for as this long from then, by which a retry is known.
    pub start_delay: Option<Span>,
    /// When they open again.
    pub end: Time,
    /// Once set, this stays set, whatever the clock does.
    pub has_started: bool,
}

impl Maintenance {
    /// One that closes nothing yet.
    pub fn new(name: Name, start: Time, end: Time) -> Self {
        Self { name, links: Vec::new(), nodes: Vec::new(), start, start_delay: None, end, has_started: false }
    }

    pub(crate) fn window(&self) -> Window {
        Window { start: if self.has_started { Time::ZERO } else { self.start }, end: self.end }
    }
}
