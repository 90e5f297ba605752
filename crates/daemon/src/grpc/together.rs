//! `ReserveTogether`, and its answer, as messages.

use crm_ledger::{Denial, Fault, Flags};
use crm_proto::v1;

use super::commands::named_request;
use super::impact::capped;
use crate::command::{Answer, Command};

pub(super) fn command(message: v1::ReserveTogetherRequest) -> Result<Command, Fault> {
    if message.requests.iter().any(|request| request.dry_run || request.alternatives > 0) {
        return Err(Fault::invalid(
            "requests",
            "take no dry_run or alternatives of their own; the set has dry_run",
        ));
    }
    let requests = message.requests.into_iter().map(named_request).collect::<Result<_, _>>()?;
    Ok(Command::ReserveTogether(requests, Flags { dry_run: message.dry_run, offer: false }))
}

pub(super) fn response(answer: Answer) -> Result<v1::ReserveTogetherResponse, Fault> {
    match answer {
        Answer::DecidedTogether(Ok(all)) => Ok(v1::ReserveTogetherResponse {
            reservations: all.iter().map(Into::into).collect(),
            repeated: all.iter().all(|granted| granted.is_repeat),
            moved: capped(all.iter().flat_map(|granted| &granted.moved).map(|peer| (&**peer).into())),
            ..Default::default()
        }),
        Answer::DecidedTogether(Err(Denial::Refused(refusal))) => Ok(v1::ReserveTogetherResponse {
            refusal: Some((&*refusal).into()),
            refused_name: (&refusal.request.key.name).into(),
            ..Default::default()
        }),
        Answer::DecidedTogether(Err(Denial::Fault(fault))) => Err(fault),
        _ => unreachable!("an answer is of its command's kind"),
    }
}
