//! What became of each demand of a file.

use crm_proto::v1::{self, DemandOutcome};
use crm_topology::text::counted;
use serde_json::{Value, json};

use crate::output;
use crate::present::{nonzero_counts, rate, reservation};

const MAX_NAMED: usize = 20;

const OUTCOMES: [(DemandOutcome, &str); 6] = [
    (DemandOutcome::Admitted, "admitted"),
    (DemandOutcome::Resized, "resized"),
    (DemandOutcome::Unchanged, "unchanged"),
    (DemandOutcome::Refused, "refused"),
    (DemandOutcome::Error, "error"),
    (DemandOutcome::Skipped, "skipped"),
];

type Row<'a> = (&'a v1::ReserveRequest, &'a v1::DemandResult);

pub(super) struct Report {
    wanted: Vec<v1::ReserveRequest>,
    /// With a result for each of those, in the same order.
    answer: v1::ApplyResponse,
    is_dry_run: bool,
}

fn word(result: &v1::DemandResult) -> &'static str {
    OUTCOMES.iter().find(|(outcome, _)| *outcome == result.outcome()).map_or("unknown", |(_, word)| word)
}

fn bps(wanted: &v1::ReserveRequest) -> u64 {
    wanted.traffic.unwrap_or_default().bandwidth_bps
}

fn some_of(names: &[String]) -> String {
    let first = names[..names.len().min(MAX_NAMED)].join(", ");
    format!("{}, such as {first}", counted(names.len(), "reservation"))
}

impl Report {
    pub(super) fn new(demands: Vec<v1::Demand>, is_dry_run: bool) -> Self {
        let wanted = demands.into_iter().filter_map(|demand| demand.request).collect();
        Self { wanted, answer: v1::ApplyResponse::default(), is_dry_run }
    }

    pub(super) fn add(&mut self, more: v1::ApplyResponse) {
        self.answer.results.extend(more.results);
        self.answer.released.extend(more.released);
        self.answer.left_over.extend(more.left_over);
    }

    pub(super) fn left_over(&self) -> Option<String> {
        let names = &self.answer.left_over;
        (!names.is_empty()).then(|| format!("still booked, though not in this file: {}", some_of(names)))
    }

    /// A demand with no result counts too.
    pub(super) fn errors(&self) -> usize {
        self.count(DemandOutcome::Error) + self.wanted.len().saturating_sub(self.answer.results.len())
    }

    pub(super) fn has_refusals(&self) -> bool {
        self.count(DemandOutcome::Refused) > 0
    }

    fn count(&self, outcome: DemandOutcome) -> usize {
        self.answer.results.iter().filter(|result| result.outcome() == outcome).count()
    }

    fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.wanted.iter().zip(&self.answer.results)
    }

    pub(super) fn json(&self) -> Value {
        let [admitted, resized, unchanged, refused, errors, skipped] =
            OUTCOMES.map(|(outcome, _)| self.count(outcome));
        json!({
            "dry_run": self.is_dry_run, "admitted": admitted, "resized": resized, "unchanged": unchanged,
            "refused": refused, "errors": errors, "skipped": skipped, "released": self.answer.released.len(),
            "released_names": self.answer.released, "demands": self.rows().map(demand_json).collect::<Value>(),
        })
    }

    /// It lists what does not fit, is split or is released; and for a dry run, all that would change.
    pub(super) fn text(&self) -> String {
        let is_listed = |(_, result): &Row<'_>| match result.outcome() {
            DemandOutcome::Unchanged | DemandOutcome::Skipped => false,
            DemandOutcome::Admitted | DemandOutcome::Resized => self.is_dry_run || result.parts.len() > 1,
            _ => true,
        };
        let released = |name: &String| [name, "", "", "", "released", ""].map(String::from);
        let rows = self.rows().filter(is_listed).flat_map(demand_rows);
        let mut rows = rows.chain(self.answer.released.iter().map(released)).peekable();
        let header = ["NAME", "FROM", "TO", "RATE", "OUTCOME", "PATH OR REASON"];
        let table = rows.peek().is_some().then(|| output::listing(header, 3..4, rows) + "\n\n");
        let counts = nonzero_counts(&OUTCOMES.map(|(outcome, word)| (self.count(outcome) as u64, word)));
        let mut text = format!("{}{}", table.unwrap_or_default(), counted(self.wanted.len(), "demand"));
        text += &if counts.is_empty() { ".".to_owned() } else { format!(": {counts}.") };
        self.notes().for_each(|note| text += &format!(" {note}"));
        text
    }

    fn notes(&self) -> impl Iterator<Item = String> {
        let (released, skipped) = (self.answer.released.len(), self.count(DemandOutcome::Skipped));
        let splits =
            || self.answer.results.iter().map(|result| result.parts_needed).filter(|&parts| parts > 1);
        [
            (released > 0).then(|| format!("{} released.", counted(released, "reservation"))),
            splits().max().map(|most| format!("With --split {most}, {} more would fit.", splits().count())),
            (skipped > 0 && !self.is_dry_run)
                .then(|| "Nothing has changed, since --atomic books all or nothing.".to_owned()),
            self.is_dry_run.then(|| "This was a dry run; nothing has changed.".to_owned()),
        ]
        .into_iter()
        .flatten()
    }
}

fn demand_json((wanted, result): Row<'_>) -> Value {
    let mut value = json!({
        "name": wanted.name, "source": wanted.source, "destination": wanted.destination,
        "bandwidth_bps": bps(wanted), "outcome": word(result),
    });
    let nodes = |part: &v1::DemandPart| json!(part.path.as_ref().map(|path| &path.nodes));
    let part = |part: &v1::DemandPart| {
        let bandwidth_bps = part.path.as_ref().map_or(0, |path| path.bandwidth_bps);
        json!({ "name": part.name, "nodes": nodes(part), "bandwidth_bps": bandwidth_bps })
    };
    let fields = [
        ("nodes", result.parts.first().map(nodes)),
        ("parts", (result.parts.len() > 1).then(|| result.parts.iter().map(part).collect())),
        ("refused", result.refusal.as_ref().map(reservation::refusal_json)),
        ("parts_needed", (result.parts_needed > 1).then(|| result.parts_needed.into())),
        ("error", result.error.as_ref().map(|error| json!(error.message))),
    ];
    fields.into_iter().for_each(|(key, field)| field.into_iter().for_each(|field| value[key] = field));
    value
}

/// One for each part.
fn demand_rows((wanted, result): Row<'_>) -> Vec<[String; 6]> {
    let row = |name: &str, bps, detail: String| {
        [
            name.to_owned(),
            wanted.source.clone(),
            wanted.destination.clone(),
            rate(bps),
            word(result).to_owned(),
            detail,
        ]
    };
    let part = |part: &v1::DemandPart| match &part.path {
        Some(path) => row(&part.name, path.bandwidth_bps, path.nodes.join(" > ")),
        None => row(&part.name, 0, "down".to_owned()),
    };
    let advice = match result.parts_needed {
        0 | 1 => String::new(),
        parts => format!("; it would fit if it were split over {parts} LSPs"),
    };
    let refusal = result.refusal.as_ref().map(|refusal| refusal.message.clone() + &advice);
    match refusal.or_else(|| result.error.as_ref().map(|error| error.message.clone())) {
        Some(reason) => vec![row(&wanted.name, bps(wanted), reason)],
        None => result.parts.iter().map(part).collect(),
    }
}
