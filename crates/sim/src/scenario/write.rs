//! A scenario as TOML.

use std::path::PathBuf;

use toml_edit::{Array, ArrayOfTables, DocumentMut, Item, Table, value};

use super::InputFile;
use crate::claim::Relation;
use crate::{Claim, Experiment, Intensity, VERSION};

pub(super) fn scenario(title: &str, experiments: &[Experiment], files: &[InputFile]) -> String {
    let top = table([
        ("version", text(VERSION)),
        ("title", text(title)),
        ("experiments", tables(experiments, experiment)),
        ("files", tables(files, file)),
    ]);
    DocumentMut::from(top).to_string()
}

fn experiment(experiment: &Experiment) -> Table {
    let routing = &experiment.policy.routing;
    let path = |path: &Option<PathBuf>| path.as_ref().and_then(|path| text(path.display()));
    let intensity = match &experiment.intensity {
        Some(Intensity::Loads(loads)) => ("loads", numbers(loads)),
        Some(Intensity::Rates(rates)) => ("rates", numbers(rates)),
        None => ("loads", None),
    };
    table([
        ("title", text(&experiment.title)),
        ("topology", path(&experiment.topology)),
        ("capacity", experiment.capacity.and_then(|capacity| count(capacity.bps()))),
        ("config", path(&experiment.config)),
        ("demands", path(&experiment.demands)),
        ("trace", path(&experiment.trace)),
        ("traffic", text(&experiment.traffic)),
        ("arrivals", text(experiment.arrivals)),
        ("failures", texts(&experiment.failures)),
        ("schemes", texts(&experiment.schemes)),
        intensity,
        ("sweep", experiment.sweep.as_ref().and_then(text)),
        ("requests", experiment.requests.and_then(count)),
        ("warmup", experiment.warmup.and_then(count)),
        ("seed", count(experiment.seed)),
        ("seeds", count(experiment.seeds)),
        ("cost", text(routing.cost)),
        ("alpha", Some(value(routing.alpha))),
        ("search_limit", count(routing.search_limit)),
        ("sizing", text(routing.sizing.model)),
        ("header_bytes", count(routing.sizing.header_bytes.into())),
        ("kelly_space", Some(value(routing.sizing.kelly_space))),
        ("kelly_time", text(routing.sizing.kelly_time)),
        ("repack_rate", routing.repack_rate.map(value)),
        ("claims", tables(&experiment.claims, claim)),
    ])
}

fn claim(claim: &Claim) -> Table {
    let relation = match &claim.relation {
        Relation::Below(rivals) => ("below", texts(rivals)),
        Relation::Above(rivals) => ("above", texts(rivals)),
        Relation::Trend(trend) => ("trend", text(trend)),
    };
    table([
        ("text", Some(value(&claim.text))),
        ("measure", text(claim.measure)),
        ("scheme", texts(&claim.schemes)),
        relation,
        ("by", text(claim.margin)),
        ("at", numbers(&claim.at)),
        ("values", texts(&claim.values)),
    ])
}

fn file(file: &InputFile) -> Table {
    table([
        ("path", text(file.path.display())),
        ("crc32", count(file.crc32.into())),
        ("text", file.text.as_ref().and_then(text)),
    ])
}

/// The keys that have a value. An empty text or list is none.
fn table<const N: usize>(keys: [(&str, Option<Item>); N]) -> Table {
    keys.into_iter().filter_map(|(key, item)| Some((key, item?))).collect()
}

fn tables<T>(items: &[T], table: fn(&T) -> Table) -> Option<Item> {
    (!items.is_empty()).then(|| Item::ArrayOfTables(items.iter().map(table).collect::<ArrayOfTables>()))
}

fn text(text: impl ToString) -> Option<Item> {
    Some(text.to_string()).filter(|text| !text.is_empty()).map(value)
}

fn texts(items: &[impl ToString]) -> Option<Item> {
    (!items.is_empty()).then(|| value(items.iter().map(ToString::to_string).collect::<Array>()))
}

fn numbers(numbers: &[f64]) -> Option<Item> {
    (!numbers.is_empty()).then(|| value(numbers.iter().copied().collect::<Array>()))
}

/// TOML's integers are signed, so the largest counts are texts.
fn count(count: u64) -> Option<Item> {
    i64::try_from(count).ok().map(value).or_else(|| text(count))
}
