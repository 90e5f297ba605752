//! The commands on a reservation, and their answers, as messages.

use crm_ledger::{Denial, Fault, Flags};
use crm_proto::read;
use crm_proto::v1::bulk_request::Command as Asked;
use crm_proto::v1::bulk_response::Answer as Answered;
use crm_proto::v1::{self, amend_response, renew_request, renew_response, reserve_response, resize_response};

use super::impact::capped;
use crate::command::{Answer, Command, Operation};

pub(super) fn command(asked: Asked) -> Result<Command, Fault> {
    Ok(match asked {
        Asked::Reserve(mut message) => {
            if message.name.is_empty() {
                message.name = uuid::Uuid::new_v4().to_string();
            }
            Command::Reserve(
                read::request(&message)?,
                Flags { dry_run: message.dry_run, offer: message.counter_offer },
            )
        }
        Asked::Release(message) => Command::Release(read::key(&message.owner, &message.name)?),
        Asked::Renew(message) => {
            let duration = match message.end {
                Some(renew_request::End::Duration(duration)) => read::span("duration", Some(duration))?,
                Some(renew_request::End::UntilReleased(true)) => None,
                _ => return Err(Fault::invalid("duration", "give a duration, or until_released")),
            };
            Command::Renew(read::key(&message.owner, &message.name)?, duration)
        }
        Asked::Resize(message) => {
            let flags = Flags { dry_run: message.dry_run, offer: message.counter_offer };
            Command::Resize(read::key(&message.owner, &message.name)?, read::traffic(message.traffic)?, flags)
        }
    })
}

pub(super) fn answer(answer: Answer) -> Result<Answered, Fault> {
    let (operation, decision) = match answer {
        Answer::Released(gone) => {
            return Ok(Answered::Release(v1::ReleaseResponse {
                reservation: gone?.as_deref().map(Into::into),
            }));
        }
        Answer::Decided(operation, decision) => (operation, decision),
    };
    let (outcome, repeated, preempted) = match decision {
        Ok(granted) => {
            let preempted = capped(granted.preempted.iter().map(|victim| (&**victim).into()));
            (Ok((&*granted.reservation).into()), granted.is_repeat, preempted)
        }
        Err(Denial::Refused(refusal)) => (Err((&*refusal).into()), false, Vec::new()),
        Err(Denial::Fault(fault)) => return Err(fault),
    };
    Ok(match operation {
        Operation::Reserve => {
            let outcome = Some(
                outcome
                    .map_or_else(reserve_response::Outcome::Refusal, reserve_response::Outcome::Reservation),
            );
            Answered::Reserve(v1::ReserveResponse { outcome, repeated, preempted })
        }
        Operation::Renew => {
            let outcome = Some(
                outcome.map_or_else(renew_response::Outcome::Refusal, renew_response::Outcome::Reservation),
            );
            Answered::Renew(v1::RenewResponse { outcome, preempted })
        }
        Operation::Resize | Operation::Amend => {
            let outcome = Some(
                outcome.map_or_else(resize_response::Outcome::Refusal, resize_response::Outcome::Reservation),
            );
            Answered::Resize(v1::ResizeResponse { outcome, preempted })
        }
    })
}

/// `Bulk` has no amendment, since a new variant would break Rust programs that match on its commands.
pub(super) fn amendment(message: v1::AmendRequest) -> Result<Command, Fault> {
    let asks = |flag: fn(&v1::ReserveRequest) -> bool| message.terms.as_ref().is_some_and(flag);
    let flags = Flags { dry_run: asks(|terms| terms.dry_run), offer: asks(|terms| terms.counter_offer) };
    let (key, amendment) = crm_proto::amendment(message)?;
    Ok(Command::Amend(key, amendment, flags))
}

/// [`answer`] gives that of an amendment in the form of a resize's.
pub(super) fn amend_response(
    v1::ResizeResponse { outcome, preempted }: v1::ResizeResponse,
) -> v1::AmendResponse {
    let outcome = outcome.map(|outcome| match outcome {
        resize_response::Outcome::Reservation(amended) => amend_response::Outcome::Reservation(amended),
        resize_response::Outcome::Refusal(refusal) => amend_response::Outcome::Refusal(refusal),
    });
    v1::AmendResponse { outcome, preempted }
}
