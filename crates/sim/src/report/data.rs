//! Exact results, for programs.

use crm_topology::text::spreadsheet_safe;
use serde_json::{Map, Value, json};

use crate::measure::MEASURES;
use crate::scenario::embedded;
use crate::{Finding, Outcome, VERSION};

pub(super) fn json(scenario: &str, outcomes: &[Outcome]) -> Value {
    let finding = |finding: &Finding| {
        let Finding { claim, measure, verdict, supporting, opposing, undecided } = finding;
        json!({
            "claim": claim, "measure": measure, "verdict": verdict.name(),
            "supporting": supporting, "opposing": opposing, "undecided": undecided,
        })
    };
    let experiment = |outcome: &Outcome| {
        let method =
            outcome.method.iter().map(|(heading, text)| (heading.to_lowercase(), text.as_str().into()));
        let claims = Vec::from_iter(outcome.findings.iter().map(finding));
        json!({ "title": outcome.title, "method": Map::from_iter(method), "claims": claims })
    };
    json!({
        "version": VERSION,
        embedded::NAME: scenario,
        "experiments": Vec::from_iter(outcomes.iter().map(experiment)),
        "runs": Vec::from_iter(outcomes.iter().flat_map(|outcome| &outcome.runs)),
    })
}

pub(super) fn csv(mut scenario: Option<&str>, outcomes: &[Outcome]) -> Vec<u8> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let header = ["experiment", "scheme"].into_iter().chain(MEASURES.map(|(name, _)| name));
    let header = header.chain(["parameter", "value", "seed", "seeds", "version", embedded::NAME]);
    writer.write_record(header).expect("memory takes any write");
    for run in outcomes.iter().flat_map(|outcome| &outcome.runs) {
        let safe = |text: &str| spreadsheet_safe(text).into_owned();
        let numbers =
            MEASURES.map(|(_, measure)| measure(run).map(|value| value.to_string()).unwrap_or_default());
        let origin = [
            run.parameter.as_deref().map(safe).unwrap_or_default(),
            run.value.as_deref().map(safe).unwrap_or_default(),
            run.seed.to_string(),
            run.seeds.to_string(),
            VERSION.to_owned(),
            scenario.take().map(embedded::cell).unwrap_or_default(),
        ];
        let cells = [safe(&run.experiment), safe(&run.scheme)].into_iter().chain(numbers).chain(origin);
        writer.write_record(cells).expect("memory takes any write");
    }
    writer.into_inner().expect("memory takes any write")
}
