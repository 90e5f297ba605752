//! A topology under a policy: what each link may reserve, and whether it is in service.

mod closures;
mod igp_paths;
mod numbering;
mod segment_lists;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crm_routing::Router;
use crm_topology::text::{did_you_mean, quoted};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Name, NodeId, Topology, named_variants};

use crate::classes::Limit;
use crate::{Fault, Policy};
use closures::Closures;
use igp_paths::IgpPaths;
use numbering::Numbering;
pub use segment_lists::Segment;

/// Whether a link or node is in service. A link is in the worst state of itself and its two ends.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum LinkState {
    /// In service.
    #[default]
    Up,
    /// Takes no new LSPs, and still carries those that could not be moved.
    Drained,
    /// Carries nothing.
    Down,
}

named_variants!(LinkState, "state", { Up => "up", Drained => "drained", Down => "down" });

/// Something that has a [`LinkState`].
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Element {
    /// Both directions of a link.
    Link(Name),
    /// A node.
    Node(Name),
}

impl Element {
    /// The name of the link or node.
    pub fn name(&self) -> &Name {
        let (Self::Link(name) | Self::Node(name)) = self;
        name
    }

    /// Refuses one that the topology does not have.
    pub fn check(&self, topology: &Topology) -> Result<(), Fault> {
        let unknown = match self {
            Self::Link(name) => topology.require_link(name).err().map(|unknown| ("link", unknown)),
            Self::Node(name) => topology.require_node(name).err().map(|unknown| ("node", unknown)),
        };
        unknown.map_or(Ok(()), |(field, unknown)| Err(Fault::invalid(field, unknown)))
    }

    fn is_in(&self, topology: &Topology) -> bool {
        match self {
            Self::Link(name) => topology.directions(name).next().is_some(),
            Self::Node(name) => topology.find_node(name).is_some(),
        }
    }

    /// The directed links that share its fate, in order.
    pub(crate) fn links(&self, topology: &Topology) -> Vec<LinkId> {
        match self {
            Self::Link(name) => topology.directions(name).collect(),
            Self::Node(name) => {
                let Some(node) = topology.find_node(name) else { return Vec::new() };
                topology
                    .links()
                    .filter(|(_, link)| link.from == node || link.to == node)
                    .map(|(id, _)| id)
                    .collect()
            }
        }
    }
}

/// The links and nodes that are not up.
pub type Outages = BTreeMap<Element, LinkState>;

/// The most outages that are kept for links and nodes which have left the topology.
const MAX_ABSENT_OUTAGES: usize = 10_000;

fn limit_absent(outages: &mut Outages, topology: &Topology) {
    let mut room = 0..MAX_ABSENT_OUTAGES;
    outages.retain(|element, _| element.is_in(topology) || room.next().is_some());
}

/// What does not change while the topology and the policy stay the same.
#[derive(Debug)]
struct FixedParts {
    topology: Arc<Topology>,
    reservable: Vec<Bandwidth>,
    /// Empty if no link limits any class.
    class_limits: Vec<Box<[Limit]>>,
    srlgs: BTreeSet<Name>,
    /// The spellings of each affinity, by [`Name::folded`].
    affinities: BTreeMap<String, Vec<Name>>,
    /// Whether some links have an adjacency SID and some have none.
    has_gaps_in_sids: bool,
    has_node_segments: bool,
    igp_paths: IgpPaths,
    earlier: Vec<Numbering>,
}

/// The network at one moment.
#[derive(Debug, Clone)]
pub struct Network {
    fixed: Arc<FixedParts>,
    outages: Outages,
    states: Vec<LinkState>,
    closures: Arc<Closures>,
    /// What head-ends have said of the labels that they can push.
    depths: Arc<BTreeMap<Name, Option<u8>>>,
}

// Its only lock guards a cache, into which whole values are put. So a panic cannot leave it half changed.
impl std::panic::UnwindSafe for Network {}
impl std::panic::RefUnwindSafe for Network {}

impl Network {
    /// The outage of a link or node that the topology does not have is kept, and holds again when it returns.
    pub fn new(topology: Arc<Topology>, policy: &Policy, mut outages: Outages) -> Result<Self, Fault> {
        let (mut reservable, mut class_limits, mut srlgs) = (Vec::new(), Vec::new(), BTreeSet::new());
        for (_, link) in topology.links() {
            let properties = &link.properties;
            for (class, _) in &properties.class_limits {
                let in_link = |unknown| {
                    Fault::invalid("topology", format!("link {} limits an {unknown}", quoted(&link.name)))
                };
                policy.classes.require(class).map_err(in_link)?;
            }
            let most = properties.capacity.share(properties.reservable.unwrap_or(policy.reservable));
            reservable.push(most);
            class_limits.push(policy.classes.limits(properties, most));
            srlgs.extend(properties.srlgs.iter().cloned());
        }
        if class_limits.iter().all(|limits| limits.is_empty()) {
            class_limits = Vec::new();
        }
        limit_absent(&mut outages, &topology);
        let with_sid =
            topology.links().filter(|(_, link)| link.properties.interface.adjacency_sid.is_some()).count();
        let has_gaps_in_sids = (1..topology.link_count()).contains(&with_sid);
        let has_node_segments = policy.uses_node_sids
            && topology.nodes().any(|(_, node)| node.node_sid.or(node.node_sid_index).is_some())
            && topology.links().any(|(_, link)| link.properties.igp_metric.is_some());
        let mut affinities: BTreeMap<String, Vec<Name>> = BTreeMap::new();
        for name in
            topology.links().flat_map(|(_, link)| &link.properties.affinities).collect::<BTreeSet<_>>()
        {
            affinities.entry(name.folded()).or_default().push(name.clone());
        }
        let fixed = Arc::new(FixedParts {
            has_node_segments,
            igp_paths: IgpPaths::new(topology.clone()),
            topology,
            reservable,
            class_limits,
            srlgs,
            affinities,
            has_gaps_in_sids,
            earlier: Vec::new(),
        });
        Ok(Self {
            fixed,
            outages: Outages::new(),
            states: Vec::new(),
            closures: Arc::default(),
            depths: Arc::default(),
        }
        .with(outages))
    }

    /// The same network with other outages.
    pub(crate) fn with(&self, outages: Outages) -> Self {
        let topology = self.topology();
        let (mut states, mut nodes) =
            (vec![LinkState::Up; topology.link_count()], vec![LinkState::Up; topology.node_count()]);
        for (element, &state) in &outages {
            match element {
                Element::Link(name) => {
                    topology.directions(name).for_each(|link| states[link.index()] = state)
                }
                Element::Node(name) => {
                    if let Some(node) = topology.find_node(name) {
                        nodes[node.index()] = state;
                    }
                }
            }
        }
        if outages.keys().any(|element| matches!(element, Element::Node(_))) {
            for (state, (_, link)) in states.iter_mut().zip(topology.links()) {
                *state = nodes[link.from.index()].max(nodes[link.to.index()]).max(*state);
            }
        }
        Self {
            fixed: self.fixed.clone(),
            outages,
            states,
            closures: self.closures.clone(),
            depths: self.depths.clone(),
        }
    }

    /// The same network with the outages, the maintenance and the SID depths of an earlier one.
    pub(crate) fn with_states_of(&self, earlier: &Self) -> Self {
        let mut outages = earlier.outages.clone();
        limit_absent(&mut outages, self.topology());
        let closures = Closures::new(self.topology(), earlier.maintenance().to_vec());
        Self { closures, depths: earlier.depths.clone(), ..self.with(outages) }
    }

    /// A router that has learnt nothing yet.
    pub(crate) fn router(&self, policy: &Policy) -> Router {
        let mut router = Router::new(self.topology().clone(), self.fixed.reservable.clone(), &policy.routing);
        self.topology()
            .links()
            .for_each(|(link, _)| router.set_open(link, self.state(link) == LinkState::Up));
        router
    }

    /// The same network with another depth for a head-end; none if that is no change.
    pub(crate) fn with_sid_depth(&self, node: &Name, depth: Option<u8>) -> Option<Self> {
        if self.sid_depth(self.topology().find_node(node)?) == depth {
            return None;
        }
        let mut changed = self.clone();
        Arc::make_mut(&mut changed.depths).insert(node.clone(), depth);
        Some(changed)
    }

    pub(crate) fn said_sid_depths(&self) -> &BTreeMap<Name, Option<u8>> {
        &self.depths
    }

    /// The longest segment list that a head-end takes, as it last said or as the topology has it, if that is less.
    pub(crate) fn sid_depth(&self, node: NodeId) -> Option<u8> {
        let node = self.topology().node(node);
        match self.depths.get(&node.name) {
            Some(said) => said.map(|said| said.min(node.max_sid_depth.unwrap_or(u8::MAX))),
            None => node.max_sid_depth,
        }
    }

    /// If no link has a SID, paths are still booked, and their signalling says what is missing.
    pub(crate) fn has_gaps_in_sids(&self) -> bool {
        self.fixed.has_gaps_in_sids
    }

    /// The nodes and links.
    pub fn topology(&self) -> &Arc<Topology> {
        &self.fixed.topology
    }

    /// The old name of [`Self::has_same_topology`].
    #[deprecated(note = "it is now called `has_same_topology`")]
    pub fn is_same_plant(&self, other: &Self) -> bool {
        self.has_same_topology(other)
    }

    /// Whether the two differ at most in what is in service, so that no change of topology lies between them.
    pub fn has_same_topology(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.fixed, &other.fixed)
    }

    /// The links and nodes that were themselves set down or drained, with those that have left the topology since.
    pub fn outages(&self) -> &Outages {
        &self.outages
    }

    /// The state of a link, counting its ends.
    #[inline]
    pub fn state(&self, link: LinkId) -> LinkState {
        self.states[link.index()]
    }

    /// The most that may be booked on a link.
    #[inline]
    pub fn reservable(&self, link: LinkId) -> Bandwidth {
        self.fixed.reservable[link.index()]
    }

    /// Refuses an affinity that no link has, if one has it in another case or spacing.
    pub(crate) fn check_affinity(&self, field: &'static str, name: &Name) -> Result<(), Fault> {
        let spellings =
            self.fixed.affinities.get(&name.folded()).filter(|spellings| !spellings.contains(name));
        spellings.and_then(|spellings| spellings.first()).map_or(Ok(()), |known| {
            let problem =
                format!("no link has the affinity {}; did you mean {}?", quoted(name), quoted(known));
            Err(Fault::invalid(field, problem))
        })
    }

    /// Refuses a shared-risk group that no link is in.
    pub(crate) fn check_srlg(&self, field: &'static str, name: &Name) -> Result<(), Fault> {
        let groups = &self.fixed.srlgs;
        if groups.contains(name) {
            return Ok(());
        }
        let hint = did_you_mean(name, groups.iter().map(|group| &**group));
        Err(Fault::invalid(field, format!("unknown SRLG {}{hint}", quoted(name))))
    }

    pub(crate) fn has_class_limits(&self) -> bool {
        !self.fixed.class_limits.is_empty()
    }

    #[inline]
    pub(crate) fn limits_a_class(&self, link: LinkId) -> bool {
        self.fixed.class_limits.get(link.index()).is_some_and(|limits| !limits.is_empty())
    }

    /// Every limit of a link, its own first.
    pub(crate) fn all_limits(&self, link: LinkId) -> impl Iterator<Item = Limit> {
        let of_classes = self.fixed.class_limits.get(link.index()).into_iter().flatten().copied();
        [Limit { classes: u8::MAX, most: self.reservable(link) }].into_iter().chain(of_classes)
    }

    /// Those of them that a class is under.
    pub(crate) fn limits(&self, link: LinkId, class: usize) -> impl Iterator<Item = Limit> {
        self.all_limits(link).filter(move |limit| limit.covers(class))
    }
}
