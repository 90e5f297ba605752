//! `history`: what has happened to a reservation.

use anyhow::bail;
use crm_ledger::{Cause, Change};
use crm_proto::v1;
use crm_topology::text::counted;
use serde_json::json;
use tonic::Code;

use crate::client::Client;
use crate::exit::Outcome;
use crate::flags::Target;
use crate::present::{instant, rfc3339, word};
use crate::{Global, output};

pub(super) async fn run(target: Target, client: &Client, global: &Global) -> Outcome {
    let (name, owner) = target.name_and_owner();
    let v1::GetHistoryResponse { entries, omitted } =
        match client.reservations().get_history(v1::GetHistoryRequest { name, owner }).await {
            Err(status) if status.code() == Code::NotFound => {
                bail!("{}, and no history of one is kept", status.message())
            }
            answer => answer?.into_inner(),
        };
    if omitted > 0 {
        let note =
            format!("this leaves out {} that the daemon no longer keeps", counted(omitted as usize, "event"));
        output::diagnostic("note", &note);
    }
    let json = |entry: &v1::HistoryEntry| {
        json!({
            "time": rfc3339(entry.time), "event": word::<Change>(entry.change), "by": entry.by, "reason": entry.reason,
            "cause": word::<Cause>(entry.cause),
        })
    };
    let row = |entry: &v1::HistoryEntry| {
        let time = instant(entry.time).map(|time| format!("{time:.3}")).unwrap_or_default();
        [time, word::<Change>(entry.change).unwrap_or_default(), entry.by.clone(), entry.reason.clone()]
    };
    global.print_each(&entries, json, || {
        output::listing(["TIME", "EVENT", "BY", "REASON"], 0..0, entries.iter().map(row))
    })
}
