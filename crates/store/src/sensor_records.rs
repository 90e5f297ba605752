//! The records of what the sensors have said. Each node and link has its own, so none is large, and a change is cheap.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use crm_topology::Name;
use crm_topology::learned::{Circuit, CircuitKey, IgpDetails, LinkDetails, NodeDetails, Router, Way};
use crm_topology::units::{Bandwidth, Ratio, Span};

use crate::decode::{Decoded, names};
use crate::format::{self, Kind, Record};
use crate::{DetectedFailure, SensorState};

/// All that the sensors have said.
#[derive(Clone, Default)]
pub(crate) struct SensorRecords {
    pub(crate) state: SensorState,
    /// Each entry is stored in the record of its learned node or link.
    pub(crate) details: Arc<IgpDetails>,
}

/// The records that turn `old` into `new`. For a snapshot, `is_whole` adds those of what has not changed.
pub(crate) fn changes(old: &SensorRecords, new: &SensorRecords, is_whole: bool) -> Vec<Record> {
    let (mut kinds, old_details, details) = (Vec::new(), &old.details, &new.details);
    let (old, new) = (&old.state, &new.state);
    if is_whole || !Arc::ptr_eq(&old.learned, &new.learned) || !Arc::ptr_eq(old_details, details) {
        let nodes = differences(&old.learned.nodes, &new.learned.nodes, is_whole).map(|(name, _)| name);
        let more = differences(&old_details.nodes, &details.nodes, false).map(|(name, _)| name);
        kinds.extend(nodes.chain(more).collect::<BTreeSet<_>>().into_iter().map(|name| {
            let router =
                new.learned.nodes.get(name).map(|router| write_router(router, details.nodes.get(name)));
            Kind::LearnedNode(format::LearnedNode { name: name.into(), router })
        }));
        let links = differences(&old.learned.links, &new.learned.links, is_whole).map(|(key, _)| key);
        let more = differences(&old_details.links, &details.links, false).map(|(key, _)| key);
        kinds.extend(links.chain(more).collect::<BTreeSet<_>>().into_iter().map(|key| {
            let [first, second] = key.ends.each_ref().map(String::from);
            let circuit =
                new.learned.links.get(key).map(|circuit| write_circuit(circuit, details.links.get(key)));
            Kind::LearnedLink(format::LearnedLink { first, second, ordinal: key.ordinal, circuit }.into())
        }));
    }
    if is_whole || !Arc::ptr_eq(&old.holds, &new.holds) {
        kinds.extend(differences(&old.holds, &new.holds, is_whole).map(|(link, hold)| {
            Kind::FailedLink(format::FailedLink { link: link.into(), hold: hold.map(write_failure) })
        }));
    }
    kinds.into_iter().map(|kind| Record { kind: Some(kind) }).collect()
}

fn differences<'a, K: Ord, V: PartialEq>(
    old: &'a BTreeMap<K, V>,
    new: &'a BTreeMap<K, V>,
    is_whole: bool,
) -> impl Iterator<Item = (&'a K, Option<&'a V>)> {
    let gone = old.keys().filter(|key| !new.contains_key(key)).map(|key| (key, None));
    let changed = new.iter().filter(move |(key, value)| is_whole || old.get(key) != Some(value));
    gone.chain(changed.map(|(key, value)| (key, Some(value))))
}

fn put<K: Ord, V>(map: &mut BTreeMap<K, V>, key: K, value: Option<V>) {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    };
}

impl SensorRecords {
    pub(crate) fn replay_node(&mut self, mut record: format::LearnedNode) -> Decoded<()> {
        let (name, details): (Name, _) =
            (record.name.parse()?, record.router.as_mut().and_then(|router| router.details.take()));
        put(
            &mut Arc::make_mut(&mut self.details).nodes,
            name.clone(),
            details.map(read_node_details).transpose()?,
        );
        put(
            &mut Arc::make_mut(&mut self.state.learned).nodes,
            name,
            record.router.map(read_router).transpose()?,
        );
        Ok(())
    }

    pub(crate) fn replay_link(&mut self, record: format::LearnedLink) -> Decoded<()> {
        let key =
            CircuitKey { ends: [record.first.parse()?, record.second.parse()?], ordinal: record.ordinal };
        let details =
            record.circuit.as_ref().and_then(|circuit| circuit.details.as_ref()).map(read_link_details);
        put(&mut Arc::make_mut(&mut self.details).links, key.clone(), details);
        put(
            &mut Arc::make_mut(&mut self.state.learned).links,
            key,
            record.circuit.map(read_circuit).transpose()?,
        );
        Ok(())
    }

    pub(crate) fn replay_failure(&mut self, record: format::FailedLink) -> Decoded<()> {
        put(
            Arc::make_mut(&mut self.state.holds),
            record.link.parse()?,
            record.hold.map(read_failure).transpose()?,
        );
        Ok(())
    }
}

fn texts<'a>(names: impl IntoIterator<Item = &'a Name>) -> Vec<String> {
    names.into_iter().map(String::from).collect()
}

fn write_address(address: Option<IpAddr>) -> Option<String> {
    address.map(|address| address.to_string())
}

fn read_address(text: Option<String>) -> Decoded<Option<IpAddr>> {
    Ok(text.as_deref().map(str::parse).transpose()?)
}

fn write_router(router: &Router, details: Option<&NodeDetails>) -> format::Router {
    format::Router {
        identities: router.identities.clone(),
        router_id: write_address(router.router_id),
        node_sid: router.node_sid,
        max_sid_depth: router.max_sid_depth.map(u32::from),
        details: details.map(|node| format::NodeDetails {
            other_router_ids: node.other_router_ids.iter().map(IpAddr::to_string).collect(),
            node_sid_index: node.node_sid_index,
            srgb: (!node.srgb.is_empty()).then(|| node.srgb.to_string()),
            is_overloaded: node.is_overloaded,
            has_unknown_igp_paths: node.has_unknown_igp_paths,
        }),
    }
}

fn read_node_details(record: format::NodeDetails) -> Decoded<NodeDetails> {
    let mut node = NodeDetails::default();
    node.other_router_ids = record.other_router_ids.iter().map(|id| id.parse()).collect::<Result<_, _>>()?;
    node.node_sid_index = record.node_sid_index;
    node.srgb = record.srgb.as_deref().map(str::parse).transpose()?.unwrap_or_default();
    (node.is_overloaded, node.has_unknown_igp_paths) = (record.is_overloaded, record.has_unknown_igp_paths);
    Ok(node)
}

fn read_router(record: format::Router) -> Decoded<Router> {
    Ok(Router {
        identities: record.identities,
        router_id: read_address(record.router_id)?,
        node_sid: record.node_sid,
        max_sid_depth: record.max_sid_depth.map(u8::try_from).transpose()?,
    })
}

fn write_circuit(circuit: &Circuit, details: Option<&LinkDetails>) -> format::Circuit {
    let [from_first, from_second] = circuit.ways.each_ref().map(|way| way.as_ref().map(write_way));
    let peers = circuit.peers.iter().map(IpAddr::to_string).collect();
    let details = details.map(|link| format::LinkDetails {
        igp_metric_from_first: link.igp_metrics[0],
        igp_metric_from_second: link.igp_metrics[1],
        is_drained_at_first: link.drained_at[0],
        is_drained_at_second: link.drained_at[1],
        is_out_of_view: link.is_out_of_view,
    });
    format::Circuit { from_first, from_second, peers, is_withdrawn: circuit.is_withdrawn, details }
}

fn read_link_details(record: &format::LinkDetails) -> LinkDetails {
    let mut link = LinkDetails::default();
    link.igp_metrics = [record.igp_metric_from_first, record.igp_metric_from_second];
    link.drained_at = [record.is_drained_at_first, record.is_drained_at_second];
    link.is_out_of_view = record.is_out_of_view;
    link
}

fn read_circuit(record: format::Circuit) -> Decoded<Circuit> {
    let [first, second] = [record.from_first, record.from_second].map(|way| way.map(read_way).transpose());
    let peers = record.peers.iter().map(|peer| peer.parse()).collect::<Result<_, _>>()?;
    Ok(Circuit { ways: [first?, second?], peers, is_withdrawn: record.is_withdrawn })
}

fn write_way(way: &Way) -> format::Way {
    format::Way {
        local_address: write_address(way.local_address),
        remote_address: write_address(way.remote_address),
        local_id: way.local_id,
        remote_id: way.remote_id,
        capacity: way.capacity.map(Bandwidth::bps),
        reservable: way.reservable.map(Bandwidth::bps),
        delay: way.delay.map(Span::nanos),
        jitter: way.jitter.map(Span::nanos),
        loss_trillionths: way.loss.map(Ratio::trillionths),
        metric: way.metric,
        affinities: texts(&way.affinities),
        srlgs: way.srlgs.clone(),
        adjacency_sid: way.adjacency_sid,
    }
}

fn read_way(record: format::Way) -> Decoded<Way> {
    Ok(Way {
        local_address: read_address(record.local_address)?,
        remote_address: read_address(record.remote_address)?,
        local_id: record.local_id,
        remote_id: record.remote_id,
        capacity: record.capacity.map(Bandwidth::from_bps),
        reservable: record.reservable.map(Bandwidth::from_bps),
        delay: record.delay.map(Span::from_nanos),
        jitter: record.jitter.map(Span::from_nanos),
        loss: record.loss_trillionths.map(Ratio::from_trillionths),
        metric: record.metric,
        affinities: names(&record.affinities)?,
        srlgs: record.srlgs,
        adjacency_sid: record.adjacency_sid,
    })
}

fn write_failure(hold: &DetectedFailure) -> format::DetectedFailure {
    format::DetectedFailure {
        ordered: hold.ordered.name().into(),
        is_withdrawn: hold.is_withdrawn,
        down_at: texts(&hold.down_at),
    }
}

fn read_failure(record: format::DetectedFailure) -> Decoded<DetectedFailure> {
    let down_at = names(&record.down_at)?.into_iter().collect();
    Ok(DetectedFailure { ordered: record.ordered.parse()?, is_withdrawn: record.is_withdrawn, down_at })
}

#[cfg(test)]
mod tests {
    use crm_ledger::{Ledger, LinkState, Policy, Records};
    use crm_topology::units::Time;

    use super::*;
    use crate::{Store, TopologyState};

    fn key(ordinal: u32) -> CircuitKey {
        CircuitKey { ends: ["A", "B"].map(Name::literal), ordinal }
    }

    /// Every field has a value of its own.
    fn sensed(links: u32) -> SensorState {
        let address = |host| Some(IpAddr::from([192, 0, 2, host]));
        let way = Way {
            local_address: address(1),
            remote_address: address(2),
            local_id: Some(3),
            remote_id: Some(4),
            capacity: Some(Bandwidth::from_bps(5)),
            reservable: Some(Bandwidth::ZERO),
            delay: Some(Span::from_nanos(6)),
            jitter: Some(Span::from_nanos(7)),
            loss: Some(Ratio::from_trillionths(8)),
            metric: Some(9),
            affinities: vec![Name::literal("gold")],
            srlgs: vec![10],
            adjacency_sid: Some(16),
        };
        let circuit =
            Circuit { ways: [None, Some(way)], peers: Vec::from_iter(address(11)), is_withdrawn: true };
        let router = Router {
            identities: vec!["id".into()],
            router_id: address(12),
            node_sid: Some(17),
            max_sid_depth: Some(13),
        };
        let hold = DetectedFailure {
            ordered: LinkState::Drained,
            is_withdrawn: true,
            down_at: [Name::literal("B")].into(),
        };
        let mut sensed =
            SensorState { holds: Arc::new([(Name::literal("A-B"), hold)].into()), ..SensorState::default() };
        let learned = Arc::make_mut(&mut sensed.learned);
        learned.nodes.insert(Name::literal("A"), router);
        learned.links.extend((0..links).map(|ordinal| (key(ordinal), circuit.clone())));
        sensed
    }

    /// Of the node and of one link. No field has its default.
    fn details(igp_metric: u32) -> IgpDetails {
        let (mut details, mut node, mut link) =
            (IgpDetails::default(), NodeDetails::default(), LinkDetails::default());
        (node.other_router_ids, node.node_sid_index) = (vec![[192, 0, 2, 13].into()], Some(1));
        (node.srgb, node.is_overloaded, node.has_unknown_igp_paths) =
            ("16-19,30-39".parse().unwrap(), true, true);
        (link.igp_metrics, link.drained_at, link.is_out_of_view) =
            ([Some(99), Some(igp_metric)], [false, true], true);
        details.nodes.insert(Name::literal("A"), node);
        details.links.insert(key(2_999), link);
        details
    }

    #[test]
    fn only_what_has_changed_is_written() {
        let old = SensorRecords { state: sensed(100), details: details(0).into() };
        let mut new = SensorRecords { details: details(1).into(), ..old.clone() };
        Arc::make_mut(&mut new.state.learned).links.remove(&key(7));
        assert_eq!([changes(&old, &old, false).len(), changes(&old, &new, false).len()], [0, 2]);
    }

    #[test]
    fn all_comes_back_and_nothing_that_was_forgotten_even_across_snapshots() {
        let directory = tempfile::tempdir().unwrap();
        let ledger =
            Ledger::recover(Arc::default(), Policy::default(), Records::default(), Time::ZERO).unwrap();
        let mut layout = TopologyState { sensed: sensed(3_000), ..TopologyState::default() };
        // Each round writes 2,000 records, so a snapshot begins in about the tenth.
        for round in 0..13 {
            let links = &mut Arc::make_mut(&mut layout.sensed.learned).links;
            links.remove(&key(round));
            links.values_mut().take(2_000).for_each(|link| link.is_withdrawn ^= true);
            let mut store = Store::open(directory.path()).unwrap();
            store.load().unwrap();
            store.set_igp_details(details(round / 4).into());
            assert!(store.commit(&ledger, &layout, Time::ZERO).unwrap());
            assert_eq!(store.load().unwrap().1, layout, "in round {round}");
            assert_eq!(**store.igp_details(), details(round / 4));
        }
    }
}
