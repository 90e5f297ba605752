//! The records of the colours that must not be given out again yet.

use crm_ledger::{ColorRecords, Ledger, LeftoverLsp};
use crm_topology::Name;

use crate::decode::Decoded;
use crate::format::{self, Kind, Record};

/// The records of what has changed with the ledger's pending events. `last_written` is the last colour that the store
/// knows to have been given. For a snapshot, `is_whole` adds the records of what has not changed.
pub(crate) fn changes(
    ledger: &Ledger,
    last_written: Option<u32>,
    is_whole: bool,
) -> impl Iterator<Item = Record> {
    let records = ledger.color_records();
    let last_given = records.last_given.filter(|&color| is_whole || Some(color) != last_written);
    let all = records.leftovers.keys().take(if is_whole { usize::MAX } else { 0 });
    let keys = ledger.changed_leftover_lsps().chain(all);
    keys.map(|key| leftover(key, records.leftovers.get(key))).chain(last_given.map(last_color))
}

/// With no LSP, the record says that it is gone.
pub(crate) fn leftover(key: &[Name; 2], lsp: Option<&LeftoverLsp>) -> Record {
    let [head_end, name] = key.each_ref().map(String::from);
    let (color, is_removal_approved) =
        (lsp.map(|lsp| lsp.color), lsp.is_some_and(|lsp| lsp.is_removal_approved));
    Record {
        kind: Some(Kind::LeftoverLsp(format::LeftoverLsp { head_end, name, color, is_removal_approved })),
    }
}

pub(crate) fn last_color(color: u32) -> Record {
    Record { kind: Some(Kind::LastColor(color)) }
}

pub(crate) fn replay_leftover(records: &mut ColorRecords, record: format::LeftoverLsp) -> Decoded<()> {
    let key = [record.head_end.parse()?, record.name.parse()?];
    match record.color {
        Some(color) => records.leftovers.insert(key, LeftoverLsp::new(color, record.is_removal_approved)),
        None => records.leftovers.remove(&key),
    };
    Ok(())
}
