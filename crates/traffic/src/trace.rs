//! A stream as a CSV file, with a row for each request or release.

use crm_ledger::Request;
use crm_routing::{Bounds, Sla, Traffic};
use crm_topology::Name;
use crm_topology::demands::{FROM_COLUMN, RATE_COLUMN, TO_COLUMN};
use crm_topology::text::{Column, Encoding, Fault, Faults, Row, Sheet, decode, one_of, spreadsheet_safe};
use crm_topology::units::Span;

use crate::{Action, Step};

/// The most rows in a trace.
pub const MAX_STEPS: usize = 2_000_000;
/// The first line of a trace that [`row`] goes on.
pub const HEADER: &str = "time (s),action,name,from,to,bandwidth,calls,codec,silence_suppression,latency,jitter,loss,max_hops,duration\n";

const COLUMNS: [&[&str]; 14] = [
    &["time", "at", "arrival"],
    &["action"],
    &["name"],
    FROM_COLUMN,
    TO_COLUMN,
    RATE_COLUMN,
    &["calls"],
    &["codec"],
    &["silencesuppression"],
    &["latency", "delay"],
    &["jitter"],
    &["loss"],
    &["maxhops", "hops"],
    &["duration", "holding"],
];

/// The steps of a trace, and warnings about the file. A row with no time comes at the time of the row before it.
pub fn read(bytes: &[u8], encoding: Option<Encoding>) -> Result<(Vec<Step>, Vec<String>), Faults> {
    let decoded = decode(bytes, encoding)?;
    let sheet = Sheet::find(&decoded.text, &[FROM_COLUMN, TO_COLUMN]).ok_or_else(|| {
        Fault::at(1, "a trace is a CSV file with \"from\" and \"to\" columns, and \"bandwidth\" or \"calls\"")
    })?;
    let columns = sheet.find_columns(COLUMNS)?;
    let (mut steps, mut faults) = (Vec::<Step>::new(), Faults::default());
    for (row, number) in sheet.rows().zip(1..) {
        if number > MAX_STEPS {
            return Err(Fault::whole(format!("the trace has more than {MAX_STEPS} rows")).into());
        }
        let last = steps.last().map_or(Span::ZERO, |step| step.at);
        steps.extend(faults.keep(row.and_then(|row| read_row(&row, columns, number, last))));
    }
    let [.., rate, _, _, _, latency, jitter, loss, _, _] = columns;
    // A recorded trace has its rates in bit/s with no unit.
    let rate = rate.filter(|_| !decoded.text.starts_with(HEADER));
    let doubts =
        sheet.doubts(&[("bandwidth", rate), ("latency", latency), ("jitter", jitter), ("loss", loss)]);
    let warnings = decoded.warning.iter().cloned().chain(sheet.unused(&columns)).chain(doubts).collect();
    match faults.or(steps)? {
        steps if steps.is_empty() => Err(Fault::whole("the trace has no rows").into()),
        steps => Ok((steps, warnings)),
    }
}

fn read_row(
    row: &Row<'_>,
    columns: [Option<Column>; COLUMNS.len()],
    number: usize,
    last: Span,
) -> Result<Step, Fault> {
    let [time, action, name, from, to, sla @ .., duration] = columns;
    let at = row.quantity(time)?.unwrap_or(last);
    if at < last {
        return Err(Fault::at(
            row.line(),
            format!("the time {at} is before that of the row above; sort the trace by time"),
        ));
    }
    let name: Option<Name> = row.word(name)?;
    let is_release = one_of(
        "action",
        row.text(action).unwrap_or("reserve"),
        &[("reserve", false), ("request", false), ("release", true)],
    );
    if is_release.map_err(|unknown| Fault::at(row.line(), unknown))? {
        return Ok(Step { at, action: Action::Release(name.ok_or_else(|| row.missing("name"))?.into()) });
    }
    let sla = read_sla(row, sla)?;
    let mut request = Request::new(
        name.unwrap_or_else(|| Name::numbered(&Name::literal("row-"), number as u64)).into(),
        row.word(from)?.ok_or_else(|| row.missing("\"from\" node"))?,
        row.word(to)?.ok_or_else(|| row.missing("\"to\" node"))?,
        sla,
    );
    request.duration = row.quantity(duration)?;
    Ok(Step { at, action: Action::Reserve(request) })
}

fn read_sla(row: &Row<'_>, columns: [Option<Column>; 8]) -> Result<Sla, Fault> {
    let [rate, calls, codec, suppression, latency, jitter, loss, hops] = columns;
    let traffic = match (row.quantity(rate)?, row.whole(calls)?) {
        (Some(rate), None) => Traffic::Rate(rate),
        (None, Some(count)) => {
            let (codec, silence_suppression) =
                (row.word(codec)?.unwrap_or_default(), row.flag(suppression)?.unwrap_or(false));
            Traffic::Calls { count, codec, silence_suppression }
        }
        (None, None) => return Err(row.missing("bandwidth or calls")),
        (Some(_), Some(_)) => {
            return Err(Fault::at(row.line(), "this row has both a bandwidth and calls; keep one"));
        }
    };
    let bounds = Bounds {
        latency: row.quantity(latency)?,
        jitter: row.quantity(jitter)?,
        loss: row.quantity(loss)?,
        hops: row.whole(hops)?,
    };
    Ok(Sla { traffic, bounds })
}

/// One line of a trace, with its line end.
pub fn row(step: &Step) -> Vec<u8> {
    fn cell(value: Option<impl ToString>) -> String {
        value.map(|value| value.to_string()).unwrap_or_default()
    }
    let text = |name: &Name| spreadsheet_safe(name).into_owned();
    let mut cells =
        vec![format!("{}.{:09}", step.at.nanos() / 1_000_000_000, step.at.nanos() % 1_000_000_000)];
    match &step.action {
        Action::Release(key) => cells.extend(["release".to_owned(), text(&key.name)]),
        Action::Reserve(request) => {
            cells.extend([
                "reserve".to_owned(),
                text(&request.key.name),
                text(&request.source),
                text(&request.destination),
            ]);
            cells.extend(match request.sla.traffic {
                Traffic::Calls { count, codec, silence_suppression } => {
                    [String::new(), count.to_string(), codec.to_string(), silence_suppression.to_string()]
                }
                rate => [rate.amount().to_string(), String::new(), String::new(), String::new()],
            });
            let Bounds { latency, jitter, loss, hops } = request.sla.bounds;
            cells.extend([cell(latency), cell(jitter), cell(loss), cell(hops), cell(request.duration)]);
        }
    }
    cells.resize(COLUMNS.len(), String::new());
    line(cells)
}

pub(crate) fn line(cells: impl IntoIterator<Item = String>) -> Vec<u8> {
    let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
    writer.write_record(cells).expect("memory takes any write");
    writer.into_inner().expect("memory takes any write")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Arrivals, Pairs, Stream};

    #[test]
    fn a_recorded_stream_reads_back_the_same() {
        let pairs =
            Pairs::uniform(["=cmd()", "a,\"b\"", "# c"].map(|name| (Name::literal(name), 1)).into()).unwrap();
        for workload in ["voice:loss=0.5%", "mixed:latency=5ms-9ms"] {
            let workload = workload.parse().unwrap();
            let mut steps: Vec<Step> = Stream::new(&workload, Arrivals::default(), &pairs, 3.0, 1)
                .steps(Name::literal("r"))
                .take(500)
                .collect();
            steps.push(Step { at: steps[499].at, action: Action::Release(Name::literal("r7").into()) });
            let file: Vec<u8> = HEADER.bytes().chain(steps.iter().flat_map(row)).collect();
            assert!(!String::from_utf8_lossy(&file).contains(",=cmd"));
            assert_eq!(read(&file, None), Ok((steps, Vec::new())));
        }
    }

    #[test]
    fn a_trace_reads_the_same_as_a_spreadsheet_saves_it() {
        let clean =
            read("time,from,to,bandwidth,duration\n0.5s,K\u{f6}ln,B,2.5M,1m\n".as_bytes(), None).unwrap().0;
        let saved = "\u{feff}Calls of May\r\nTime (s);FROM;TO;Bandwidth (Mbps);Duration (min)\r\n;;;;\r\n0,5;K\u{f6}ln;B;2,5;1\r\n";
        assert_eq!(
            read(&saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(), None).unwrap().0,
            clean
        );
    }

    #[test]
    fn each_bad_row_gets_its_line() {
        let faults =
            read(b"time,from,to,rate\n5s,A,B,1M\n4s,A,B,1M\n6s,A,B,\n7s,A,B,1 GB\n", None).unwrap_err();
        assert_eq!(faults.iter().map(|fault| fault.line).collect::<Vec<_>>(), [Some(3), Some(4), Some(5)]);
    }
}
