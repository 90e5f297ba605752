//! A spreadsheet with a row for each link, and perhaps another with a row for each node.

use super::attribute_reader::{AttributeReader, Meaning};
use super::attributes::{EDGE_KEYS, EdgeKey, is_absent, list};
use super::draft::{Draft, DraftEdge};
use super::header::{Field, Header};
use super::netbox::Export;
use super::node_list;
use super::options::ReadOptions;
use super::tables::{self, Subject};
use crate::Name;
use crate::text::{Column, Fault, Faults, Heading, Row, Sheet, Table, quoted};

/// Titles that are read only if the column with the usual title is missing. None is for a link's name: reservations
/// are stored by that, so the same file must give the same names in every release.
const OTHER_NAMES: &[(EdgeKey, &[&str])] = &[
    (
        EdgeKey::Capacity,
        &["portspeed", "linerate", "linkbandwidth", "linkrate", "circuitspeed", "commitrate"],
    ),
    (EdgeKey::Delay, &["onewaydelay", "onewaylatency", "linkdelay", "linklatency"]),
    (EdgeKey::IgpMetric, &["igpcost", "ospfcost", "ospfmetric", "isismetric"]),
    (EdgeKey::Distance, &["fibrelength", "fiberlength", "routelength", "cablelength"]),
    (EdgeKey::Affinities, &["admingroups", "admingroup", "colours", "colour", "colors", "color"]),
    (EdgeKey::OneWay, &["unidirectional"]),
];

pub(super) fn recognises(text: &str) -> bool {
    has_header(&Table::of_csv(text), &ReadOptions::default())
}

pub(super) fn read(text: &str, options: &ReadOptions) -> Result<Draft, Faults> {
    read_tables(&[Table::of_csv(text)], options)
}

pub(super) fn read_tables(tables: &[Table<'_>], options: &ReadOptions) -> Result<Draft, Faults> {
    header(None, options).check_options("a spreadsheet of links", &["sheet", "nodes", "unit", "ignore"])?;
    let links = tables::choose(tables, Subject::Links, options, |table| has_header(table, options))?;
    let mut warnings = Vec::new();
    let mut draft = tables::in_sheet(links, &mut warnings, |warnings| read_links(links, options, warnings))?;
    let mut used = vec![links];
    match (&options.nodes, node_list::find_sheet(tables, links)) {
        (Some(file), _) => node_list::read_file(file, &mut draft, options, &mut warnings)?,
        (None, Some(nodes)) => {
            tables::in_sheet(nodes, &mut warnings, |said| node_list::read(nodes, &mut draft, options, said))?;
            used.push(nodes);
        }
        (None, None) => {}
    }
    warnings.extend(tables::unread_sheets(tables, &used, &[Subject::Demands]));
    Ok(Draft { warnings, ..draft })
}

fn has_header(table: &Table<'_>, options: &ReadOptions) -> bool {
    Export::of(table).is_some() || header(None, options).find(table).is_some()
}

fn header<'o>(export: Option<&Export>, options: &'o ReadOptions) -> Header<'o> {
    let names =
        |wanted| EDGE_KEYS.iter().find(|&&(key, _)| key == wanted).map_or(&[][..], |&(_, names)| names);
    let ports = [EdgeKey::Interface, EdgeKey::ReverseInterface];
    let mut fields = Field::ends().to_vec();
    fields.extend(Field::at_each_end(ports.map(names), &["interface", "port", "intf"]));
    for &(key, names) in EDGE_KEYS.iter().filter(|(key, _)| !ports.contains(key)) {
        let others = OTHER_NAMES.iter().find(|&&(of, _)| of == key).map_or(&[][..], |&(_, others)| others);
        fields.push(Field::new(
            names,
            if export.is_some() && key == EdgeKey::Affinities { &[] } else { others },
        ));
    }
    fields.push(Field::new(&["status"], &["linkstatus"]));
    Header { fields, required: 2, options }
}

fn read_links(table: &Table<'_>, options: &ReadOptions, warnings: &mut Vec<String>) -> Result<Draft, Faults> {
    let export = Export::of(table);
    let options = &export.map_or(Ok(options.clone()), |export| export.options(table, options))?;
    let header = header(export, options);
    let sheet = header.find(table).ok_or_else(|| header.not_found(table))?;
    let ends = sheet.find_columns([header.fields[0].names, header.fields[1].names])?;
    let columns = meanings(&sheet, options)?;
    let used: Vec<_> = columns.iter().map(|&(_, column, _)| Some(column)).chain(ends).collect();
    warnings.extend(header.warnings(&sheet, &used));
    let is_far_port_guessed = header.guessed_column(&sheet, &header.fields[3]).is_some();
    let format = export.map(|export| export.format);
    let mut draft = Draft { implies_nodes: true, is_list_of_links: true, format, ..Draft::default() };
    let (mut reader, mut faults) = (AttributeReader::new(options), Faults::default());
    for row in sheet.rows() {
        let Some(row) = faults.keep(row) else { continue };
        if let Some(reason) = export.and_then(|export| export.why_no_link(&sheet, &row, ends)) {
            reader.remarks.note(reason, row.line(), format_args!("the row is left out, since {reason}"));
        } else if let Some(mut edge) = faults.keep(read_row(&sheet, &row, ends, &columns, &mut reader)) {
            edge.reverse_interface.take_if(|_| edge.is_directed && is_far_port_guessed);
            edge.port = export.and_then(|_| edge.first_interface());
            draft.add_edge(edge)?;
        }
    }
    warnings.extend(reader.remarks.warnings());
    faults.or(draft)
}

/// The columns that are read, each with its meaning and its heading.
fn meanings(sheet: &Sheet<'_>, options: &ReadOptions) -> Result<Vec<(Meaning, Column, Heading)>, Fault> {
    for (_, names) in EDGE_KEYS {
        sheet.column(names)?;
    }
    let has_zoo_units = sheet.column(&["linkspeedunits"])?.is_some();
    let with_meaning = |column| {
        let mut heading = sheet.heading(column).clone();
        let meaning = match Meaning::of(&heading)? {
            Meaning::Key(EdgeKey::ZooSpeed) if !has_zoo_units => Meaning::Key(EdgeKey::Capacity),
            meaning => meaning,
        };
        if meaning == Meaning::Key(EdgeKey::Capacity) {
            heading.unit = heading.unit.or(options.get("unit").map(str::to_owned));
        }
        Some((meaning, column, heading))
    };
    let mut columns: Vec<_> = sheet.columns().filter_map(with_meaning).collect();
    // Of a capacity and a link speed, the link speed is taken, wherever its column stands.
    columns.sort_by_key(|(_, _, heading)| heading.key == "linkspeed");
    Ok(columns)
}

fn read_row(
    sheet: &Sheet<'_>,
    row: &Row<'_>,
    [from, to]: [Option<Column>; 2],
    columns: &[(Meaning, Column, Heading)],
    reader: &mut AttributeReader<'_>,
) -> Result<DraftEdge, Fault> {
    let from: Name = row.word(from)?.ok_or_else(|| row.missing("\"from\" node"))?;
    let to: Name = row.word(to)?.ok_or_else(|| row.missing("\"to\" node"))?;
    let mut edge = DraftEdge::new(&from, &to, row.line());
    for &(meaning, column, ref heading) in columns {
        let value = match meaning {
            Meaning::Key(EdgeKey::Srlgs | EdgeKey::Affinities) | Meaning::RiskGroups => {
                row.value(Some(column))?.map(|cell| groups(cell).into())
            }
            Meaning::Key(key) if !key.is_text() => row.number(Some(column))?,
            _ => row.value(Some(column))?.map(Into::into),
        };
        let Some(value) = value else { continue };
        reader
            .take(&mut edge, meaning, heading, (sheet.title(column), &value, row.line()))
            .map_err(|problem| row.fault(column, problem))?;
        if edge.delay_lacked_unit {
            let advice =
                "has no unit; write it like 4ms, or put the unit in the header, as in \"delay (ms)\"";
            return Err(row.fault(column, format_args!("{} {advice}", quoted(&value))));
        }
    }
    Ok(edge)
}

/// The groups in a cell, with commas between them. `n/a` is none, and `101 102` is two. pandas writes `['a', 'b']`.
fn groups(cell: &str) -> String {
    let is_numbers = |item: &str| item.chars().all(|c| c.is_ascii_digit() || c.is_whitespace());
    let split = |item: &str| {
        if is_numbers(item) { item.split_whitespace().collect::<Vec<_>>().join(",") } else { item.to_owned() }
    };
    let items = cell.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    let unquoted = |item| if items.is_some() { str::trim_matches(item, ['\'', '"']) } else { item };
    list(items.unwrap_or(cell))
        .map(unquoted)
        .filter(|item| !is_absent(item))
        .map(split)
        .collect::<Vec<_>>()
        .join(",")
}
