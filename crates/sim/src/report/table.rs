//! Results as rows, rounded for people.

use crm_topology::units::{Bandwidth, Span};

use crate::{Finding, Outcome, Summary};

/// A load with no needless digits.
pub(super) fn load(load: f64) -> String {
    let digits = if load < 0.1 { 1e5 } else { 1e3 };
    ((load * digits).round() / digits).to_string()
}

/// A header, and then a row for each scheme at each load. The first two columns are text, and the rest numbers.
pub fn rows(outcome: &Outcome) -> Vec<[String; 9]> {
    let is_elastic = outcome.runs.iter().any(|run| run.starvation.is_some());
    let [first, second] =
        if is_elastic { ["Throughput", "Starved %"] } else { ["Bandwidth blocked %", "Flows blocked %"] };
    let percent = |share: f64, interval: f64| format!("{:.2} \u{b1} {:.2}", share * 100.0, interval * 100.0);
    let row = |run: &Summary| {
        let rate = |bps: f64| Bandwidth::from_bps(bps as u64);
        let throughput = run
            .throughput_bps
            .zip(run.throughput_bps_ci95)
            .map(|(mean, interval)| format!("{:.0} \u{b1} {:.0}", rate(mean), rate(interval)));
        [
            load(run.load),
            run.scheme.clone(),
            throughput.unwrap_or_else(|| percent(run.bandwidth_blocking, run.bandwidth_blocking_ci95)),
            percent(run.flow_blocking, run.flow_blocking_ci95),
            format!("{:.1}", run.mean_link_load * 100.0),
            format!("{:.1}", run.link_load_sd * 100.0),
            format!("{:.2}", run.mean_hops),
            format!("{:.1}", Span::from_secs_f64(run.mean_delay_seconds)),
            format!("{:.2}", run.probes_per_request),
        ]
    };
    let header =
        ["Load", "Scheme", first, second, "Link load %", "SD", "Hops", "Delay", "Probes"].map(String::from);
    [header].into_iter().chain(outcome.runs.iter().map(row)).collect()
}

type Cell = fn(&Summary) -> Option<String>;

/// [`rows`], with a column for each thing that only some experiments have: a swept value, a lone seed, and so on.
pub fn table(outcome: &Outcome) -> Vec<Vec<String>> {
    let mut table: Vec<Vec<String>> = rows(outcome).into_iter().map(Vec::from).collect();
    let Some(first) = outcome.runs.first() else { return table };
    let has_seed_rows = outcome.runs.iter().any(|run| run.seed != first.seed);
    let leading: [(&str, Cell); 2] = [
        ("Seed", if has_seed_rows { |run| Some(run.seed.to_string()) } else { |_| None }),
        (first.parameter.as_deref().unwrap_or_default(), |run| run.value.clone()),
    ];
    let trailing: [(&str, Cell); 5] = [
        ("Moves a request", |run| run.moves_per_request.map(|moves| format!("{moves:.2}"))),
        ("Network throughput %", |run| run.network_throughput.map(|share| format!("{:.1}", share * 100.0))),
        ("Failures", |run| run.failures.map(|count| count.to_string())),
        ("LSPs hit", |run| run.lsps_hit.map(|count| count.to_string())),
        ("Left down", |run| run.lsps_down.map(|count| count.to_string())),
    ];
    let placed =
        leading.map(|column| (Some(2), column)).into_iter().chain(trailing.map(|column| (None, column)));
    for (place, (heading, cell)) in
        placed.filter(|(_, (_, cell))| outcome.runs.iter().any(|run| cell(run).is_some()))
    {
        let cells = outcome.runs.iter().map(|run| cell(run).unwrap_or_default());
        for (row, text) in table.iter_mut().zip([heading.to_owned()].into_iter().chain(cells)) {
            row.insert(place.unwrap_or(row.len()), text);
        }
    }
    table
}

/// A header, and then a row for each claim; nothing if there are no claims.
pub fn verdicts(outcome: &Outcome) -> Vec<Vec<String>> {
    let row = |finding: &Finding| {
        let counts = [finding.supporting, finding.opposing, finding.undecided].map(|count| count.to_string());
        [finding.claim.clone(), finding.verdict.to_string()].into_iter().chain(counts).collect()
    };
    let header = ["Claim", "Verdict", "For", "Against", "Undecided"].map(String::from).into();
    (!outcome.findings.is_empty())
        .then_some(header)
        .into_iter()
        .chain(outcome.findings.iter().map(row))
        .collect()
}
