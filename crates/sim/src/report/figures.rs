//! The plots of one experiment.

use crm_topology::units::Span;

use super::plot::{Point, Series, Style, histograms, plot};
use super::table::load;
use crate::{ByLength, Outcome, Summary};

pub(super) struct Figure {
    /// For its file: letters, digits, dots and dashes.
    pub(super) name: String,
    pub(super) caption: String,
    pub(super) svg: String,
}

/// A measure to draw, with half the width of its interval.
struct Ordinate {
    name: &'static str,
    title: &'static str,
    caption: &'static str,
    style: Style,
    scale: f64,
    measure: fn(&Summary) -> Option<(f64, f64)>,
}

/// An experiment gets those that its runs have.
const ORDINATES: [Ordinate; 6] = [
    Ordinate {
        name: "bandwidth-blocking",
        title: "Bandwidth blocked (%)",
        caption: "Bandwidth blocking",
        style: Style::Linear,
        scale: 100.0,
        measure: |run| {
            run.starvation.is_none().then_some((run.bandwidth_blocking, run.bandwidth_blocking_ci95))
        },
    },
    Ordinate {
        name: "flow-blocking",
        title: "Flows blocked (%)",
        caption: "Flow blocking, on a log scale with zeros left out,",
        style: Style::Logarithmic,
        scale: 100.0,
        measure: |run| run.starvation.is_none().then_some((run.flow_blocking, run.flow_blocking_ci95)),
    },
    Ordinate {
        name: "throughput",
        title: "Throughput (kbit/s)",
        caption: "The mean throughput of a flow that finished,",
        style: Style::Linear,
        scale: 1e-3,
        measure: |run| run.throughput_bps.zip(run.throughput_bps_ci95),
    },
    Ordinate {
        name: "starvation",
        title: "Flows starved (%)",
        caption: "Flows that were shut down for starvation,",
        style: Style::Linear,
        scale: 100.0,
        measure: |run| Some((run.starvation?, run.flow_blocking_ci95)),
    },
    Ordinate {
        name: "network-throughput",
        title: "Network throughput (%)",
        caption: "The bits of finished flows, as a share of all capacity,",
        style: Style::Linear,
        scale: 100.0,
        measure: |run| run.network_throughput.zip(run.network_throughput_ci95),
    },
    Ordinate {
        name: "moves",
        title: "Moves for each request",
        caption: "The moves that repacking made,",
        style: Style::Linear,
        scale: 1.0,
        measure: |run| run.moves_per_request.zip(run.moves_per_request_ci95),
    },
];

/// What a plot has along its x axis, and the runs of every scheme at each place on it.
struct Abscissa<'a> {
    title: String,
    /// Empty if the places are numbers.
    names: Vec<&'a str>,
    places: Vec<(f64, &'a [Summary])>,
}

/// For each swept value, the runs at each load.
fn grid(outcome: &Outcome) -> Vec<Vec<&[Summary]>> {
    let by_value = outcome.runs.chunk_by(|a, b| a.value == b.value);
    by_value
        .map(|runs| {
            let mut by_load = Vec::from_iter(runs.chunk_by(|a, b| a.load == b.load));
            by_load.sort_by(|a, b| a[0].load.total_cmp(&b[0].load));
            by_load
        })
        .collect()
}

/// Each measure against the load; or, at each load, against the swept parameter.
pub(super) fn overview(outcome: &Outcome) -> Vec<Figure> {
    let grid = grid(outcome);
    let Some(first) = grid.first() else { return Vec::new() };
    let Some(parameter) = &first[0][0].parameter else {
        let places = first.iter().map(|&runs| (runs[0].load, runs)).collect();
        return curves(&Abscissa { title: "Offered load".to_owned(), names: Vec::new(), places }, "load", "");
    };
    let at_one_load = |place: usize| {
        let column: Vec<&[Summary]> = grid.iter().filter_map(|by_load| by_load.get(place).copied()).collect();
        let run = &column[0][0];
        // At a set rate, the load may move with the parameter.
        let point = if column.iter().all(|runs| runs[0].load == run.load) {
            format!("load {}", load(run.load))
        } else {
            format!("rate {}", load(run.rate_per_second))
        };
        curves(&swept(parameter, column), parameter, &point)
    };
    (0..first.len()).flat_map(at_one_load).collect()
}

/// Numbers in one unit, and times in any, are drawn to scale. Other values are evenly spaced.
fn swept<'a>(parameter: &str, column: Vec<&'a [Summary]>) -> Abscissa<'a> {
    let names: Vec<&str> = column.iter().map(|runs| runs[0].value.as_deref().unwrap_or_default()).collect();
    let unit = names[0].trim_start_matches(|letter: char| letter.is_ascii_digit() || letter == '.');
    let in_unit =
        |name: &&str| name.strip_suffix(unit)?.parse().ok().filter(|number: &f64| number.is_finite());
    let in_seconds = |name: &&str| name.parse().ok().map(Span::as_secs_f64);
    let numbers = Option::<Vec<f64>>::from_iter(names.iter().map(in_unit))
        .map(|numbers| (numbers, unit))
        .or_else(|| Some((names.iter().map(in_seconds).collect::<Option<_>>()?, "s")));
    let Some((numbers, unit)) = numbers else {
        let places = (0..).map(f64::from).zip(column).collect();
        return Abscissa { title: parameter.to_owned(), names, places };
    };
    let mut places: Vec<_> = numbers.into_iter().zip(column).collect();
    places.sort_by(|a, b| a.0.total_cmp(&b.0));
    let title = if unit.is_empty() { parameter.to_owned() } else { format!("{parameter} ({unit})") };
    Abscissa { title, names: Vec::new(), places }
}

/// `point` says what is held fixed, if anything is.
fn curves(x: &Abscissa<'_>, against: &str, point: &str) -> Vec<Figure> {
    let figure = |y: &Ordinate| {
        let series = |(scheme, first): (usize, &'_ Summary)| {
            let point = |&(x, runs): &(f64, &[Summary])| {
                let (value, interval) = (y.measure)(runs.get(scheme)?)?;
                Some(Point { x, y: value * y.scale, interval: interval * y.scale })
            };
            Some((first.scheme.clone(), x.places.iter().map(point).collect::<Option<Vec<_>>>()?))
        };
        let (names, points): (Vec<String>, Vec<_>) =
            x.places[0].1.iter().enumerate().map(series).collect::<Option<Vec<_>>>()?.into_iter().unzip();
        let series: Vec<_> = names.iter().zip(points).map(|(name, points)| Series { name, points }).collect();
        let fixed = if point.is_empty() { String::new() } else { format!(", at {point}") };
        Some(Figure {
            name: file_name(&format!("{} {point}", y.name)),
            caption: format!("{} against {against}{fixed}.", y.caption),
            svg: plot([&x.title, y.title], &x.names, y.style, &series),
        })
    };
    ORDINATES.iter().filter_map(figure).collect()
}

/// For each load and swept value, what to call it, and the plots of link load and of blocking by distance there.
pub(super) fn by_point(outcome: &Outcome) -> Vec<(String, Vec<Figure>)> {
    let figures = |runs: &[Summary]| {
        let setting = runs[0].parameter.as_ref().zip(runs[0].value.as_ref());
        let setting = setting.map_or(String::new(), |(parameter, value)| format!(", {parameter}={value}"));
        let point = format!("load {}{setting}", load(runs[0].load));
        let figures = vec![link_loads(runs, &point), by_distance(runs, &point)];
        (point, figures)
    };
    grid(outcome).into_iter().flatten().map(figures).collect()
}

fn link_loads(runs: &[Summary], point: &str) -> Figure {
    let panels: Vec<_> = runs
        .iter()
        .map(|run| (&*run.scheme, run.link_load_histogram.iter().map(|share| 100.0 * share).collect()))
        .collect();
    Figure {
        name: file_name(&format!("link-loads {point}")),
        caption: format!("Link loads at {point}, in bins of 5%, averaged over time."),
        svg: histograms(["Link load (%)", "Links (%)"], &panels),
    }
}

fn by_distance(runs: &[Summary], point: &str) -> Figure {
    let at_length =
        |length: &ByLength| Point { x: length.hops as f64, y: 100.0 * length.flow_blocking, interval: 0.0 };
    let series: Vec<_> = runs
        .iter()
        .map(|run| Series {
            name: &run.scheme,
            points: run.blocking_by_length.iter().map(at_length).collect(),
        })
        .collect();
    let lost = if runs[0].starvation.is_some() { "Flows starved (%)" } else { "Flows blocked (%)" };
    Figure {
        name: file_name(&format!("blocking-by-distance {point}")),
        caption: format!("Blocking by the distance between the two ends, at {point}."),
        svg: plot(["Min-hop length of the request", lost], &[], Style::Counts, &series),
    }
}

fn file_name(words: &str) -> String {
    let words = words.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '.');
    Vec::from_iter(words.filter(|word| !word.is_empty())).join("-")
}
