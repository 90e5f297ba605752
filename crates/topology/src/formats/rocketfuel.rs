//! Rocketfuel's `weights.intra` and `latencies.intra`: two routers and a number on each line, for each direction.

use super::attributes::parse;
use super::content_lines;
use super::draft::{Draft, DraftEdge};
use super::options::ReadOptions;
use crate::text::{Fault, Faults, one_of, quoted};
use crate::units::Real;

/// The inferred weights have halves and quarters. Scaling all of them alike keeps every shortest path.
const METRIC_SCALE: f64 = 100.0;

fn row(line: &str) -> Option<[&str; 3]> {
    line.split_whitespace().take(4).collect::<Vec<_>>().try_into().ok()
}

/// A router is named for its place and a number, as in `Sydney,+Australia4208`.
pub(super) fn recognises(text: &str) -> bool {
    let is_router =
        |word: &str| word.starts_with(char::is_alphabetic) && word.ends_with(|c: char| c.is_ascii_digit());
    let is_link =
        |[from, to, number]: [&str; 3]| is_router(from) && is_router(to) && number.parse::<f64>().is_ok();
    content_lines(text).next().is_some_and(|(_, line)| row(line).is_some_and(is_link))
}

pub(super) fn read(text: &str, options: &ReadOptions) -> Result<Draft, Faults> {
    let choices = [("weight", false), ("delay", true)];
    let is_delay =
        one_of("value", options.get("value").unwrap_or("weight"), &choices).map_err(Fault::whole)?;
    let edge = |line, content| {
        let [from, to, number] = row(content).ok_or("expected: router, router, number")?;
        let mut edge = DraftEdge { is_directed: true, ..DraftEdge::new(from, to, line) };
        if is_delay {
            edge.delay = Some(parse(&format!("{number}ms"))?);
            return Ok(edge);
        }
        let metric = (parse::<Real>(number)?.0 * METRIC_SCALE).round();
        if !(0.0..=f64::from(u32::MAX)).contains(&metric) {
            return Err(format!("the weight {} is out of the range of metrics", quoted(number)));
        }
        edge.properties.igp_metric = Some(metric as u32);
        Ok(edge)
    };
    let mut draft = Draft { implies_nodes: true, ..Draft::default() };
    for (line, content) in content_lines(text) {
        draft.add_edge(edge(line, content).map_err(|problem: String| Fault::at(line, problem))?)?;
    }
    if options.get("value").is_none() {
        draft.warnings.push(format!(
            "the numbers were taken as weights, and times {METRIC_SCALE} as metrics; for latencies, write FILE:value=delay"
        ));
    }
    Ok(draft)
}
