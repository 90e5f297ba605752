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
    let leftover = |key: &[Name; 2]| {
        let ([head_end, name], present) = (key.each_ref().map(String::from), records.leftovers.get(key));
        Kind::LeftoverLsp(format::LeftoverLsp {
            head_end,
            name,
            color: present.map(|lsp| lsp.color),
            is_removal_approved: present.is_some_and(|lsp| lsp.is_removal_approved),
        })
    };
    let kinds =
        ledger.changed_leftover_lsps().chain(all).map(leftover).chain(last_given.map(Kind::LastColor));
    kinds.map(|kind| Record { kind: Some(kind) })
}

pub(crate) fn replay_leftover(records: &mut ColorRecords, record: format::LeftoverLsp) -> Decoded<()> {
    let key = [record.head_end.parse()?, record.name.parse()?];
    match record.color {
        Some(color) => records.leftovers.insert(key, LeftoverLsp::new(color, record.is_removal_approved)),
        None => records.leftovers.remove(&key),
    };
    Ok(())
}
