//! The symbolic names of PCE-initiated LSPs: `crm-STORE-SERIAL-STAMP-cCOLOUR`, with `-backup` before the colour for the
//! second candidate path of a policy.
//!
//! FRR reports no colour, and a name is all that is left of a reservation that has ended, so the name holds the colour.

use crm_ledger::Reservation;
use crm_topology::Name;

/// The start of the name of every LSP that an mpls-crm daemon sets up.
const ANY_DAEMON: &str = "crm-";
const BACKUP: &str = "-backup";
const COLOR: &str = "-c";

/// The start of the names of one store's LSPs, so that another store's do not match.
pub(super) fn prefix(store_identity: &str) -> String {
    let tag: String = store_identity.chars().filter(char::is_ascii_alphanumeric).take(8).collect();
    format!("{ANY_DAEMON}{tag}-")
}

/// The name of the LSP on a reservation's working path. It holds the creation time, since a serial may be reused after
/// a restart.
pub(super) fn primary(prefix: &str, reservation: &Reservation) -> Name {
    let (serial, color) = (reservation.terms.serial, reservation.color().unwrap_or(0));
    let stamp = reservation.terms.created.nanos() / 1_000 % (1 << 24);
    Name::new(&format!("{prefix}{serial}-{stamp:x}{COLOR}{color}")).expect("it is short, and ASCII")
}

/// The name up to its colour, and the colour, if any mpls-crm daemon made it.
fn parts(name: &str) -> Option<(&str, &str)> {
    name.rsplit_once(COLOR).filter(|_| name.starts_with(ANY_DAEMON))
}

pub(super) fn color(name: &str) -> Option<u32> {
    parts(name)?.1.parse().ok()
}

pub(super) fn is_backup(name: &str) -> bool {
    parts(name).is_some_and(|(stem, _)| stem.ends_with(BACKUP))
}

/// The name of the other candidate path of the same policy: the backup's for the primary, and the reverse.
pub(super) fn sibling(name: &str) -> Option<Name> {
    let (stem, color) = parts(name)?;
    let stem = stem.strip_suffix(BACKUP).map_or_else(|| format!("{stem}{BACKUP}"), str::to_owned);
    Name::new(&format!("{stem}{COLOR}{color}")).ok()
}
