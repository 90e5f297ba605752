//! A spreadsheet with a row for each link.

use super::attributes::{EDGE_KEYS, EdgeKey};
use super::columns::{FROM_COLUMN, TO_COLUMN};
use super::draft::{Draft, DraftEdge};
use crate::Name;
use crate::text::{Column, Fault, Faults, Row, Sheet, quoted};

pub(super) fn recognises(text: &str) -> bool {
    Sheet::find(text, &[FROM_COLUMN, TO_COLUMN]).is_some()
}

pub(super) fn read(text: &str) -> Result<Draft, Faults> {
    let sheet =
        Sheet::find(text, &[FROM_COLUMN, TO_COLUMN]).ok_or_else(|| Fault::whole("there is no header"))?;
    let ends = sheet.find_columns([FROM_COLUMN, TO_COLUMN])?;
    let mut columns = Vec::new();
    for &(key, names) in EDGE_KEYS {
        let key = if key == EdgeKey::ZooSpeed && sheet.column(&["linkspeedunits"])?.is_none() {
            EdgeKey::Capacity
        } else {
            key
        };
        columns.extend(sheet.column(names)?.map(|column| (key, column)));
    }
    let mut draft = Draft { implies_nodes: true, ..Draft::default() };
    let used: Vec<_> = columns.iter().map(|&(_, column)| Some(column)).chain(ends).collect();
    draft.warnings.extend(sheet.unused(&used));
    let mut faults = Faults::default();
    for row in sheet.rows() {
        if let Some(edge) = faults.keep(row.and_then(|row| read_row(&sheet, &row, ends, &columns))) {
            draft.add_edge(edge)?;
        }
    }
    faults.or(draft)
}

fn read_row(
    sheet: &Sheet<'_>,
    row: &Row<'_>,
    [from, to]: [Option<Column>; 2],
    columns: &[(EdgeKey, Column)],
) -> Result<DraftEdge, Fault> {
    let from: Name = row.word(from)?.ok_or_else(|| row.missing("\"from\" node"))?;
    let to: Name = row.word(to)?.ok_or_else(|| row.missing("\"to\" node"))?;
    let mut edge = DraftEdge::new(&from, &to, row.line());
    for &(key, column) in columns {
        let value =
            if key.is_text() { row.text(Some(column)).map(Into::into) } else { row.number(Some(column))? };
        let Some(value) = value else { continue };
        edge.set_key(key, sheet.heading(column), &value).map_err(|problem| row.fault(column, problem))?;
        if edge.delay_lacked_unit {
            let advice =
                "has no unit; write it like 4ms, or put the unit in the header, as in \"delay (ms)\"";
            return Err(row.fault(column, format_args!("{} {advice}", quoted(&value))));
        }
    }
    Ok(edge)
}
