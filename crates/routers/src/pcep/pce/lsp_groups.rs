//! Books a router's LSPs together where they are alternatives to each other, and withholds from new requests what they
//! hold beyond their reservations.
//!
//! Of an SR policy, the candidate path that carries the traffic is booked. The others are standbys: the bandwidth that
//! each would need is withheld, so that the router can switch, and a link that several take counts once. The paths of a
//! protected tunnel are each booked, the primary first.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use crm_ledger::{ReportedPath, Request};
use crm_topology::text::quoted;
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Name, Topology};

use super::lsp_entry::LspEntry;
use super::owned_state::Group;
use super::router_owned::Role;
use super::{HeadEndContext, Output};
use crate::pcep::codec::{Association, Kind, Lsp, Message, Object, Operation, Srp};
use crate::pcep::dialect::{self, CandidatePath};
use crate::pcep::{Report, grammar};

/// LSPs that a router puts in a larger group are each booked by itself.
const MAX_GROUP_SIZE: usize = 16;

/// Sorts first the LSP that carries its group's traffic, or that is meant to.
fn precedence(report: &Report) -> impl Ord + use<> {
    let is_protecting = report.associations.iter().any(Association::is_protecting);
    let policy_order = report.policy().map(|_| {
        let preference = report.preference.unwrap_or(CandidatePath::DEFAULT_PREFERENCE);
        Reverse((report.lsp.operation == Operation::Active, report.is_up(), preference))
    });
    (policy_order, is_protecting, report.lsp.id)
}

impl HeadEndContext<'_> {
    /// Brings the books up to date with a router-owned LSP and the others of its group.
    pub(super) fn book_router_owned(&mut self, name: &Name, entry: &mut LspEntry) {
        if entry.report.is_none() {
            entry.owned.unbooked.clear();
        }
        let members = self.members(name, entry);
        if self.head_end.is_synchronized() {
            entry.needs_booking |= entry.owned.retry_at.take_if(|at| self.now.steady >= *at).is_some();
            self.book_members(name, entry, &members);
        }
        let (shares_bandwidth, mut covered) =
            (matches!(entry.owned.group, Some(Group::Policy(..))), BTreeMap::new());
        for member in &members {
            self.with_member(member, (name, entry), |context, entry| {
                context.withhold_unbooked(member, entry, &mut covered)
            });
            if !shares_bandwidth {
                covered.clear();
            }
        }
        let unmet = entry.key.as_ref().and_then(|key| self.ledger.unmet_preferences(key));
        self.warn_once(name, &mut entry.owned.warnings[1], unmet);
    }

    fn book_members(&mut self, name: &Name, entry: &mut LspEntry, members: &[Name]) {
        let standbys = match entry.owned.group {
            Some(Group::Policy(..)) => &members[1..],
            _ => &[],
        };
        let role = if members.len() > 1 && standbys.is_empty() { Role::TunnelPath } else { Role::Single };
        // What is withheld for the group must not stand in its own way.
        if entry.needs_booking {
            for member in members {
                self.with_member(member, (name, entry), Self::release_unbooked);
            }
        }
        // The standbys come first, since one of them may have been the path that is booked.
        let mut delegated = Vec::new();
        for member in standbys {
            let wanted = self.with_member(member, (name, entry), |context, entry| {
                context.book_lsp(member, entry, Role::Standby)
            });
            delegated.extend(wanted.map(|wanted| (member, wanted)));
        }
        for member in &members[..members.len() - standbys.len()] {
            self.with_member(member, (name, entry), |context, entry| context.book_lsp(member, entry, role));
        }
        for (member, wanted) in delegated {
            self.with_member(member, (name, entry), |context, entry| {
                context.route_standby(member, entry, wanted, &members[0])
            });
        }
    }

    /// The LSPs of an entry's group that the router has, in their order of precedence; or just that one.
    fn members(&self, name: &Name, entry: &LspEntry) -> Vec<Name> {
        let Some((group, own)) = entry.owned.group.zip(entry.report.as_deref()) else {
            return vec![name.clone()];
        };
        let others = self.siblings(group);
        let report = |other: &Name| self.head_end.entries.get(other)?.report.as_deref();
        let ranked = others.iter().filter_map(|other| Some((precedence(report(other)?), other)));
        let mut ranked: Vec<_> = ranked.chain([(precedence(own), name)]).collect();
        ranked.sort();
        ranked.into_iter().map(|(_, member)| member.clone()).collect()
    }

    /// The entries of a group, apart from any that is being changed.
    fn siblings(&self, group: Group) -> Vec<Name> {
        let members = self.head_end.groups.get(&group).filter(|members| members.len() < MAX_GROUP_SIZE);
        members.into_iter().flatten().cloned().collect()
    }

    /// Runs `change` on the entry of `member`, which may be the one that is being changed already.
    fn with_member<T>(
        &mut self,
        member: &Name,
        (name, entry): (&Name, &mut LspEntry),
        change: impl FnOnce(&mut Self, &mut LspEntry) -> T,
    ) -> T {
        if member == name { change(self, entry) } else { self.update_entry(member, change) }
    }

    /// Puts an entry in the group of its last report, and has the others of its old and its new group booked again.
    pub(super) fn regroup(&mut self, entry: &mut LspEntry) {
        let old = std::mem::replace(&mut entry.owned.group, entry.report.as_deref().and_then(Group::of));
        for group in old.into_iter().chain(entry.owned.group.filter(|&new| Some(new) != old)) {
            self.siblings(group).into_iter().for_each(|sibling| self.book_again(sibling));
        }
    }

    /// Sends a delegated standby a path, unless the one that it has keeps its constraints and has room. It may use the
    /// bandwidth of `active`, which it would replace.
    fn route_standby(
        &mut self,
        name: &Name,
        entry: &mut LspEntry,
        (request, path): (Request, ReportedPath),
        active: &Name,
    ) {
        let (replaced, now) = ([self.key(active)], self.now);
        self.shared.count_search();
        let mut route = |request: &Request| {
            let routes = self.ledger.routes_together(std::slice::from_ref(request), &replaced, now.wall);
            routes.map(|mut routes| routes.remove(0)).map_err(|denial| denial.to_string())
        };
        let topology = self.shared.addresses.topology();
        if path.is_ok_and(|links| route(&along(request.clone(), &links, topology)).is_ok()) {
            (entry.owned.offered, entry.owned.retry_at) = (Vec::new(), None);
            return;
        }
        let found = route(&request);
        let Some(report) = entry.report.as_deref() else { return };
        let is_awaited = entry.owned.retry_at.is_some();
        entry.owned.retry_at.get_or_insert(now.steady + self.shared.settings.patience);
        match found.and_then(|route| Ok((self.hops(&route.links, report.setup)?, route))) {
            Ok((hops, route)) => {
                entry.owned.unbooked.extend(route.links.iter().map(|&link| (link, route.bandwidth)));
                if std::mem::replace(&mut entry.owned.offered, route.links) == entry.owned.offered
                    && is_awaited
                {
                    return;
                }
                let srp = Srp {
                    id: self.shared.next_srp_id(),
                    is_removal: false,
                    setup_type: grammar::setup_type(report.setup),
                };
                let lsp = Lsp { id: report.lsp.id, is_delegated: true, is_enabled: true, ..Lsp::default() };
                let first = [Object::Srp(srp), Object::Lsp(lsp), self.ero(&hops)];
                let mut objects = first.into_iter().chain(report.attributes.objects()).collect();
                dialect::insert(Kind::UPDATE, &mut objects, report.membership());
                self.output(Output::Send(Message::new(Kind::UPDATE, objects)));
            }
            Err(problem) => {
                let problem = format!("is a standby for which there is no path: {problem}");
                entry.status.1 = Some(format!("it {problem}").into());
                if !is_awaited {
                    self.output(Output::Warning(format!("its LSP {} {problem}", quoted(name))));
                }
            }
        }
    }

    /// Withholds what an LSP holds beyond `covered`, which has what is booked or withheld for the LSPs whose bandwidth it
    /// shares, and which gains its own.
    fn withhold_unbooked(
        &mut self,
        name: &Name,
        entry: &mut LspEntry,
        covered: &mut BTreeMap<LinkId, Bandwidth>,
    ) {
        if entry.owned.unbooked.is_empty() && !matches!(entry.owned.group, Some(Group::Policy(..))) {
            return self.release_unbooked(entry);
        }
        let mut cover = |link, bandwidth: Bandwidth| {
            let so_far: &mut Bandwidth = covered.entry(link).or_default();
            let rest = bandwidth.saturating_sub(*so_far);
            *so_far = bandwidth.max(*so_far);
            rest
        };
        if let Some(booking) = self.booking(name, entry) {
            booking.for_each_hold(|link, bandwidth| {
                cover(link, bandwidth);
            });
        }
        let rest = |&(link, bandwidth): &(LinkId, Bandwidth)| {
            Some((link, cover(link, bandwidth).min(self.shared.network.reservable(link))))
                .filter(|&(_, rest)| rest > Bandwidth::ZERO)
        };
        let withheld: Vec<_> = entry.owned.unbooked.iter().filter_map(rest).collect();
        if withheld != entry.owned.withheld {
            self.release_unbooked(entry);
            withheld
                .iter()
                .for_each(|&(link, held)| self.ledger.set_awaiting_removal(link, Bandwidth::ZERO, held));
            entry.owned.withheld = withheld;
        }
    }

    pub(super) fn release_unbooked(&mut self, entry: &mut LspEntry) {
        for (link, held) in std::mem::take(&mut entry.owned.withheld) {
            self.ledger.set_awaiting_removal(link, held, Bandwidth::ZERO);
        }
    }
}

/// The same request, for just this path.
pub(super) fn along(mut request: Request, links: &[LinkId], topology: &Topology) -> Request {
    let names = links.iter().map(|&link| topology.link(link).name.clone());
    Arc::make_mut(request.constraints.get_or_insert_default()).path_links = names.collect();
    request
}
