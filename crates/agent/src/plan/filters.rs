//! A classifier as the kernel's filters, and which of two classifiers wins where they overlap.
//!
//! The longer destination prefix wins, and then the longer source prefix. Then one with ports wins over one with only a
//! protocol or a DSCP, and that over one with neither. Of two that tie, only the older reservation is installed.

use std::collections::{BTreeMap, BTreeSet};

use crm_ledger::{Classifier, PortRange, Prefix};

use crate::books::Books;
use crate::objects::{Family, Match, PortBlock};

/// How many ranks there are for one pair of prefix lengths.
const LEVELS: u16 = 3;
/// The kernel has one protocol at each priority. Those of IPv4 end at 33 * 33 * 3.
const FIRST_IPV6_PRIORITY: u16 = 4_000;

pub(super) fn family(classifier: &Classifier) -> Family {
    if classifier.is_ipv6() { Family::Ipv6 } else { Family::Ipv4 }
}

/// The kernel tries the least first.
pub(super) fn priority(classifier: &Classifier) -> u16 {
    let (first, bits) = if classifier.is_ipv6() { (FIRST_IPV6_PRIORITY, 128) } else { (1, 32) };
    let free_bits = |prefix: Option<Prefix>| bits - prefix.map_or(0, |prefix| u16::from(prefix.length()));
    let level = match (classifier.has_ports(), classifier.protocol.or(classifier.dscp)) {
        (true, _) => 0,
        (false, Some(_)) => 1,
        (false, None) => 2,
    };
    first + (free_bits(classifier.destination) * (bits + 1) + free_bits(classifier.source)) * LEVELS + level
}

/// Filters that together match just the classifier's packets.
pub(super) fn matches(classifier: &Classifier) -> Vec<Match> {
    let with_ports = |source_ports, destination_ports| Match {
        family: family(classifier),
        source: narrowing(classifier.source),
        destination: narrowing(classifier.destination),
        protocol: classifier.protocol,
        source_ports,
        destination_ports,
        dscp: classifier.dscp,
    };
    let [sources, destinations] = ports(classifier).map(blocks);
    sources.iter().flat_map(|&from| destinations.iter().map(move |&to| with_ports(from, to))).collect()
}

/// A prefix of length zero matches what no prefix does.
fn narrowing(prefix: Option<Prefix>) -> Option<Prefix> {
    prefix.filter(|prefix| prefix.length() > 0)
}

fn ports(classifier: &Classifier) -> [PortRange; 2] {
    [classifier.source_ports, classifier.destination_ports].map(|range| range.unwrap_or(PortRange::ALL))
}

/// The fewest aligned blocks that make up a range: at most 30.
fn blocks(range: PortRange) -> Vec<PortBlock> {
    let (mut blocks, mut next, end) = (Vec::new(), u32::from(range.first()), u32::from(range.last()) + 1);
    while next < end {
        let size = 1 << next.trailing_zeros().min((end - next).ilog2());
        blocks.push(PortBlock { value: next as u16, mask: !(size - 1u32) as u16 });
        next += size;
    }
    blocks
}

/// The LSPs that have a classifier which ties with an older LSP's, and overlaps it.
pub(super) fn outranked(books: &Books) -> BTreeSet<u64> {
    // Prefixes of one length overlap only if they are equal.
    let mut ties = BTreeMap::<_, Vec<(u64, &Classifier)>>::new();
    for (&id, lsp) in &books.lsps {
        for classifier in &lsp.classifiers {
            let rank =
                (priority(classifier), narrowing(classifier.source), narrowing(classifier.destination));
            ties.entry(rank).or_default().push((id, classifier));
        }
    }
    let mut outranked = BTreeSet::new();
    ties.into_values().filter(|tied| tied.len() > 1).for_each(|tied| sweep(tied, &mut outranked));
    outranked
}

/// Compares each classifier only with those whose ports reach its own, at the end where the ports differ most.
fn sweep(mut tied: Vec<(u64, &Classifier)>, outranked: &mut BTreeSet<u64>) {
    let variety = |end: usize| BTreeSet::from_iter(tied.iter().map(|(_, one)| ports(one)[end].first())).len();
    let end = usize::from(variety(1) >= variety(0));
    tied.sort_by_key(|&(id, classifier)| (ports(classifier)[end].first(), id));
    let mut open: Vec<(u64, &Classifier)> = Vec::new();
    for (id, classifier) in tied {
        open.retain(|(_, other)| ports(other)[end].last() >= ports(classifier)[end].first());
        let rivals = open.iter().filter(|&&(other_id, other)| other_id != id && overlap(classifier, other));
        outranked.extend(rivals.map(|&(other_id, _)| other_id.max(id)));
        // An older copy outranks all that this one would.
        if open.iter().all(|&(_, other)| other != classifier) {
            open.push((id, classifier));
        }
    }
}

/// For two classifiers with the same prefixes.
fn overlap(one: &Classifier, other: &Classifier) -> bool {
    let agree = |one: Option<u8>, other: Option<u8>| one.zip(other).is_none_or(|(one, other)| one == other);
    let meet =
        |(one, other): (PortRange, PortRange)| one.first() <= other.last() && other.first() <= one.last();
    agree(one.protocol, other.protocol)
        && agree(one.dscp, other.dscp)
        && ports(one).into_iter().zip(ports(other)).all(meet)
}
