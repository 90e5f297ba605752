//! A request's constraints as the cells of a trace. A list of names is one cell, with `|` between them.

use crm_ledger::Constraints;
use crm_topology::Name;
use crm_topology::text::{Column, Fault, Row, Sheet};

const SEPARATOR: &str = "|";

type List = fn(&mut Constraints) -> &mut Vec<Name>;

const LISTS: [(&str, List); 8] = [
    ("include_any", |rules| &mut rules.include_any),
    ("include_all", |rules| &mut rules.include_all),
    ("exclude_any", |rules| &mut rules.exclude_any),
    ("exclude_nodes", |rules| &mut rules.exclude_nodes),
    ("exclude_links", |rules| &mut rules.exclude_links),
    ("exclude_srlgs", |rules| &mut rules.exclude_srlgs),
    ("path_nodes", |rules| &mut rules.path_nodes),
    ("path_links", |rules| &mut rules.path_links),
];
/// The last says that the request had a constraint that no column holds.
const SCALARS: [&str; 5] = ["two_way", "protection", "max_metric", "shared_backup", "incomplete"];

pub(super) fn columns() -> impl Iterator<Item = &'static str> {
    LISTS.into_iter().map(|(name, _)| name).chain(SCALARS)
}

/// The cells that are not empty, each with the name of its column.
pub(super) fn cells(rules: &Constraints) -> Vec<(&'static str, String)> {
    let (mut unwritten, mut cells) = (rules.clone(), Vec::new());
    for (column, list) in LISTS {
        let names = list(&mut unwritten);
        if !names.is_empty() && !names.iter().any(|name| name.contains(SEPARATOR)) {
            cells
                .push((column, Vec::from_iter(names.drain(..).map(|name| name.to_string())).join(SEPARATOR)));
        }
    }
    let scalars = [
        std::mem::take(&mut unwritten.two_way).then(|| true.to_string()),
        unwritten.protection.take().map(|kind| kind.to_string()),
        unwritten.max_metric.take().map(|most| most.to_string()),
        std::mem::take(&mut unwritten.shared_backup).then(|| true.to_string()),
        (unwritten != Constraints::default()).then(|| true.to_string()),
    ];
    cells.extend(SCALARS.into_iter().zip(scalars).filter_map(|(column, text)| Some((column, text?))));
    cells
}

/// Where a sheet has each of [`columns`].
pub(super) struct Columns(Vec<Option<Column>>);

impl Columns {
    pub(super) fn find(sheet: &Sheet<'_>) -> Result<Self, Fault> {
        columns().map(|name| sheet.column(&[&name.replace('_', "")])).collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn all(&self) -> &[Option<Column>] {
        &self.0
    }

    /// The row's constraints, if it has any, and whether the recording lost one.
    pub(super) fn read(&self, row: &Row<'_>) -> Result<(Option<Constraints>, bool), Fault> {
        let mut rules = Constraints::default();
        for ((_, list), &column) in LISTS.iter().zip(&self.0) {
            let Some((column, text)) = column.zip(row.text(column)) else { continue };
            let names: Result<_, _> = text.split(SEPARATOR).map(Name::new).collect();
            *list(&mut rules) = names.map_err(|problem| row.fault(column, problem))?;
        }
        let [two_way, protection, max_metric, shared_backup, incomplete] =
            std::array::from_fn(|place| self.0[LISTS.len() + place]);
        rules.two_way = row.flag(two_way)?.unwrap_or(false);
        rules.protection = row.word(protection)?;
        rules.shared_backup = row.flag(shared_backup)?.unwrap_or(false);
        rules.max_metric = row.whole(max_metric)?;
        Ok(((rules != Constraints::default()).then_some(rules), row.flag(incomplete)?.unwrap_or(false)))
    }
}
