//! Makes the entries of reservations' histories from a batch's events.

use std::ops::Range;
use std::sync::Arc;

use crm_ledger::{Author, Change, Event, Key, Ledger, Origin, Reservation, SignalState};
use crm_store::{HistoryEntry, Store};
use crm_topology::units::Time;
use foldhash::HashMap;

use crate::history::{Detail, admission, reasons};

/// Which of a batch's events came of a client's command, in order.
pub(super) type Authors = Vec<(Range<usize>, Author)>;

/// Gives the store an entry for each pending event of the ledger, but for admissions, which the reservations
/// themselves tell of. `stored` finds a reservation as the last commit left it, if that is known.
pub(super) fn record(
    store: &mut Store,
    ledger: &Ledger,
    authors: &Authors,
    stored: impl Fn(&Key) -> Option<Arc<Reservation>>,
    now: Time,
) {
    let is_change = |event: &Event| event.change != Change::Admitted && !event.change.is_end();
    // Most batches only admit and end, and neither needs the reservation as it was.
    let has_changes = ledger.events().iter().any(is_change);
    let (mut latest, mut authors) = (HashMap::default(), authors.iter().peekable());
    for (place, event) in ledger.events().iter().enumerate() {
        let after = &event.reservation;
        let earlier = has_changes.then(|| latest.insert(after.terms.serial, after)).flatten();
        if event.change == Change::Admitted {
            continue;
        }
        let before = is_change(event).then(|| earlier.cloned().or_else(|| stored(after.key()))).flatten();
        if event.change == Change::Signaled && !is_worth_telling(before.as_deref(), after, store) {
            continue;
        }
        while authors.next_if(|(events, _)| events.end <= place).is_some() {}
        let client = authors.peek().filter(|(events, _)| events.contains(&place)).map(|(_, client)| client);
        let reason = reasons::of(event, before.as_deref(), ledger.network());
        let entry = HistoryEntry::new(now, event.change, event.cause, author(event, client), reason);
        store.add_to_history(&after.terms, &entry, |is_plain_call| match &before {
            Some(before) => admission(before, Detail::Paths),
            None if is_plain_call => admission(after, Detail::Least),
            None if event.change.is_end() || event.change == Change::Started => {
                admission(after, Detail::Paths)
            }
            None => admission(after, Detail::Terms),
        });
    }
}

/// Every LSP is pending and then installed, which would give each a history. So only a failure is told, and an
/// installation that follows some other entry.
fn is_worth_telling(before: Option<&Reservation>, after: &Reservation, store: &Store) -> bool {
    let [old, new] = [before, Some(after)].map(|reservation| {
        let signaling = reservation?.terms.signaling.as_ref()?;
        Some((signaling.state, &signaling.problem))
    });
    old != new
        && match new {
            Some((SignalState::Failed, _)) => true,
            Some((SignalState::Installed, _)) => store.has_history(&after.terms),
            _ => false,
        }
}

/// `client` is the one whose command was running.
fn author(event: &Event, client: Option<&Author>) -> Author {
    let request = event.reservation.terms.present();
    // With no cause, a router's own LSP changes because the router said so; but the daemon restores those that it may move.
    let is_routers_own = match request.origin {
        Origin::Client => false,
        origin => event.cause.is_none() && (origin == Origin::Reported || event.change != Change::Restored),
    };
    match client {
        // Any command first takes the timers that are due.
        _ if matches!(event.change, Change::Started | Change::Expired) => Author::Daemon,
        Some(client) => client.clone(),
        None if is_routers_own || event.change == Change::Signaled => Author::Router(request.source.clone()),
        None => Author::Daemon,
    }
}
