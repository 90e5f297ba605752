//! What a job may work on: the ledger and the site.

use std::sync::Arc;

use crm_ledger::{
    Deferred, Denial, Element, Fault, Flags, Granted, Key, Ledger, LinkState, Plan, Repair, Request,
    Reservation, TopologyChange,
};
use crm_routing::{Effort, Traffic};
use crm_store::Store;
use crm_topology::Topology;
use crm_topology::units::{Bandwidth, Span, Time};
use tracing::{info, warn};

use super::Notice;
use crate::StartError;
use crate::metrics::{Metrics, Operation};
use crate::pcep::Signaller;
use crate::sensors::Unbooked;
use crate::site::{PreparedSite, Site, SiteChange};

/// What a client can do to one reservation.
#[derive(Debug)]
pub(crate) enum Command {
    Reserve(Request, Flags),
    Release(Key),
    Renew(Key, Option<Span>),
    Resize(Key, Traffic, Flags),
}

pub(crate) enum Answer {
    Decided(Operation, Result<Granted, Denial>),
    Released(Result<Option<Arc<Reservation>>, Fault>),
}

impl Command {
    pub(crate) fn is_dry_run(&self) -> bool {
        matches!(self, Self::Reserve(_, flags) | Self::Resize(_, _, flags) if flags.dry_run)
    }

    /// Runs it to its end, however long that takes.
    pub(crate) fn run(self, ledger: &mut Ledger, now: Time) -> Answer {
        match self {
            Self::Reserve(request, flags) => {
                Answer::Decided(Operation::Reserve, ledger.reserve(request, flags, now))
            }
            Self::Renew(key, duration) => {
                Answer::Decided(Operation::Renew, ledger.renew(&key, duration, now))
            }
            Self::Resize(key, traffic, flags) => {
                Answer::Decided(Operation::Resize, ledger.resize(&key, traffic, flags, now))
            }
            Self::Release(key) => Answer::Released(ledger.release(&key, now)),
        }
    }
}

pub(crate) struct Core {
    pub(crate) ledger: Ledger,
    pub(crate) site: Site,
    pub(crate) pce: Signaller,
    pub(crate) unbooked: Unbooked,
    /// For the watchers, beside the ledger's events.
    pub(crate) notices: Vec<Notice>,
    /// Those that the sensors have begun, until the writer queues them.
    pub(crate) repairs: Vec<Repair>,
    metrics: Arc<Metrics>,
    /// How much of the router's work is in the metrics.
    counted: Effort,
}

impl Core {
    /// Recovers from the store, and stores what has changed since it was written.
    pub(crate) fn load(
        store: &mut Store,
        file: Arc<Topology>,
        config: &crate::Config,
        metrics: Arc<Metrics>,
        now: Time,
    ) -> Result<Self, StartError> {
        let (records, mut layout) = store.load()?;
        if !config.sensors.learns_topology() && !layout.sensed.learned.nodes.is_empty() {
            warn!("BGP-LS is configured no longer, so what was learned over it is forgotten");
            layout.sensed.learned = Arc::default();
        }
        let (site, warnings) = Site::new(file, config.topology.capacity, layout);
        let ledger = Ledger::recover(site.topology()?, config.policy.clone(), records, now)?;
        let pce = Signaller::new(config, store.identity(), &ledger);
        let (unbooked, counted) = (Unbooked::default(), Effort::default());
        let mut core =
            Self { ledger, site, pce, unbooked, notices: Vec::new(), repairs: Vec::new(), metrics, counted };
        core.follow_sensors(now);
        store.commit(&core.ledger, &core.site.layout, now)?;
        warnings.iter().for_each(|warning| warn!("{warning}"));
        Ok(core)
    }

    /// Runs a command within the writer's budget. One whose path needs more than `most` is answered, and not booked.
    pub(crate) fn execute(
        &mut self,
        command: &Command,
        most: Bandwidth,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Answer, Deferred> {
        let ledger = &mut self.ledger;
        self.pce.follow(ledger, now);
        Ok(match command {
            Command::Reserve(request, flags) => {
                Answer::Decided(Operation::Reserve, ledger.try_reserve(request, *flags, most, plan, now)?)
            }
            Command::Renew(key, duration) => {
                Answer::Decided(Operation::Renew, ledger.try_renew(key, *duration, plan, now)?)
            }
            Command::Resize(key, traffic, flags) => {
                Answer::Decided(Operation::Resize, ledger.try_resize(key, *traffic, *flags, most, plan, now)?)
            }
            Command::Release(key) => Answer::Released(ledger.release(key, now)),
        })
    }

    pub(crate) fn set_state(
        &mut self,
        element: Element,
        state: LinkState,
        now: Time,
    ) -> Result<Repair, Fault> {
        if self.defer_state(&element, state) {
            return Ok(Repair::default());
        }
        let repair = self.ledger.begin_state(element.clone(), state, now)?;
        match &element {
            Element::Link(name) => info!(link = &**name, "link {state}"),
            Element::Node(name) => info!(node = &**name, "node {state}"),
        }
        self.notices.push(Notice::State(element, state));
        Ok(repair)
    }

    /// Takes a change that was `prepared` elsewhere. If the routers have changed the site since, it is prepared again.
    pub(crate) fn change_site(
        &mut self,
        change: SiteChange,
        prepared: PreparedSite,
        now: Time,
    ) -> Result<Repair, Fault> {
        let PreparedSite { mut site, change: topology, learned, .. } = prepared;
        if Arc::ptr_eq(&learned, &self.site.layout.sensed.learned) {
            site.layout.sensed.holds = self.site.layout.sensed.holds.clone();
            if let Some(repair) = self.take_topology(site, topology, now) {
                return Ok(repair);
            }
        }
        let again = change.prepare(&self.site, self.ledger.network().clone(), self.ledger.policy())?;
        Ok(self.take_topology(again.site, again.change, now).expect("it was prepared for this network"))
    }

    /// Prepares another site's topology, and takes it.
    pub(crate) fn set_site(&mut self, site: Site, now: Time) -> Result<Repair, Fault> {
        let change =
            TopologyChange::new(self.ledger.network().clone(), site.topology()?, self.ledger.policy())?;
        Ok(self.take_topology(site, change, now).expect("it was prepared for this network"))
    }

    /// Does a slice of the work that no command asks for, before a commit. Gives whether more is waiting.
    pub(super) fn upkeep(&mut self, now: Time) -> bool {
        self.ledger.upkeep() | self.pce.work(&mut self.ledger, now)
    }

    /// Tells the routers and the sensors what has just been stored. It comes before the events are drained.
    pub(super) fn signal(&mut self, shared: &crate::shared::Shared) {
        self.pce.send(shared);
        shared.readings.show(&self.site);
    }

    /// Adds the router's latest work to the metrics.
    pub(super) fn count_effort(&mut self) {
        let before = std::mem::replace(&mut self.counted, self.ledger.effort());
        self.metrics.count_effort(self.counted, before);
    }

    /// None if the change was prepared for a topology that has since been replaced.
    fn take_topology(&mut self, site: Site, change: TopologyChange, now: Time) -> Option<Repair> {
        self.count_effort();
        let repair = self.ledger.begin_topology(change, now)?;
        (self.site, self.counted) = (site, Effort::default());
        let topology = self.ledger.network().topology();
        info!(nodes = topology.node_count(), links = topology.link_count(), "topology changed");
        self.notices.push(Notice::Topology);
        self.follow_sensors(now);
        Some(repair)
    }
}
