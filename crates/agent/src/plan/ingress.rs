//! What each LSP that begins at the node gets: a policer, and filters that put its packets in its tunnel.

use std::collections::{BTreeMap, BTreeSet};

use crm_topology::text::quoted;

use super::filters;
use super::links::LinkPlan;
use super::numbers::Numbers;
use super::tunnels::{Leg, Marks, Tunnel};
use super::wanted::WantedObjects;
use crate::Settings;
use crate::books::{Books, LabelPath, Lsp};
use crate::host::{Host, Interface};
use crate::objects::{Family, Installed, Key, Match, Object, digest};

/// A filter has at most 32 actions, and one of them sets the traffic class of the explicit null label.
const MAX_LABELS: usize = 31;
/// Each takes about 2 KiB of the kernel's memory.
const MAX_FILTERS: usize = 250_000;
/// For policers and for filters. It leaves room for a whole new set beside the old one.
const MAX_NUMBER: u32 = (1 << 20) - 1;
const ETHERNET_HEADER_BYTES: u64 = 14;

#[derive(Debug, Default)]
pub(crate) struct LspPlan {
    pub(crate) revision: u64,
    pub(crate) policer: Option<u32>,
    /// It is enforced once the kernel has all of these.
    pub(crate) keys: Vec<Key>,
    /// Why it would not be, even then.
    pub(crate) problem: Option<String>,
    pub(crate) is_on_backup: bool,
}

/// What an ingress has to work with.
pub(super) struct Node<'a> {
    pub(super) books: &'a Books,
    pub(super) host: &'a Host,
    pub(super) settings: &'a Settings,
    pub(super) links: &'a BTreeMap<String, LinkPlan>,
    pub(super) edges: &'a [&'a Interface],
}

pub(super) fn plan(
    node: &Node<'_>,
    installed: &Installed,
    objects: &mut WantedObjects,
) -> BTreeMap<u64, LspPlan> {
    let outranked = filters::outranked(node.books);
    let tunnel = |id: u64, lsp| {
        if outranked.contains(&id) {
            return Err(
                "its classifier overlaps that of an older reservation, and is no more specific".to_owned()
            );
        }
        node.check(lsp).and_then(|()| node.tunnel(lsp))
    };
    let tunnels: Vec<_> = node.books.lsps.iter().map(|(&id, lsp)| (id, &**lsp, tunnel(id, lsp))).collect();
    let numbers = |of: fn(&Key) -> Option<u32>| {
        let numbered =
            installed.objects.iter().filter_map(|(key, stamp)| Some((of(key)?, Some(stamp.purpose))));
        Numbers::new(MAX_NUMBER, numbered)
    };
    let usable = tunnels.iter().filter_map(|(_, _, tunnel)| tunnel.as_ref().ok().copied());
    let mut ingress = Ingress {
        node,
        objects,
        marks: Marks::new(installed, usable.flat_map(|tunnel| [tunnel, for_excess(tunnel)])),
        policers: numbers(|key| if let Key::Policer { number } = *key { Some(number) } else { None }),
        handles: numbers(|key| if let Key::Classifier { handle, .. } = *key { Some(handle) } else { None }),
        filter_count: 0,
    };
    let plan_one = |(id, lsp, tunnel): (u64, &Lsp, Result<_, String>)| {
        let plan = tunnel.and_then(|tunnel| ingress.add(id, lsp, tunnel));
        let failed =
            |problem| LspPlan { revision: lsp.revision, problem: Some(problem), ..LspPlan::default() };
        (id, plan.unwrap_or_else(failed))
    };
    tunnels.into_iter().map(plan_one).collect()
}

/// Remarked packets stay on the booked path, as best effort.
fn for_excess(tunnel: Tunnel<'_>) -> Tunnel<'_> {
    Tunnel { mpls_tc: 0, ..tunnel }
}

impl<'a> Node<'a> {
    fn check(&self, lsp: &Lsp) -> Result<(), String> {
        let has = |family| lsp.classifiers.iter().any(|classifier| filters::family(classifier) == family);
        let problem = if self.edges.is_empty() {
            "the ingress has no edge interface on which to classify"
        } else if has(Family::Ipv4) && !self.host.forwards_ipv4 {
            "the ingress does not forward IPv4; set net.ipv4.ip_forward=1"
        } else if has(Family::Ipv6) && !self.host.forwards_ipv6 {
            "the ingress does not forward IPv6; set net.ipv6.conf.all.forwarding=1"
        } else {
            return Ok(());
        };
        Err(problem.to_owned())
    }

    /// A backup that cannot be installed is left to the daemon, which makes it the working path after a failure.
    fn tunnel(&self, lsp: &'a Lsp) -> Result<Tunnel<'a>, String> {
        let working = self.leg(&lsp.working)?;
        let backup = lsp.backup.as_ref().and_then(|path| self.leg(path).ok());
        let backup = backup.filter(|backup| backup.next_hop.interface != working.next_hop.interface);
        Ok(Tunnel { working, backup, mpls_tc: lsp.mpls_tc })
    }

    fn leg(&self, LabelPath { first_link, labels }: &'a LabelPath) -> Result<Leg<'a>, String> {
        if labels.len() > MAX_LABELS {
            return Err(format!("its path has more than {} links", MAX_LABELS + 1));
        }
        let of_link = |problem: &str| format!("link {}: {problem}", quoted(first_link));
        let link = self.links.get(first_link).ok_or_else(|| of_link("it has left the topology"))?;
        let next_hop = *link.first_hop.as_ref().map_err(|problem| of_link(problem))?;
        let interface = link.interface.as_ref().expect("a link with a next hop has an interface");
        let mtu = interface.mtu.min(self.books.core_mtu.unwrap_or(u32::MAX));
        Ok(Leg { next_hop, labels, is_up: interface.is_up, mtu })
    }

    /// The booked burst; what a source that is late by the slack sends at once; and one frame, which must always fit.
    fn bucket_bytes(&self, lsp: &Lsp) -> u64 {
        let late_bytes = u128::from(lsp.rate_bps) * self.settings.slack.as_micros() / 8_000_000;
        let frame_bytes = self.edges.iter().map(|edge| u64::from(edge.mtu)).max().unwrap_or_default();
        lsp.burst_bytes
            .saturating_add(late_bytes.try_into().unwrap_or(u64::MAX))
            .saturating_add(frame_bytes + ETHERNET_HEADER_BYTES)
    }
}

struct Ingress<'a, 'plan> {
    node: &'plan Node<'a>,
    objects: &'plan mut WantedObjects,
    marks: Marks<'a>,
    policers: Numbers,
    handles: Numbers,
    filter_count: usize,
}

impl<'a> Ingress<'a, '_> {
    fn add(&mut self, id: u64, lsp: &Lsp, tunnel: Tunnel<'a>) -> Result<LspPlan, String> {
        let mut wanted = BTreeSet::<(u16, Match)>::new();
        for classifier in &lsp.classifiers {
            let priority = filters::priority(classifier);
            wanted.extend(filters::matches(classifier).into_iter().map(|packets| (priority, packets)));
        }
        let too_many = || format!("it would take the ingress past its limit of {MAX_FILTERS} filters");
        if self.filter_count + wanted.len() > MAX_FILTERS {
            return Err(too_many());
        }
        self.filter_count += wanted.len();

        let policer = self.policers.take(id).ok_or_else(too_many)?;
        let bucket = Object::Policer {
            number: policer,
            rate_bps: lsp.rate_bps,
            burst_bytes: self.node.bucket_bytes(lsp),
            drops_excess: !lsp.remarks_excess,
        };
        let (policer_key, mut keys) = (self.objects.add_numbered(bucket, id, Vec::new()), Vec::new());
        for (priority, packets) in wanted {
            let mut needs = vec![policer_key];
            let mut mark_of = |tunnel| self.marks.add(tunnel, packets.family, self.objects, &mut needs);
            let mark = mark_of(tunnel)?;
            let excess_mark = lsp.remarks_excess.then(|| mark_of(for_excess(tunnel))).transpose()?;
            // The handle follows the packets and not the LSP, so they pass from one LSP to another in one step.
            let purpose = digest((priority, packets));
            let handle = self.handles.take(purpose).ok_or_else(too_many)?;
            let filter =
                Object::Classifier { priority, handle, packets, policer, dscp: lsp.dscp, mark, excess_mark };
            keys.extend(&needs);
            keys.push(self.objects.add_numbered(filter, purpose, needs));
        }
        keys.sort_unstable();
        keys.dedup();

        // While its link is down, all but the route stays. The daemon's next path then changes only the filters.
        let is_on_backup = !tunnel.working.is_up && tunnel.backup.is_some_and(|backup| backup.is_up);
        let problem = (!tunnel.working.is_up && !is_on_backup)
            .then(|| format!("link {} is down", quoted(&lsp.working.first_link)));
        Ok(LspPlan { revision: lsp.revision, policer: Some(policer), keys, problem, is_on_backup })
    }
}
