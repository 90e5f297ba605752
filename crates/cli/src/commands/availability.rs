//! `availability`: how much can be booked between two nodes, over time.

use crm_daemon::input;
use crm_proto::{duration, timestamp, v1};
use crm_topology::Name;
use crm_topology::units::{Span, When};
use serde_json::{Value, json};

use super::request::{BoundFlags, ConstraintFlags};
use crate::client::Client;
use crate::exit::Outcome;
use crate::flags::{start, text};
use crate::present::{rate, rfc3339, when};
use crate::{Global, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The ingress node
    from: Name,
    /// The egress node
    to: Name,
    /// From when on: 2031-05-01T09:00Z, a local time, or +2h [default: now]
    #[arg(long, value_name = "WHEN", value_parser = start)]
    start: Option<When>,
    /// For how long [default: 7d]
    #[arg(long, value_name = "TIME")]
    duration: Option<Span>,
    /// The traffic class [default: BE]
    #[arg(long)]
    class: Option<Name>,
    #[command(flatten)]
    bounds: BoundFlags,
    #[command(flatten)]
    constraints: ConstraintFlags,
}

pub(super) async fn run(args: Args, client: &Client, global: &Global) -> Outcome {
    args.constraints.diversity.check(false)?;
    let request = v1::GetAvailabilityRequest {
        source: (&args.from).into(),
        destination: (&args.to).into(),
        start_time: args.start.map(|start| timestamp(input::clock().instant(start))),
        duration: args.duration.map(duration),
        traffic_class: text(args.class.as_ref()),
        bounds: Some(args.bounds.with_named_sla().into()),
        constraints: Some(args.constraints.message()),
    };
    let periods = client.reservations().get_availability(request).await?.into_inner().periods;
    let period_json = |period: &v1::AvailabilityPeriod| json!({ "start": rfc3339(period.start_time), "end": rfc3339(period.end_time), "bandwidth_bps": period.bandwidth_bps });
    let row = |period: &v1::AvailabilityPeriod| {
        let [start, end] = [period.start_time, period.end_time].map(|time| when(time).unwrap_or_default());
        [start, end, rate(period.bandwidth_bps)]
    };
    global.print(
        || json!({ "periods": periods.iter().map(period_json).collect::<Value>() }),
        || output::listing(["FROM", "UNTIL", "AVAILABLE"], 2..3, periods.iter().map(row)),
    )
}
