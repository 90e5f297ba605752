//! Events, and what a change to the network did.

use crm_ledger::{Cause, Change};
use crm_proto::v1::{Impact, Reservation, ReservationEvent};
use serde_json::{Value, json};

use super::{non_empty, nonzero_counts, reservation, word};
use crate::Global;
use crate::exit::Outcome;
use crate::output::listing;

/// The most reservations in the table. `--json` and `list` show the rest.
const MAX_ROWS: usize = 50;

pub(crate) fn event_json(event: &ReservationEvent) -> Value {
    let lsp = event.reservation.as_ref().map(reservation::json);
    json!({ "change": word::<Change>(event.change), "cause": word::<Cause>(event.cause), "reservation": lsp })
}

/// The change, its cause in brackets, and whether it leaves a backup lacking.
pub(crate) fn change(event: &ReservationEvent) -> String {
    let cause = word::<Cause>(event.cause).map(|cause| format!(" ({cause})")).unwrap_or_default();
    let lack = event.reservation.as_ref().and_then(reservation::unprotected).map(|mark| format!(", {mark}"));
    word::<Change>(event.change).unwrap_or_default() + &cause + &lack.unwrap_or_default()
}

/// Prints the counts after `headline`, and then a row for each reservation.
pub(crate) fn print(global: &Global, headline: &str, impact: Option<Impact>) -> Outcome {
    let impact = impact.unwrap_or_default();
    global.print(|| json(&impact), || text(headline, &impact))
}

pub(crate) fn json(impact: &Impact) -> Value {
    let Impact { moved, switched, down, restored, stuck, unprotected, events, stuck_reservations } = impact;
    json!({
        "moved": moved, "switched": switched, "down": down, "restored": restored, "stuck": stuck, "unprotected": unprotected,
        "events": events.iter().map(event_json).collect::<Value>(),
        "stuck_reservations": stuck_reservations.iter().map(reservation::json).collect::<Value>(),
    })
}

pub(crate) fn text(headline: &str, impact: &Impact) -> String {
    let Impact { events, stuck_reservations, .. } = impact;
    let counts = [
        (impact.moved, "moved"),
        (impact.switched, "switched to a backup"),
        (impact.down, "down"),
        (impact.restored, "restored"),
        (impact.stuck, "could not leave"),
    ];
    let counts = nonzero_counts(&counts);
    if counts.is_empty() && events.is_empty() {
        return format!("{headline}: no reservation is affected.");
    }
    let row = |lsp: &Reservation, change| {
        [reservation::full_name(lsp), change, reservation::bandwidth(lsp), reservation::route(lsp)]
    };
    let stayed = stuck_reservations.iter().map(|lsp| row(lsp, "could not leave".to_owned()));
    let changed = events.iter().filter_map(|event| Some(row(event.reservation.as_ref()?, change(event))));
    let table = listing(["NAME", "CHANGE", "BOOKED", "PATH"], 2..3, stayed.chain(changed).take(MAX_ROWS));
    let more = if stuck_reservations.len() + events.len() > MAX_ROWS {
        "\n... and more; see --json, or `mpls-crm list`"
    } else {
        ""
    };
    let unprotected = match impact.unprotected {
        0 => String::new(),
        count => format!("; {count} left unprotected"),
    };
    format!("{headline}: {}{unprotected}.\n\n{table}{more}", non_empty(&counts).unwrap_or("none moved"))
}
