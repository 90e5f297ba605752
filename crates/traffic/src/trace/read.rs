//! Reads a trace.

use crm_ledger::{Element, Key, LinkState, Priority, Request};
use crm_routing::{Bounds, Sla, Traffic};
use crm_topology::Name;
use crm_topology::demands::{FROM_COLUMN, RATE_COLUMN, TO_COLUMN};
use crm_topology::text::{Column, Encoding, Fault, Faults, Row, Sheet, decode, one_of};
use crm_topology::units::{Span, Time};

use super::write::recorded_header;
use super::{Entry, HEADER, MAX_STEPS, Operation, constraints};
use crate::{Action, Step};

#[derive(Clone, Copy)]
enum Verb {
    Reserve,
    Existing,
    Release,
    Renew,
    Resize,
    State(LinkState),
}

const VERBS: [(&str, Verb); 9] = [
    ("reserve", Verb::Reserve),
    ("request", Verb::Reserve),
    ("existing", Verb::Existing),
    ("release", Verb::Release),
    ("renew", Verb::Renew),
    ("resize", Verb::Resize),
    ("down", Verb::State(LinkState::Down)),
    ("drain", Verb::State(LinkState::Drained)),
    ("up", Verb::State(LinkState::Up)),
];

type Columns<const N: usize> = [Option<Column>; N];

struct Reader {
    times: Columns<2>,
    subject: Columns<5>,
    traffic: Columns<6>,
    bounds: Columns<4>,
    terms: Columns<7>,
    constraints: constraints::Columns,
    /// The Unix time of the first row that has one.
    origin: Option<Span>,
    last: Span,
    /// How many requests have lost a constraint in the recording.
    incomplete: usize,
}

/// The requests and releases of a trace, and warnings about the file.
pub fn read(bytes: &[u8], encoding: Option<Encoding>) -> Result<(Vec<Step>, Vec<String>), Faults> {
    let (entries, mut warnings) = read_entries(bytes, encoding)?;
    let rows = entries.len();
    let step = |Entry { at, operation }| match operation {
        Operation::Reserve(request) | Operation::Existing(request) if request.start.is_none() => {
            Some(Step { at, action: Action::Reserve(request) })
        }
        Operation::Release(key) => Some(Step { at, action: Action::Release(key) }),
        _ => None,
    };
    let steps: Vec<Step> = entries.into_iter().filter_map(step).collect();
    if steps.is_empty() {
        return Err(Fault::whole("the trace has no request or release").into());
    } else if steps.len() < rows {
        warnings.push(format!(
            "{} rows are left out: only simulate replays renewals, resizes, future starts and changes of state",
            rows - steps.len()
        ));
    }
    Ok((steps, warnings))
}

/// Every row of a trace, and warnings about the file. A row with no time comes at the time of the row before it.
pub fn read_entries(bytes: &[u8], encoding: Option<Encoding>) -> Result<(Vec<Entry>, Vec<String>), Faults> {
    let decoded = decode(bytes, encoding)?;
    let sheet = Sheet::find(&decoded.text, &[FROM_COLUMN, TO_COLUMN]).ok_or_else(|| {
        Fault::at(1, "a trace is a CSV file with \"from\" and \"to\" columns, and \"bandwidth\" or \"calls\"")
    })?;
    let (mut reader, mut entries, mut faults) = (Reader::new(&sheet)?, Vec::new(), Faults::default());
    for (row, number) in sheet.rows().zip(1..) {
        if number > MAX_STEPS {
            return Err(Fault::whole(format!("the trace has more than {MAX_STEPS} rows")).into());
        }
        entries.extend(faults.keep(row.and_then(|row| reader.entry(&row, number))));
    }
    let incomplete = (reader.incomplete > 0).then(|| {
        format!("{} requests had constraints that a trace cannot hold, and lack them here", reader.incomplete)
    });
    let ([rate, ..], [latency, jitter, loss, _]) = (reader.traffic, reader.bounds);
    // A recorded trace has its rates in bit/s with no unit.
    let rate = rate.filter(|_| !decoded.text.starts_with(HEADER) && !bytes.starts_with(&recorded_header()));
    let doubts =
        sheet.doubts(&[("bandwidth", rate), ("latency", latency), ("jitter", jitter), ("loss", loss)]);
    let unused = sheet.unused(&reader.columns());
    let warnings = decoded.warning.iter().cloned().chain(unused).chain(doubts).chain(incomplete).collect();
    match faults.or(entries)? {
        entries if entries.is_empty() => Err(Fault::whole("the trace has no rows").into()),
        entries => Ok((entries, warnings)),
    }
}

impl Reader {
    fn new(sheet: &Sheet<'_>) -> Result<Self, Fault> {
        Ok(Self {
            times: sheet.find_columns([&["time", "at", "arrival"], &["unixtime"]])?,
            subject: sheet.find_columns([&["action"], &["name"], &["owner"], &["link"], &["node"]])?,
            traffic: sheet.find_columns([
                RATE_COLUMN,
                &["burstbytes"],
                &["packetbytes"],
                &["calls"],
                &["codec"],
                &["silencesuppression"],
            ])?,
            bounds: sheet.find_columns([
                &["latency", "delay"],
                &["jitter"],
                &["loss"],
                &["maxhops", "hops"],
            ])?,
            terms: sheet.find_columns([
                &["duration", "holding"],
                FROM_COLUMN,
                TO_COLUMN,
                &["startafter"],
                &["trafficclass"],
                &["setuppriority"],
                &["holdpriority"],
            ])?,
            constraints: constraints::Columns::find(sheet)?,
            origin: None,
            last: Span::ZERO,
            incomplete: 0,
        })
    }

    fn columns(&self) -> Vec<Option<Column>> {
        [&self.times[..], &self.subject, &self.traffic, &self.bounds, &self.terms, self.constraints.all()]
            .concat()
    }

    fn entry(&mut self, row: &Row<'_>, number: usize) -> Result<Entry, Fault> {
        let (at, [action, name, owner, link, node]) = (self.time(row)?, self.subject);
        let verb = one_of("action", row.text(action).unwrap_or("reserve"), &VERBS)
            .map_err(|unknown| Fault::at(row.line(), unknown))?;
        let (name, owner): (Option<Name>, Option<Name>) = (row.word(name)?, row.word(owner)?);
        let key =
            || name.clone().map(|name| Key { owner: owner.clone(), name }).ok_or_else(|| row.missing("name"));
        let numbered =
            |_| Key { owner: owner.clone(), name: Name::numbered(&Name::literal("row-"), number as u64) };
        let [duration, ..] = self.terms;
        let operation = match verb {
            Verb::Reserve => Operation::Reserve(self.request(row, key().unwrap_or_else(numbered), at)?),
            Verb::Existing => Operation::Existing(self.request(row, key().unwrap_or_else(numbered), at)?),
            Verb::Release => Operation::Release(key()?),
            Verb::Renew => Operation::Renew(key()?, row.quantity(duration)?),
            Verb::Resize => Operation::Resize(key()?, self.traffic(row)?),
            Verb::State(state) => match (row.word(link)?, row.word(node)?) {
                (Some(link), None) => Operation::SetState(Element::Link(link), state),
                (None, Some(node)) => Operation::SetState(Element::Node(node), state),
                _ => return Err(Fault::at(row.line(), "a change of state needs either a link or a node")),
            },
        };
        self.last = at;
        Ok(Entry { at, operation })
    }

    fn time(&mut self, row: &Row<'_>) -> Result<Span, Fault> {
        let [time, unix_time] = self.times;
        match (row.quantity::<Span>(time)?, row.quantity::<Span>(unix_time)?) {
            (Some(at), _) if at < self.last => Err(Fault::at(
                row.line(),
                format!("the time {at} is before that of the row above; sort the trace by time"),
            )),
            (Some(at), _) => Ok(at),
            // A daemon's clock may be set back between two of its runs.
            (None, Some(now)) => {
                Ok(now.checked_sub(*self.origin.get_or_insert(now)).unwrap_or_default().max(self.last))
            }
            (None, None) => Ok(self.last),
        }
    }

    fn request(&mut self, row: &Row<'_>, key: Key, at: Span) -> Result<Request, Fault> {
        let [duration, from, to, start_after, class, setup, hold] = self.terms;
        let (traffic, [latency, jitter, loss, hops]) = (self.traffic(row)?, self.bounds);
        let bounds = Bounds {
            latency: row.quantity(latency)?,
            jitter: row.quantity(jitter)?,
            loss: row.quantity(loss)?,
            hops: row.whole(hops)?,
        };
        let mut request = Request::new(
            key,
            row.word(from)?.ok_or_else(|| row.missing("\"from\" node"))?,
            row.word(to)?.ok_or_else(|| row.missing("\"to\" node"))?,
            Sla { traffic, bounds },
        );
        request.duration = row.quantity(duration)?;
        request.start = row.quantity::<Span>(start_after)?.map(|wait| Time::ZERO + at + wait);
        request.class = row.word(class)?;
        request.priority = Priority::new(row.whole(setup)?, row.whole(hold)?)
            .map_err(|fault| Fault::at(row.line(), fault))?;
        let (rules, is_incomplete) = self.constraints.read(row)?;
        request.constraints = rules.map(Into::into);
        self.incomplete += usize::from(is_incomplete);
        Ok(request)
    }

    fn traffic(&self, row: &Row<'_>) -> Result<Traffic, Fault> {
        let [rate, burst, packet, calls, codec, suppression] = self.traffic;
        match (row.quantity(rate)?, row.whole(calls)?) {
            (Some(rate), None) => {
                let packet_bytes = row.whole(packet)?.unwrap_or(Traffic::DEFAULT_PACKET_BYTES);
                let bursty = |burst_bytes| Traffic::Bursty { rate, burst_bytes, packet_bytes };
                Ok(row.whole(burst)?.map_or(Traffic::Rate(rate), bursty))
            }
            (None, Some(count)) => {
                let (codec, silence_suppression) =
                    (row.word(codec)?.unwrap_or_default(), row.flag(suppression)?.unwrap_or(false));
                Ok(Traffic::Calls { count, codec, silence_suppression })
            }
            (None, None) => Err(row.missing("bandwidth or calls")),
            (Some(_), Some(_)) => {
                Err(Fault::at(row.line(), "this row has both a bandwidth and calls; keep one"))
            }
        }
    }
}
