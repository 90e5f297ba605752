//! Traffic matrices, from SNDlib, REPETITA and CSV.

use foldhash::{HashMap, HashSet};

use crate::Name;
pub use crate::formats::columns::{FROM_COLUMN, RATE_COLUMN, TO_COLUMN};
use crate::formats::demand::{Demand, End};
use crate::formats::{repetita, sndlib};
use crate::text::{Column, Encoding, Fault, Faults, Row, Sheet, counted, decode, did_you_mean, quoted};
use crate::units::{Bandwidth, Ratio, Span};

/// The most demands in a file.
pub(crate) const MAX_DEMANDS: usize = 2_000_000;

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

/// Reads demands between `nodes`, which are in the order of their topology file. The format is told from the content.
pub fn read(bytes: &[u8], encoding: Option<Encoding>, nodes: &[Name]) -> Result<Matrix, Faults> {
    let decoded = decode(bytes, encoding)?;
    let (text, mut warnings) = (&*decoded.text, Vec::from_iter(decoded.warning));
    let demands = if repetita::recognises_demands(text) {
        repetita::read_demands(text)?
    } else if sndlib::recognises_native(text) || sndlib::recognises_xml(text) {
        let read = if sndlib::recognises_xml(text) {
            sndlib::Network::from_xml
        } else {
            sndlib::Network::from_native
        };
        let network = read(text)?;
        warnings.extend(network.unit_warning());
        network.demands
    } else {
        read_sheet(text, &mut warnings)?
    };
    if demands.len() > MAX_DEMANDS {
        return Err(Fault::whole(format!("the file has more than {MAX_DEMANDS} demands")).into());
    }
    resolve(demands, nodes, warnings)
}

fn read_sheet(text: &str, warnings: &mut Vec<String>) -> Result<Vec<Demand>, Faults> {
    let sheet = Sheet::find(text, &[FROM_COLUMN, TO_COLUMN, RATE_COLUMN]).ok_or_else(|| {
        let formats = "SNDlib, REPETITA, or CSV with \"from\", \"to\" and \"bandwidth\" columns";
        Fault::at(1, format!("this is no known format of demands ({formats})"))
    })?;
    let names: [&[&str]; 10] = [
        FROM_COLUMN,
        TO_COLUMN,
        RATE_COLUMN,
        &["name"],
        &["latency", "delay"],
        &["jitter"],
        &["loss"],
        &["hops", "maxhops"],
        &["class"],
        &["priority"],
    ];
    let columns = sheet.find_columns(names)?;
    warnings.extend(sheet.unused(&columns));
    let mut faults = Faults::default();
    let rows = sheet.rows().take(MAX_DEMANDS + 1).map(|row| read_row(&row?, columns));
    let demands: Vec<Demand> = rows.filter_map(|demand| faults.keep(demand)).collect();
    let tiny = demands.iter().filter(|demand| (1..1_000).contains(&demand.bandwidth.bps())).count();
    if tiny > 0 {
        warnings.push(format!(
            "under 1 kbit/s, since a rate with no unit is in bit/s: {}",
            counted(tiny, "demand")
        ));
    }
    faults.or(demands)
}

fn read_row(row: &Row<'_>, columns: [Option<Column>; 10]) -> Result<Demand, Fault> {
    let [from, to, rate, name, latency, jitter, loss, hops, class, priority] = columns;
    let end = |column, what| row.word(column)?.map(End::Name).ok_or_else(|| row.missing(what));
    Ok(Demand {
        line: row.line(),
        name: row.word(name)?,
        ends: [end(from, "\"from\" node")?, end(to, "\"to\" node")?],
        bandwidth: row.quantity(rate)?.ok_or_else(|| row.missing("bandwidth"))?,
        latency: row.quantity(latency)?,
        jitter: row.quantity(jitter)?,
        loss: row.quantity(loss)?,
        hops: row.whole(hops)?,
        class: row.word(class)?,
        priority: row.whole(priority)?,
    })
}

fn resolve(demands: Vec<Demand>, nodes: &[Name], mut warnings: Vec<String>) -> Result<Matrix, Faults> {
    let known: HashSet<&Name> = nodes.iter().collect();
    let find = |end: End, line| match end {
        End::Name(name) if known.contains(&name) => Ok(name),
        End::Name(name) => {
            let hint = did_you_mean(&name, nodes.iter().map(|node| &**node));
            Err(Fault::at(line, format!("unknown node {}{hint}", quoted(&name))))
        }
        End::Position(place) => (nodes.get(place).cloned()).ok_or_else(|| {
            Fault::at(line, format!("there is no node {place}: the network has {}", nodes.len()))
        }),
    };
    let (mut entries, mut faults, mut skipped) = (Vec::new(), Faults::default(), 0);
    let (mut lines, mut repeats) = (HashMap::default(), HashMap::default());
    for Demand { line, name, ends, bandwidth, latency, jitter, loss, hops, class, priority } in demands {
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
        entries.push(Entry {
            name,
            source,
            destination,
            bandwidth,
            latency,
            jitter,
            loss,
            hops,
            class,
            priority,
        });
    }
    if skipped > 0 {
        warnings.push(format!(
            "skipped for a rate of zero or the same node at both ends: {}",
            counted(skipped, "demand")
        ));
    }
    match faults.or(entries)? {
        entries if entries.is_empty() => Err(Fault::whole("the file has no demands").into()),
        entries => Ok(Matrix { entries, warnings }),
    }
}

/// `A-B`, then `A-B#2` for a second demand between the same nodes.
fn made_up_name(source: &str, destination: &str, repeats: &mut HashMap<String, usize>) -> Option<Name> {
    let [source, destination] = [source, destination].map(|end| &end[..end.floor_char_boundary(120)]);
    let joined = format!("{source}-{destination}");
    let count = repeats.entry(joined.clone()).and_modify(|count| *count += 1).or_insert(1);
    Name::tidied(&if *count == 1 { joined } else { format!("{joined}#{count}") }, Name::MAX_BYTES)
}
