//! The history of a reservation, as readers are told it. The store keeps the entries, and `reasons` words them.

pub(crate) mod reasons;

use crm_ledger::{Author, Cause, Change, Fault, Key, Origin, Reservation};
use crm_store::{HistoryEntry, HistoryPage};
use crm_topology::Name;
use crm_topology::units::Time;

use crate::clock;
use crate::view::View;

/// An entry, in the words that one reader may have.
pub(crate) struct Line {
    pub(crate) time: Time,
    pub(crate) change: Change,
    pub(crate) cause: Option<Cause>,
    pub(crate) by: String,
    pub(crate) reason: String,
}

/// The entries under a key, the oldest first, and how many are past their retention. `tenant` is the reader, if it is one.
pub(crate) fn read(view: &View, key: Key, tenant: Option<&Name>) -> Result<(Vec<Line>, u64), Fault> {
    // The history takes each commit before the view does. So if it has nothing on what the view has just shown, that
    // was still as it was admitted.
    let live = view.get(&key);
    let live = live.as_deref().map(|live| (&live.terms, admission(live, Detail::Paths)));
    let HistoryPage { entries, omitted, .. } = view.history.of(&key, live, clock::now());
    if entries.is_empty() {
        return Err(Fault::NotFound(key));
    }
    let line = |entry: HistoryEntry| Line {
        by: author(&entry, tenant),
        reason: if entry.reason.is_empty() { reasons::plain(entry.change).to_owned() } else { entry.reason },
        time: entry.time,
        change: entry.change,
        cause: entry.cause,
    };
    Ok((entries.into_iter().map(line).collect(), omitted))
}

/// How much the entry of an admission says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Detail {
    /// The amount and the two ends.
    Least,
    /// All that was asked for.
    Terms,
    /// The paths too, for a reservation that has not changed since.
    Paths,
}

/// The entry of a reservation's admission.
pub(crate) fn admission(reservation: &Reservation, detail: Detail) -> HistoryEntry {
    let terms = &reservation.terms;
    let by = match terms.request.origin {
        Origin::Client => terms.admitted_by.clone(),
        _ => Author::Router(terms.request.source.clone()),
    };
    let reason = match detail {
        Detail::Least => reasons::call(&terms.request),
        // One with no author is from a release that kept no history, and may have moved since.
        _ => reasons::admission(reservation, detail == Detail::Paths && by != Author::Daemon),
    };
    HistoryEntry::new(terms.created, Change::Admitted, None, by, reason)
}

fn author(entry: &HistoryEntry, tenant: Option<&Name>) -> String {
    match &entry.by {
        Author::Tenant(name) if tenant.is_some_and(|reader| reader != name) => "another tenant".to_owned(),
        Author::Tenant(name) | Author::Operator(name) => name.into(),
        Author::Router(node) => format!("{}{node}", Key::ROUTER_PREFIX),
        Author::Anonymous => "anonymous".to_owned(),
        _ if entry.change == Change::Admitted => "unknown".to_owned(),
        _ => "daemon".to_owned(),
    }
}
