//! Traffic matrices, from spreadsheets, SNDlib, REPETITA and pyNTM.

use foldhash::{HashMap, HashSet};

use crate::Name;
pub use crate::formats::columns::{FROM_COLUMN, RATE_COLUMN, TO_COLUMN};
pub use crate::formats::demand::Disjointness;
use crate::formats::demand::{Demand, End, MAX_DEMANDS};
use crate::formats::tables::{self, Content, Subject};
use crate::formats::{ReadOptions, demand_list, pyntm, repetita, sndlib, square_matrix};
use crate::text::{Encoding, Fault, Faults, Table, counted, did_you_mean, quoted};
use crate::units::{Bandwidth, Ratio, Span, When};

/// One entry of a matrix.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// From the file, or else made of the ends; the same each time that the file is read.
    pub name: Name,
    /// The ingress node.
    pub source: Name,
    /// The egress node.
    pub destination: Name,
    /// The rate, which is not zero.
    pub bandwidth: Bandwidth,
    /// A bound on delay.
    pub latency: Option<Span>,
    /// A bound on delay variation.
    pub jitter: Option<Span>,
    /// A bound on loss.
    pub loss: Option<Ratio>,
    /// A bound on the path's length.
    pub hops: Option<u32>,
    /// The traffic class.
    pub class: Option<Name>,
    /// The setup and hold priority.
    pub priority: Option<u8>,
    /// When it begins, if not at once. A start such as `+2h` stays relative.
    pub start: Option<When>,
    /// How long it lasts, if not until it is released. A file may give the end instead.
    pub duration: Option<Span>,
    /// What its backup must not share with its working path, if it needs one.
    pub protection: Option<Disjointness>,
    /// Whether its backup may share bandwidth with other backups. Only with `protection`.
    pub has_shared_backup: bool,
    /// Nodes that its path must pass, in this order.
    pub via: Vec<Name>,
    /// Another demand or reservation that its path must be disjoint from.
    pub diverse_from: Option<Name>,
    /// What it must not share with `diverse_from`. Only with that.
    pub diversity: Option<Disjointness>,
    /// The most LSPs that it may be split over, which is at least 1.
    pub split: Option<u32>,
    /// The rate of the way back, which is not zero, if it is two-way.
    pub reverse_bandwidth: Option<Bandwidth>,
}

/// The demands of one file.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Matrix {
    /// In file order.
    pub entries: Vec<Entry>,
    /// What was assumed or skipped.
    pub warnings: Vec<String>,
}

/// [`read_with`] for a file that needs no options but its encoding.
pub fn read(bytes: &[u8], encoding: Option<Encoding>, nodes: &[Name]) -> Result<Matrix, Faults> {
    read_with(bytes, &ReadOptions::new(None, encoding), nodes)
}

/// Reads demands between `nodes`, which are in the order of their topology file. The format is told from the content.
pub fn read_with(bytes: &[u8], options: &ReadOptions, nodes: &[Name]) -> Result<Matrix, Faults> {
    let mut warnings = Vec::new();
    let (entries, of_decoding) = tables::open(bytes, options.encoding, |content| match content {
        Content::Text(text) => match read_text(text, options, nodes, &mut warnings)? {
            Some(demands) => resolve(demands, nodes, &mut warnings),
            None => read_tables(&[Table::of_csv(text)], options, nodes, &mut warnings),
        },
        Content::Workbook(tables) => read_tables(tables, options, nodes, &mut warnings),
    })?;
    Ok(Matrix { entries, warnings: of_decoding.into_iter().chain(warnings).collect() })
}

/// `None` if the text is in none of the formats that are not spreadsheets.
fn read_text(
    text: &str,
    options: &ReadOptions,
    nodes: &[Name],
    warnings: &mut Vec<String>,
) -> Result<Option<Vec<Demand>>, Faults> {
    Ok(Some(if repetita::recognises_demands(text) {
        options.allow_only("REPETITA", &[])?;
        repetita::read_demands(text)?
    } else if sndlib::recognises_native(text) || sndlib::recognises_xml(text) {
        options.allow_only("SNDlib", &[])?;
        let is_xml = sndlib::recognises_xml(text);
        let network =
            if is_xml { sndlib::Network::from_xml(text)? } else { sndlib::Network::from_native(text)? };
        warnings.extend(network.warnings_of_demands());
        network.demands
    } else if pyntm::recognises(text) {
        options.allow_only("pyNTM", &["unit"])?;
        pyntm::read_demands(text, options, warnings)?
    } else if square_matrix::recognises_unlabelled(text) {
        options.allow_only("a matrix", &["unit"])?;
        square_matrix::read_unlabelled(text, nodes.len(), options, warnings)?
    } else {
        return Ok(None);
    }))
}

fn read_tables(
    tables: &[Table<'_>],
    options: &ReadOptions,
    nodes: &[Name],
    warnings: &mut Vec<String>,
) -> Result<Vec<Entry>, Faults> {
    let header = demand_list::header(options);
    header.check_options("a spreadsheet of demands", &["sheet", "unit", "ignore"])?;
    let fits =
        |table: &Table<'_>| header.find(table).is_some() || square_matrix::find(table, nodes).is_some();
    let table = tables::choose(tables, Subject::Demands, options, fits)?;
    warnings.extend(tables::unread_sheets(tables, &[table], &[Subject::Links, Subject::Nodes]));
    tables::in_sheet(table, warnings, |warnings| {
        let demands = if let Some(sheet) = header.find(table) {
            demand_list::read(&header, &sheet, warnings)?
        } else if let Some(sheet) = square_matrix::find(table, nodes) {
            square_matrix::read(&sheet, nodes, options, warnings)?
        } else if table.has_columns() && !table.text.trim_start().starts_with(['{', '<', '[']) {
            return Err(header.not_found(table).into());
        } else {
            let formats = "SNDlib, REPETITA, pyNTM, a square matrix, or a spreadsheet with \"from\", \"to\" and \
                           \"bandwidth\" columns";
            return Err(Fault::at(1, format!("this is no known format of demands ({formats})")).into());
        };
        resolve(demands, nodes, warnings)
    })
}

fn resolve(demands: Vec<Demand>, nodes: &[Name], warnings: &mut Vec<String>) -> Result<Vec<Entry>, Faults> {
    if demands.len() > MAX_DEMANDS {
        return Err(Fault::whole(format!("the file has more than {MAX_DEMANDS} demands")).into());
    }
    let known: HashSet<&Name> = nodes.iter().collect();
    let find_name = |text: &str, line| {
        Name::new(text).ok().filter(|name| known.contains(name)).ok_or_else(|| {
            let hint = did_you_mean(text, nodes.iter().map(|node| &**node));
            Fault::at(line, format!("unknown node {}{hint}", quoted(text)))
        })
    };
    let find = |end: End, line| match end {
        End::Name(name) if known.contains(&name) => Ok(name),
        End::Name(name) => find_name(&name, line),
        End::Position(place) => (nodes.get(place).cloned()).ok_or_else(|| {
            Fault::at(line, format!("there is no node {place}: the network has {}", nodes.len()))
        }),
    };
    let (mut entries, mut faults, mut skipped) = (Vec::new(), Faults::default(), 0);
    let (mut lines, mut repeats) = (HashMap::default(), HashMap::default());
    for Demand { line, name, ends, bandwidth, terms } in demands {
        let [Some(source), Some(destination)] = ends.map(|end| faults.keep(find(end, line))) else {
            if faults.is_full() { break } else { continue }
        };
        if source == destination || bandwidth == Bandwidth::ZERO {
            skipped += 1;
            continue;
        }
        let Some(name) = name.or_else(|| made_up_name(&source, &destination, &mut repeats)) else { continue };
        if let Some(first) = lines.insert(name.clone(), line) {
            faults.push(Fault::at(line, format!("the name {} is already on line {first}", quoted(&name))));
        }
        let via = terms.via.iter().flat_map(|cell| waypoints(cell, &known));
        let via = via.map(|node| find_name(node, line)).collect();
        let Some(via) = faults.keep(via) else { if faults.is_full() { break } else { continue } };
        if terms.diverse_from.as_ref() == Some(&name) {
            faults.push(Fault::at(line, format!("{} cannot be diverse from itself", quoted(&name))));
        }
        entries.push(Entry {
            name,
            source,
            destination,
            bandwidth,
            latency: terms.latency,
            jitter: terms.jitter,
            loss: terms.loss,
            hops: terms.hops,
            class: terms.class,
            priority: terms.priority,
            start: terms.start,
            duration: terms.duration,
            protection: terms.protection,
            has_shared_backup: terms.has_shared_backup,
            via,
            diverse_from: terms.diverse_from,
            diversity: terms.diversity,
            split: terms.split,
            reverse_bandwidth: terms.reverse_bandwidth,
        });
    }
    if let Some(example) = repeats.iter().filter(|&(_, &count)| count > 1).map(|(name, _)| name).min() {
        warnings.push(format!(
            "demands between the same nodes have no names and are numbered in file order, as in {}; removing or \
             reordering one gives its reservation to another, so add a \"name\" column",
            quoted(&format!("{example}#2"))
        ));
    }
    if skipped > 0 {
        warnings.push(format!(
            "skipped for a rate of zero or the same node at both ends: {}",
            counted(skipped, "demand")
        ));
    }
    match faults.or(entries)? {
        entries if entries.is_empty() => Err(Fault::whole("the file has no demands").into()),
        entries => Ok(entries),
    }
}

/// The names in a `via` cell. A name may itself hold a separator, so the first split that gives only nodes is taken.
fn waypoints<'c>(cell: &'c str, nodes: &HashSet<&Name>) -> Vec<&'c str> {
    let split = |separator| cell.split(separator).map(str::trim).filter(|part| !part.is_empty()).collect();
    let is_node = |part: &&str| Name::new(part).is_ok_and(|name| nodes.contains(&name));
    let separators = [";", "|", "->", ">", ",", "\n", " "].into_iter().filter(|&mark| cell.contains(mark));
    let splits: Vec<Vec<&str>> = [vec![cell]].into_iter().chain(separators.map(split)).collect();
    let has_nodes = |parts: &&Vec<&str>| parts.iter().any(is_node);
    let best = splits.iter().filter(has_nodes).find(|parts| parts.iter().all(is_node));
    best.or_else(|| splits.iter().find(has_nodes)).unwrap_or(&splits[0]).clone()
}

/// `A-B`, then `A-B#2` for a second demand between the same nodes.
fn made_up_name(source: &str, destination: &str, repeats: &mut HashMap<String, usize>) -> Option<Name> {
    let [source, destination] = [source, destination].map(|end| &end[..end.floor_char_boundary(120)]);
    let joined = format!("{source}-{destination}");
    let count = repeats.entry(joined.clone()).and_modify(|count| *count += 1).or_insert(1);
    Name::tidied(&if *count == 1 { joined } else { format!("{joined}#{count}") }, Name::MAX_BYTES)
}
