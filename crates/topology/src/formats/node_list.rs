//! A spreadsheet with a row for each node, which goes with one of links.

use foldhash::{HashMap, HashSet};

use super::attribute_reader::{Attribute, AttributeReader};
use super::draft::{Draft, DraftNode};
use super::options::ReadOptions;
use super::tables::{self, Content, Subject};
use crate::Name;
use crate::text::{Column, Fault, Faults, Row, Sheet, Table, listed, quoted};

/// The titles of columns by which links may name a node, the likeliest first.
const NAME_COLUMNS: &[&str] = &[
    "name",
    "node",
    "nodename",
    "hostname",
    "host",
    "router",
    "routername",
    "device",
    "devicename",
    "label",
    "site",
    "sitename",
    "pop",
    "location",
    "city",
    "code",
    "sitecode",
    "id",
    "nodeid",
    "siteid",
];

fn find_header<'t>(table: &'t Table<'_>) -> Option<Sheet<'t>> {
    // A title above the header may be one of the same words, but it stands alone.
    let width = table.likely_header()?.1.len().min(2);
    Sheet::find_in(table, |titles, headings| {
        titles.iter().filter(|title| !title.is_empty()).count() >= width
            && headings.iter().any(|heading| heading.is_one_of(NAME_COLUMNS))
    })
}

/// The one sheet beside `links` that is named for nodes, or else has coordinates or router IDs.
pub(super) fn find_sheet<'t>(tables: &'t [Table<'t>], links: &Table<'_>) -> Option<&'t Table<'t>> {
    let describes_nodes = |sheet: Sheet<'_>| {
        sheet.columns().any(|column| sheet.heading(column).is_one_of(&["latitude", "lat", "routerid"]))
    };
    let mut sheets = tables.iter().filter(|&table| {
        !table.is_hidden
            && !std::ptr::eq(table, links)
            && match Subject::of(table) {
                Some(subject) => subject == Subject::Nodes && find_header(table).is_some(),
                None => find_header(table).is_some_and(describes_nodes),
            }
    });
    sheets.next().filter(|_| sheets.next().is_none())
}

pub(super) fn read_file(
    bytes: &[u8],
    draft: &mut Draft,
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Result<(), Faults> {
    tables::in_part("the file of nodes", warnings, |warnings| {
        let ((), of_decoding) = tables::open(bytes, options.encoding, |content| match content {
            Content::Text(text) => read(&Table::of_csv(text), draft, options, warnings),
            Content::Workbook(tables) => {
                let fits = |table: &Table<'_>| find_header(table).is_some();
                let table = tables::choose(tables, Subject::Nodes, &ReadOptions::default(), fits)?;
                warnings.extend(tables::unread_sheets(tables, &[table], &[Subject::Links, Subject::Demands]));
                read(table, draft, options, warnings)
            }
        })?;
        warnings.extend(of_decoding);
        Ok(())
    })
}

/// Lists the nodes of a draft that has its links. Each end of a link must then be among them.
pub(super) fn read(
    table: &Table<'_>,
    draft: &mut Draft,
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Result<(), Faults> {
    let found = find_header(table).and_then(|sheet| Some((name_column(&sheet, draft)?, sheet)));
    let (names, sheet) = found.ok_or_else(|| {
        let (line, titles) = table.likely_header().unwrap_or((1, Vec::new()));
        Fault::at(
            line,
            format!("no header with a \"name\" column was found; this row has {}", listed(titles)),
        )
    })?;
    let (mut reader, mut faults, mut lines) =
        (AttributeReader::new(options), Faults::default(), HashMap::default());
    for row in sheet.rows() {
        let Some(node) = faults.keep(row.and_then(|row| read_row(&sheet, &row, names, &mut reader))) else {
            continue;
        };
        if let Some(first) = lines.insert(node.id.clone(), node.line) {
            faults.push(Fault::at(node.line, format!("node {} is already in row {first}", quoted(&node.id))));
        }
        draft.add_node(node)?;
    }
    draft.implies_nodes = false;
    warnings.extend(reader.remarks.warnings());
    faults.or(())
}

/// Of the columns that may hold names, the one with the most that the links use.
fn name_column(sheet: &Sheet<'_>, draft: &Draft) -> Option<Column> {
    let ends: HashSet<&str> = draft.edges.iter().flat_map(|edge| [&*edge.source, &*edge.target]).collect();
    let column = |key: &&str| sheet.columns().find(|&column| sheet.heading(column).key == *key);
    let mut uses: Vec<(Column, usize)> =
        NAME_COLUMNS.iter().filter_map(column).map(|column| (column, 0)).collect();
    for row in sheet.rows().flatten() {
        for (column, count) in &mut uses {
            *count += usize::from(row.text(Some(*column)).is_some_and(|cell| ends.contains(cell)));
        }
    }
    uses.into_iter().min_by_key(|&(_, count)| std::cmp::Reverse(count)).map(|(column, _)| column)
}

fn read_row(
    sheet: &Sheet<'_>,
    row: &Row<'_>,
    names: Column,
    reader: &mut AttributeReader<'_>,
) -> Result<DraftNode, Fault> {
    let name: Name = row.word(Some(names))?.ok_or_else(|| row.missing("name"))?;
    let attribute = |column| {
        let is_coordinate = sheet.heading(column).is_one_of(&[
            "latitude",
            "lat",
            "longitude",
            "lon",
            "lng",
            "long",
            "x",
            "y",
        ]);
        let text = row.text(Some(column))?;
        // No coordinate is in the thousands, so its comma is a decimal mark.
        let value =
            if is_coordinate && !text.contains('.') { text.replace(',', ".").into() } else { text.into() };
        Some(Attribute { name: sheet.title(column), value, line: row.line() })
    };
    let attributes: Vec<_> = row.columns().filter(|&column| column != names).filter_map(attribute).collect();
    let mut node = DraftNode::new(&name, row.line());
    reader.node(&mut node, &attributes)?;
    // Links that use an id leave the name to another column. Any other word that they use is the name.
    if !sheet.heading(names).key.ends_with("id") && node.label.take().is_some() {
        reader.remarks.unread("attributes of nodes", "name");
    }
    Ok(node)
}
