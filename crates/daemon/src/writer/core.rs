//! What a job may work on: the ledger, and the layers that its topology is made of.

use std::collections::BTreeMap;
use std::sync::Arc;

use crm_ledger::{
    Actor, Deferred, Element, Event, Fault, Ledger, LinkState, Move, NotMoved, Plan, Repair, Tenants,
    TopologyChange,
};
use crm_routing::Effort;
use crm_store::{Store, StoredTopology};
use crm_topology::units::{Bandwidth, Span, Time};
use crm_topology::{Name, Topology};
use tracing::{info, warn};

use super::history;
use super::subscriber::Subscriber;
use crate::StartError;
use crate::command::{Answer, Command};
use crate::counters::Counters;
use crate::layers::{LayerChange, PreparedChange, TopologyLayers};
use crate::notice::Notice;

/// Time for the two polls that a first measurement takes, at the usual intervals.
const TIME_TO_MEASURE: Span = Span::from_secs(120);

/// The load that no booking accounts for, by node and link. The ledger forgets it when the topology changes.
#[derive(Default)]
pub(super) struct UnbookedLoads(pub(super) BTreeMap<Name, Vec<(Name, Bandwidth)>>);

pub(crate) struct Core {
    pub(crate) ledger: Ledger,
    pub(crate) layers: TopologyLayers,
    /// On etcd, the topology file in force, as it is stored for the whole cluster.
    pub(super) cluster_file: Option<StoredTopology>,
    pub(super) subscriber: Option<Arc<dyn Subscriber>>,
    pub(super) unbooked: UnbookedLoads,
    /// Changes of topology and of state that watchers are to be told of, beside the ledger's events.
    pub(crate) notices: Vec<Notice>,
    /// The repairs that reports from BGP-LS or SNMP have begun, until the writer queues them.
    pub(crate) repairs: Vec<Repair>,
    counters: Arc<Counters>,
    /// The path search's counters, as they were last added to the metrics.
    counted: Effort,
}

impl Core {
    /// Recovers from the store, and stores what has changed since it was written.
    pub(crate) fn load(
        store: &mut Store,
        file: Arc<Topology>,
        (config, tenants): (&crate::Config, Arc<Tenants>),
        counters: Arc<Counters>,
        subscriber: Option<Arc<dyn Subscriber>>,
        now: Time,
    ) -> Result<Self, StartError> {
        let (records, mut layout) = store.load()?;
        store.warnings().iter().for_each(|warning| warn!("{warning}"));
        if !config.sensors.learns_topology() && !layout.sensed.learned.nodes.is_empty() {
            warn!("neither BGP-LS nor FRR is configured any longer, so the learned topology is forgotten");
            layout.sensed.learned = Arc::default();
            store.set_igp_details(Arc::default());
        }
        let (layers, warnings) =
            TopologyLayers::new(file, config.topology.capacity, layout, store.igp_details().clone());
        let mut policy = config.policy.clone();
        policy.tenants = tenants;
        let mut ledger = Ledger::recover_within(
            layers.topology()?,
            policy,
            records,
            (store.restrictions(), now + time_to_report(config)),
            now,
        )?;
        ledger.recover_colors(store.loaded_colors());
        subscriber.iter().for_each(|subscriber| subscriber.loaded(&ledger, store.identity()));
        let (unbooked, counted) = (UnbookedLoads::default(), Effort::default());
        let mut core = Self {
            ledger,
            layers,
            cluster_file: None,
            subscriber,
            unbooked,
            notices: Vec::new(),
            repairs: Vec::new(),
            counters,
            counted,
        };
        core.follow_sensors(now);
        history::record(store, &core.ledger, &Vec::new(), |_| None, now);
        store.commit(&core.ledger, &core.layers.layout, now)?;
        warnings.iter().for_each(|warning| warn!("{warning}"));
        Ok(core)
    }

    /// Runs a command within the writer's budget.
    pub(crate) fn execute(
        &mut self,
        command: &Command,
        by: Actor,
        plan: Option<&Plan>,
        now: Time,
    ) -> Result<Answer, Deferred> {
        self.subscriber.iter().for_each(|subscriber| subscriber.before_command(&mut self.ledger, now));
        command.attempt(&mut self.ledger, by, plan, now)
    }

    /// Makes a move that was planned on a copy. The room that earlier moves have left is first withheld for their routers.
    pub(crate) fn make_move(&mut self, planned: &Move, peak: f64, now: Time) -> Result<Event, NotMoved> {
        self.subscriber.iter().for_each(|subscriber| subscriber.before_command(&mut self.ledger, now));
        self.ledger.make_move(planned, peak, now)?;
        Ok(self.ledger.events().last().expect("a move has an event").clone())
    }

    pub(crate) fn set_state(
        &mut self,
        element: Element,
        state: LinkState,
        now: Time,
    ) -> Result<Repair, Fault> {
        let Some(state) = self.state_under_sensors(&element, state) else { return Ok(Repair::default()) };
        let repair = self.ledger.begin_state(element.clone(), state, now)?;
        match &element {
            Element::Link(name) => info!(link = &**name, "link {state}"),
            Element::Node(name) => info!(node = &**name, "node {state}"),
        }
        self.notices.push(Notice::State(element, state));
        Ok(repair)
    }

    /// Takes a change that was `prepared` elsewhere. If the routers have changed the layers since, it is prepared again.
    pub(crate) fn change_layers(
        &mut self,
        change: LayerChange,
        prepared: PreparedChange,
        now: Time,
    ) -> Result<Repair, Fault> {
        let PreparedChange { mut layers, change: topology, learned, .. } = prepared;
        if Arc::ptr_eq(&learned, &self.layers.layout.sensed.learned) {
            layers.layout.sensed.holds = self.layers.layout.sensed.holds.clone();
            if let Some(repair) = self.take_topology(layers, topology, now) {
                return Ok(repair);
            }
        }
        let again = change.prepare(&self.layers, self.ledger.network().clone(), self.ledger.policy())?;
        Ok(self.take_topology(again.layers, again.change, now).expect("it was prepared for this network"))
    }

    /// Prepares the topology of other layers, and takes it.
    pub(crate) fn set_layers(&mut self, layers: TopologyLayers, now: Time) -> Result<Repair, Fault> {
        let change =
            TopologyChange::new(self.ledger.network().clone(), layers.topology()?, self.ledger.policy())?;
        Ok(self.take_topology(layers, change, now).expect("it was prepared for this network"))
    }

    /// Does a slice of the work that no command asks for, before a commit. Gives whether more is waiting.
    pub(super) fn upkeep(&mut self, now: Time) -> bool {
        self.ledger.upkeep()
            | self.subscriber.as_ref().is_some_and(|one| one.before_commit(&mut self.ledger, now))
    }

    /// Adds the path search's latest work to the metrics.
    pub(super) fn count_effort(&mut self) {
        let before = std::mem::replace(&mut self.counted, self.ledger.effort());
        self.counters.count_effort(self.counted, before);
    }

    /// None if the change was prepared for a topology that has since been replaced.
    fn take_topology(&mut self, layers: TopologyLayers, change: TopologyChange, now: Time) -> Option<Repair> {
        self.count_effort();
        let repair = self.ledger.begin_topology(change, now)?;
        (self.layers, self.counted) = (layers, Effort::default());
        let topology = self.ledger.network().topology();
        info!(nodes = topology.node_count(), links = topology.link_count(), "topology changed");
        self.notices.push(Notice::Topology);
        self.follow_sensors(now);
        Some(repair)
    }
}

/// How long after a start the room that was withheld stays so, while routers and sensors say again what they carry.
fn time_to_report(config: &crate::Config) -> Span {
    let by_pcep = config.pcep.map(|_| config.pce.pce.patience);
    let by_snmp = config.sensors.limits_admission().then_some(TIME_TO_MEASURE);
    by_pcep.max(by_snmp).unwrap_or_default()
}
