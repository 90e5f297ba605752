//! A stream as a CSV file, with a row for each command or change of state.
//!
//! - `entry`: what a row does.
//! - `read`, `write`: the file.
//! - `constraints`: the columns of a request's constraints.

mod constraints;
mod entry;
mod read;
mod write;

pub use entry::{Entry, Operation};
pub use read::{read, read_entries};
pub(crate) use write::line;
pub use write::{recorded_header, recorded_row, row};

/// The most rows in a trace.
pub const MAX_STEPS: usize = 2_000_000;
/// The first line of a trace that [`row`] goes on.
pub const HEADER: &str = "time (s),action,name,from,to,bandwidth,calls,codec,silence_suppression,latency,jitter,loss,max_hops,duration\n";

#[cfg(test)]
mod tests {
    use crm_ledger::{Constraints, Element, Key, LinkState, Priority, Request};
    use crm_routing::{Bounds, Sla, Traffic};
    use crm_topology::Name;
    use crm_topology::units::{Bandwidth, Span, Time};

    use super::*;
    use crate::{Action, Arrivals, Pairs, Step, Stream};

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

    fn recording(entries: &[Entry]) -> Vec<u8> {
        recorded_header().into_iter().chain(entries.iter().flat_map(recorded_row)).collect()
    }

    fn bursty_request(constraints: Constraints) -> Request {
        let key = Key { owner: Some(Name::literal("acme")), name: Name::literal("x") };
        let traffic = Traffic::Bursty { rate: Bandwidth::from_bps(5), burst_bytes: 900, packet_bytes: 100 };
        let sla = Sla { traffic, bounds: Bounds::default() };
        let mut request = Request::new(key, Name::literal("A"), Name::literal("B"), sla);
        (request.class, request.priority) =
            (Some(Name::literal("voice")), Priority::new(Some(3), Some(1)).unwrap());
        request.constraints = Some(constraints.into());
        request
    }

    #[test]
    fn a_recording_reads_back_with_its_times_counted_from_the_first_row() {
        let entries = |origin: Span| {
            let mut constraints = Constraints::default();
            constraints.exclude_links = vec![Name::literal("a,b"), Name::literal("c")];
            (constraints.protection, constraints.two_way) = ("srlg".parse().ok(), true);
            constraints.shared_backup = true;
            let existing = bursty_request(constraints);
            let (mut scheduled, key) = (existing.clone(), existing.key.clone());
            scheduled.start = Some(Time::ZERO + origin + Span::from_secs(60));
            let operations = [
                Operation::Existing(existing),
                Operation::Reserve(scheduled),
                Operation::Renew(key.clone(), None),
                Operation::Renew(key.clone(), Some(Span::from_secs(9))),
                Operation::Resize(key.clone(), Traffic::Rate(Bandwidth::from_bps(7))),
                Operation::SetState(Element::Link(Name::literal("A-B")), LinkState::Down),
                Operation::SetState(Element::Node(Name::literal("A")), LinkState::Drained),
                Operation::Release(key),
            ];
            let entry = |(operation, nanos)| Entry { at: origin + Span::from_nanos(nanos), operation };
            Vec::from_iter(operations.into_iter().zip(0..).map(entry))
        };
        let file = recording(&entries(Span::from_nanos(1_790_000_000_123_456_789)));
        assert_eq!(read_entries(&file, None), Ok((entries(Span::ZERO), Vec::new())));
        let (steps, warnings) = read(&file, None).unwrap();
        assert!(steps.len() == 2 && warnings[0].starts_with("6 rows"), "{warnings:?}");
    }

    #[test]
    fn a_constraint_that_the_columns_cannot_hold_gets_a_warning() {
        let mut constraints = Constraints::default();
        constraints.exclude_links = vec![Name::literal("a|b")];
        let file = recording(&[Entry {
            at: Span::ZERO,
            operation: Operation::Reserve(bursty_request(constraints)),
        }]);
        assert!(read_entries(&file, None).unwrap().1[0].starts_with("1 requests had constraints"));
    }

    #[test]
    fn each_bad_row_gets_its_line() {
        let faults =
            read(b"time,from,to,rate\n5s,A,B,1M\n4s,A,B,1M\n6s,A,B,\n7s,A,B,1 GB\n", None).unwrap_err();
        assert_eq!(faults.iter().map(|fault| fault.line).collect::<Vec<_>>(), [Some(3), Some(4), Some(5)]);
    }
}
