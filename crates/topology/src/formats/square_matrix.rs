//! A traffic matrix with a row for each source and a column for each destination.

use foldhash::HashSet;

use super::attributes::{is_absent, parse};
use super::content_lines;
use super::demand::{Demand, End, MAX_DEMANDS};
use super::options::ReadOptions;
use crate::Name;
use crate::text::{Column, Fault, Faults, Heading, Remarks, Sheet, Table, quoted, with_unit};
use crate::units::Bandwidth;

/// Finds a header that names nodes after its first cell, over rows that begin with one.
pub(crate) fn find<'t>(table: &'t Table<'_>, nodes: &[Name]) -> Option<Sheet<'t>> {
    let known: HashSet<String> = nodes.iter().map(Name::folded).collect();
    let is_node = |text: &str| Name::new(text).is_ok_and(|name| known.contains(&name.folded()));
    let sheet = Sheet::find_in(table, |titles, headings| {
        // What looks like a unit in the name of a node is none.
        headings.iter_mut().skip(1).for_each(|heading| *heading = Heading::default());
        let filled = || titles.iter().skip(1).filter(|title| !title.is_empty());
        let count = filled().filter(|title| is_node(title)).count();
        count >= 2 && count * 2 > filled().count()
    })?;
    // In a list of demands that lacks its header, the other rows have nodes where a matrix has rates.
    let (corner, first) = (corner(&sheet), sheet.rows().next()?.ok()?);
    let is_rate = |cell: &str| !is_node(cell) || cell.parse::<Bandwidth>().is_ok();
    let has_rates =
        first.columns().filter(|column| column.0 > corner.0).filter_map(|c| first.text(Some(c))).all(is_rate);
    drop(first);
    has_rates.then_some(sheet)
}

/// The column of the sources. A sheet may have empty columns to the left of it.
fn corner(sheet: &Sheet<'_>) -> Column {
    let first_row = sheet.rows().next().and_then(Result::ok);
    first_row
        .and_then(|row| row.columns().find(|&column| row.text(Some(column)).is_some()))
        .unwrap_or(Column(0))
}

/// Gathers the demands of a matrix.
struct Cells<'o> {
    demands: Vec<Demand>,
    unit: Option<&'o str>,
    remarks: Remarks,
}

impl Cells<'_> {
    fn take(&mut self, line: usize, from: &End, to: &End, text: &str) -> Result<(), String> {
        if is_absent(text) || from == to && text.eq_ignore_ascii_case("x") {
            return Ok(());
        }
        let text = with_unit(text, self.unit);
        let rate: Bandwidth = parse(&text)?;
        self.remarks.check("bandwidth", line, &text);
        if rate > Bandwidth::ZERO && self.demands.len() <= MAX_DEMANDS {
            self.demands.push(Demand::new(line, None, from.clone(), to.clone(), rate));
        }
        Ok(())
    }
}

pub(crate) fn read(
    sheet: &Sheet<'_>,
    nodes: &[Name],
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Result<Vec<Demand>, Faults> {
    let corner = corner(sheet);
    let (title, heading) = (sheet.title(corner), Heading::parse(sheet.title(corner)));
    // The corner may be a unit, or have one, as in `Mbps` or `Traffic (Gbps)`.
    let is_unit = |unit: &&str| !unit.is_empty() && format!("1 {unit}").parse::<Bandwidth>().is_ok();
    let unit =
        [Some(title), heading.unit.as_deref()].into_iter().flatten().find(is_unit).or(options.get("unit"));
    let is_transposed = heading.is_one_of(&["tofrom", "destinationsource", "dstsrc", "to", "destination"]);
    if is_transposed {
        warnings.push(format!("the corner says {}, so each row was taken as a destination", quoted(title)));
    }
    let is_total = |text: &str| {
        Heading::parse(text).is_one_of(&["total", "totals", "sum", "grandtotal"])
            && !nodes.iter().any(|n| **n == *text)
    };
    let (mut cells, mut faults) =
        (Cells { demands: Vec::new(), unit, remarks: Remarks::default() }, Faults::default());
    let (mut ends, mut seen) = (Vec::new(), HashSet::default());
    for column in sheet.columns().filter(|column| column.0 > corner.0 && !sheet.title(*column).is_empty()) {
        let title = sheet.title(column);
        match Name::new(title) {
            _ if is_total(title) => cells.remarks.unread("sums", title),
            Ok(name) if seen.insert(name.clone()) => ends.push((column, End::Name(name))),
            _ => faults.push(Fault::at(
                sheet.header_line(),
                format!("{} is no name, or is there twice", quoted(title)),
            )),
        }
    }
    seen.clear();
    for row in sheet.rows() {
        let Some(row) = faults.keep(row) else { continue };
        let own = match row.word::<Name>(Some(corner)) {
            Ok(Some(name)) if is_total(&name) => {
                cells.remarks.unread("sums", &name);
                continue;
            }
            Ok(Some(name)) if seen.insert(name.clone()) => Ok(End::Name(name)),
            Ok(Some(name)) => Err(Fault::at(row.line(), format!("{} has a row already", quoted(&name)))),
            other => other.and(Err(row.missing("node in its first cell"))),
        };
        let Some(own) = faults.keep(own) else { continue };
        for (column, other) in &ends {
            let Some(text) = faults.keep(row.number(Some(*column))).flatten() else { continue };
            let (from, to) = if is_transposed { (other, &own) } else { (&own, other) };
            faults
                .keep(cells.take(row.line(), from, to, &text).map_err(|problem| row.fault(*column, problem)));
        }
    }
    warnings.extend(sheet.doubtful_point());
    let used: Vec<_> =
        sheet.columns().filter(|&c| c == corner || !sheet.title(c).is_empty()).map(Some).collect();
    warnings.extend(
        cells.remarks.warnings().into_iter().chain(sheet.unused(&used)).chain(one_sided(&cells.demands)),
    );
    faults.or(cells.demands)
}

/// A symmetric matrix is often written as one triangle, but each demand here is one-way.
fn one_sided(demands: &[Demand]) -> Option<String> {
    let name = |end: &End| if let End::Name(name) = end { Some(name.clone()) } else { None };
    let pairs: HashSet<_> = demands.iter().map(|demand| demand.ends.each_ref().map(name)).collect();
    let has_reverse = |demand: &Demand| pairs.contains(&[name(&demand.ends[1]), name(&demand.ends[0])]);
    (demands.len() > 2 && !demands.iter().any(has_reverse))
        .then(|| "no pair of nodes has a rate both ways; each cell is one direction, so fill both if both are meant".into())
}

fn numbers(line: &str) -> impl Iterator<Item = &str> {
    line.split([',', ' ', '\t']).filter(|cell| !cell.is_empty())
}

/// Whether the text is only numbers, as MATLAB and NumPy save a matrix.
pub(crate) fn recognises_unlabelled(text: &str) -> bool {
    let Some((_, first)) = content_lines(text).next() else { return false };
    let values: Option<Vec<f64>> = numbers(first).map(|cell| cell.parse().ok()).collect();
    !first.starts_with([',', '\t'])
        && values.is_some_and(|values| values.len() > 1)
        && content_lines(text)
            .nth(1)
            .is_some_and(|(_, second)| numbers(second).count() == numbers(first).count())
}

/// Its rows and columns are the nodes in the order of their topology file.
pub(crate) fn read_unlabelled(
    text: &str,
    nodes: usize,
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Result<Vec<Demand>, Faults> {
    let mut cells = Cells { demands: Vec::new(), unit: options.get("unit"), remarks: Remarks::default() };
    let rows = content_lines(text).count();
    for (source, (line, content)) in content_lines(text).enumerate() {
        let columns = numbers(content).count();
        if (rows, columns) != (nodes, nodes) {
            let problem = format!(
                "this file has no header, so it must have a row and a column for each of the {nodes} nodes, and not \
                 {rows} rows of {columns}; a list of demands needs a header such as from,to,bandwidth"
            );
            return Err(Fault::at(line, problem).into());
        }
        for (destination, text) in numbers(content).enumerate() {
            let taken = cells.take(line, &End::Position(source), &End::Position(destination), text);
            taken.map_err(|problem| Fault::at(line, problem))?;
        }
    }
    warnings.push("the matrix names no nodes, so they were taken in the order of the topology".to_owned());
    warnings.extend(cells.remarks.warnings());
    Ok(cells.demands)
}
