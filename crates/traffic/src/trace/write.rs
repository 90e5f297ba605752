//! Writes the rows of a trace.

use crm_ledger::{Element, Key, LinkState, Priority, Request};
use crm_routing::{Bounds, Traffic};
use crm_topology::text::spreadsheet_safe;
use crm_topology::units::Time;

use super::{Entry, HEADER, Operation, constraints};
use crate::Step;

/// What a daemon's recording has after the columns of [`HEADER`], and before those of constraints.
const MORE_COLUMNS: [&str; 9] = [
    "owner",
    "traffic_class",
    "setup_priority",
    "hold_priority",
    "burst_bytes",
    "packet_bytes",
    "start_after",
    "link",
    "node",
];

/// The cells of a row that are not empty, each with the name of its column.
#[derive(Default)]
struct Cells(Vec<(&'static str, String)>);

impl Cells {
    fn set(&mut self, column: &'static str, value: impl ToString) {
        self.0.push((column, spreadsheet_safe(&value.to_string()).into_owned()));
    }

    fn set_some(&mut self, column: &'static str, value: Option<impl ToString>) {
        value.into_iter().for_each(|value| self.set(column, value));
    }

    fn key(&mut self, action: &str, key: &Key) {
        self.set("action", action);
        self.set("name", &key.name);
        self.set_some("owner", key.owner.as_ref());
    }

    fn traffic(&mut self, traffic: Traffic) {
        match traffic {
            Traffic::Rate(rate) => self.set("bandwidth", rate.bps()),
            Traffic::Bursty { rate, burst_bytes, packet_bytes } => {
                self.set("bandwidth", rate.bps());
                self.set("burst_bytes", burst_bytes);
                self.set("packet_bytes", packet_bytes);
            }
            Traffic::Calls { count, codec, silence_suppression } => {
                self.set("calls", count);
                self.set("codec", codec);
                self.set("silence_suppression", silence_suppression);
            }
        }
    }

    fn request(&mut self, action: &str, request: &Request, now: Time) {
        self.key(action, &request.key);
        self.set("from", &request.source);
        self.set("to", &request.destination);
        self.traffic(request.sla.traffic);
        let Bounds { latency, jitter, loss, hops } = request.sla.bounds;
        self.set_some("latency", latency);
        self.set_some("jitter", jitter);
        self.set_some("loss", loss);
        self.set_some("max_hops", hops);
        // A duration counts from the start, so one that began in the past has less left.
        let start = request.start.unwrap_or(now);
        self.set_some("duration", request.duration.map(|duration| (start + duration) - start.max(now)));
        self.set_some("start_after", (start > now).then(|| start - now));
        self.set_some("traffic_class", request.class.as_ref());
        if request.priority != Priority::LOWEST {
            self.set("setup_priority", request.priority.setup());
            self.set("hold_priority", request.priority.hold());
        }
        for (column, text) in request.constraints.iter().flat_map(|rules| constraints::cells(rules)) {
            self.set(column, text);
        }
    }

    fn of(Entry { at, operation }: &Entry) -> Self {
        let (mut cells, now) = (Self::default(), Time::ZERO + *at);
        match operation {
            Operation::Reserve(request) => cells.request("reserve", request, now),
            Operation::Existing(request) => cells.request("existing", request, now),
            Operation::Release(key) => cells.key("release", key),
            Operation::Renew(key, duration) => {
                cells.key("renew", key);
                cells.set_some("duration", *duration);
            }
            Operation::Resize(key, traffic) => {
                cells.key("resize", key);
                cells.traffic(*traffic);
            }
            Operation::SetState(element, state) => {
                cells.set("action", if *state == LinkState::Drained { "drain" } else { state.name() });
                cells.set(if matches!(element, Element::Link(_)) { "link" } else { "node" }, element.name());
            }
        }
        cells
    }
}

/// The columns of [`HEADER`] after the time.
fn basic_columns() -> impl Iterator<Item = &'static str> {
    HEADER.trim_end().split(',').skip(1)
}

fn recorded_columns() -> impl Iterator<Item = &'static str> {
    basic_columns().chain(MORE_COLUMNS).chain(constraints::columns())
}

fn row_under(columns: impl Iterator<Item = &'static str>, entry: &Entry) -> Vec<u8> {
    let (Cells(cells), nanos) = (Cells::of(entry), entry.at.nanos());
    let cell = |column| cells.iter().find(|(name, _)| *name == column).map(|(_, text)| text.clone());
    let time = format!("{}.{:09}", nanos / 1_000_000_000, nanos % 1_000_000_000);
    line([time].into_iter().chain(columns.map(|column| cell(column).unwrap_or_default())))
}

/// One line of a trace that begins with [`HEADER`], with its line end.
pub fn row(step: &Step) -> Vec<u8> {
    row_under(basic_columns(), &step.clone().into())
}

/// The first line of a daemon's recording, whose times count from the Unix epoch.
pub fn recorded_header() -> Vec<u8> {
    line(["unix_time (s)"].into_iter().chain(recorded_columns()).map(String::from))
}

/// One line of a trace that begins with [`recorded_header`], with its line end.
pub fn recorded_row(entry: &Entry) -> Vec<u8> {
    row_under(recorded_columns(), entry)
}

pub(crate) fn line(cells: impl IntoIterator<Item = String>) -> Vec<u8> {
    let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
    writer.write_record(cells).expect("memory takes any write");
    writer.into_inner().expect("memory takes any write")
}
