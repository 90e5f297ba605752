//! Turns what routers advertise, one direction at a time, into links between routers.

use std::collections::BTreeMap;
use std::net::IpAddr;

use foldhash::{HashMap, HashSet};

use super::draft::{Draft, DraftEdge};
use crate::Name;
use crate::text::{Remarks, quoted};
use crate::units::Bandwidth;

/// A TE database as it was printed: a router may be there once for each area, and a LAN is a node.
#[derive(Default)]
pub(super) struct Advertised {
    pub(super) draft: Draft,
    /// The ids of pseudonodes.
    pub(super) lans: HashSet<String>,
    pub(super) remarks: Remarks,
}

impl Advertised {
    pub(super) fn into_draft(mut self) -> Draft {
        self.merge_routers();
        let mut incomplete = self.join_lans();
        let Self { mut draft, mut remarks, .. } = self;
        let (ids, mut seen): (HashSet<&String>, HashSet<_>) =
            (draft.nodes.iter().map(|node| &node.id).collect(), HashSet::default());
        draft.edges.retain_mut(|edge| {
            if let Some(unknown) = [&edge.source, &edge.target].into_iter().find(|end| !ids.contains(end)) {
                let message =
                    format_args!("a link is left out, since its end {} is not listed", quoted(unknown));
                remarks.note("unknown end", edge.line, message);
                incomplete.extend([edge.source.clone(), edge.target.clone()]);
                return false;
            }
            if edge.reservable_rate == Some(Bandwidth::ZERO) {
                let message = "a link advertises no reservable bandwidth, as one without RSVP does, so none can be booked";
                remarks.note("nothing reservable", edge.line, message);
            }
            let interface = &edge.properties.interface;
            let addresses = interface.local_address.zip(interface.remote_address);
            let identifiers = interface.local_id.zip(interface.remote_id);
            edge.port = (addresses.map(|(near, far)| near.min(far).to_string()))
                .or(identifiers
                    .map(|(near, far)| if edge.source < edge.target { near } else { far }.to_string()))
                .or(edge.port.take());
            // One link is advertised at each IS-IS level, and by each IGP that runs on it.
            let identity = (interface.local_address, interface.local_id, interface.name.clone());
            identity == (None, None, None)
                || seen.insert((edge.source.clone(), edge.target.clone(), identity))
        });
        for node in draft.nodes.iter_mut().filter(|node| incomplete.contains(&node.id)) {
            node.details.has_unknown_igp_paths = true;
        }
        draft.warnings.extend(remarks.warnings());
        draft
    }

    /// Keeps the first of the entries that share an id or a router ID, and moves the links of the others to it.
    fn merge_routers(&mut self) {
        let (mut by_id, mut by_address) = (HashMap::<String, usize>::default(), HashMap::default());
        let entries = std::mem::take(&mut self.draft.nodes);
        let routers = &mut self.draft.nodes;
        for entry in entries.into_iter().filter(|node| !self.lans.contains(&node.id)) {
            let earlier =
                by_id.get(&entry.id).or(entry.router_id.and_then(|address| by_address.get(&address)));
            let place = earlier.copied().unwrap_or(routers.len());
            by_id.insert(entry.id.clone(), place);
            by_address.extend(entry.router_id.map(|address| (address, place)));
            match routers.get_mut(place) {
                Some(router) => router.details.has_unknown_igp_paths = true,
                None => routers.push(entry),
            }
        }
        for end in self.draft.edges.iter_mut().flat_map(|edge| [&mut edge.source, &mut edge.target]) {
            if let Some(&place) = by_id.get(end) {
                end.clone_from(&routers[place].id);
            }
        }
    }

    /// Makes a link of each LAN with two routers. Gives the routers on the others, which are left out: their
    /// bandwidth is shared in a way that links cannot show.
    fn join_lans(&mut self) -> HashSet<String> {
        let mut attached: BTreeMap<String, Vec<DraftEdge>> = BTreeMap::new();
        self.draft.edges.retain(|edge| !self.lans.contains(&edge.source));
        for edge in self.draft.edges.extract_if(.., |edge| self.lans.contains(&edge.target)) {
            attached.entry(edge.target.clone()).or_default().push(edge);
        }
        let mut incomplete = HashSet::default();
        for (lan, mut edges) in attached {
            if let [one, other] = &mut edges[..] {
                (one.target, other.target) = (other.source.clone(), one.source.clone());
                (one.port, other.port) = (None, None);
                let (one, other) = (&mut one.properties.interface, &mut other.properties.interface);
                (one.remote_address, other.remote_address) = (other.local_address, one.local_address);
                (one.remote_id, other.remote_id) = (other.local_id, one.local_id);
                self.draft.edges.append(&mut edges);
            } else {
                let message = format_args!(
                    "the LAN {} is left out, since it joins {} routers, not 2",
                    quoted(&lan),
                    edges.len()
                );
                self.remarks.note("LAN", edges[0].line, message);
                incomplete.extend(edges.into_iter().map(|edge| edge.source));
            }
        }
        incomplete
    }
}

/// An address, unless it is the 0.0.0.0 that routers print for none.
pub(super) fn known_address(text: &str) -> Option<IpAddr> {
    text.trim().parse().ok().filter(|address: &IpAddr| !address.is_unspecified())
}

/// The name of an administrative group that has only its number, as in FRR's database.
pub(super) fn group_name(bit: u64) -> Name {
    Name::numbered(&Name::literal("group-"), bit)
}

/// The groups of a mask such as `0x20`, or `00:00:00:20` as YANG writes it. An extended one is longer (RFC 8776).
pub(super) fn groups_in(mask: &str) -> Result<Vec<Name>, String> {
    const MAX_DIGITS: usize = 256;
    let digits = mask.trim_start_matches("0x").chars().filter(|&c| c != ':').rev().map(|c| c.to_digit(16));
    let digits = digits.collect::<Option<Vec<u32>>>().filter(|digits| digits.len() <= MAX_DIGITS);
    let digits = digits.ok_or_else(|| format!("{} is no mask of administrative groups", quoted(mask)))?;
    let bits = (0..4 * digits.len()).filter(|bit| digits[bit / 4] & (1 << (bit % 4)) != 0);
    Ok(bits.map(|bit| group_name(bit as u64)).collect())
}

/// Whether a line of a terminal's log is a prompt, such as `RP/0/RP0/CPU0:r1#show version` or `admin@r1> show route`.
/// What follows it is the output of another command, which may have the same keys.
pub(super) fn is_prompt(line: &str) -> bool {
    line.split(' ').next().is_some_and(|word| word.contains(['#', '>']))
}
