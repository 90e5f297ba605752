//! The commands on a reservation, and their answers, as messages.

use crm_ledger::{Denial, Fault, Flags, Granted, Request};
use crm_proto::read;
use crm_proto::v1::bulk_request::Command as Asked;
use crm_proto::v1::bulk_response::Answer as Answered;
use crm_proto::v1::{self, amend_response, renew_request, renew_response, reserve_response, resize_response};

use super::impact::capped;
use crate::command::{Answer, Command, Operation};

pub(super) fn command(asked: Asked) -> Result<Command, Fault> {
    Ok(match asked {
        Asked::Reserve(message) => {
            let flags = Flags { dry_run: message.dry_run, offer: message.counter_offer };
            let make_room = message.make_room;
            let command = match message.alternatives {
                0 => Command::Reserve(named_request(message)?, flags),
                count if flags.dry_run => {
                    Command::Alternatives(named_request(message)?, count as usize, flags)
                }
                _ => return Err(Fault::invalid("alternatives", "are listed only in a dry run")),
            };
            command.making_room(make_room)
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
                .making_room(message.make_room)
        }
    })
}

/// The request, under a new name if it has none.
pub(super) fn named_request(mut message: v1::ReserveRequest) -> Result<Request, Fault> {
    if message.name.is_empty() {
        message.name = uuid::Uuid::new_v4().to_string();
    }
    read::request(&message)
}

/// What the responses to a request, a renewal, a resize and an amendment have in common.
struct Decision {
    outcome: Result<v1::Reservation, v1::Refusal>,
    repeated: bool,
    preempted: Vec<v1::Reservation>,
    moved: Vec<v1::Reservation>,
    alternatives: Vec<v1::Alternative>,
}

impl Decision {
    fn of(decided: Result<Granted, Denial>) -> Result<Self, Fault> {
        match decided {
            Ok(granted) => Ok(Self {
                outcome: Ok((&granted).into()),
                repeated: granted.is_repeat,
                preempted: capped(granted.preempted.iter().map(|victim| (&**victim).into())),
                moved: capped(granted.moved.iter().map(|peer| (&**peer).into())),
                alternatives: capped(granted.alternatives.iter().map(|other| {
                    let v1::Reservation { path, backup, .. } = other.into();
                    v1::Alternative { path, backup }
                })),
            }),
            Err(Denial::Refused(refusal)) => {
                let (preempted, moved, alternatives) = Default::default();
                Ok(Self { outcome: Err((&*refusal).into()), repeated: false, preempted, moved, alternatives })
            }
            Err(Denial::Fault(fault)) => Err(fault),
        }
    }
}

/// An outcome as the `oneof` of one response, each of which has a type of its own.
macro_rules! oneof {
    ($response:ident, $outcome:expr) => {
        Some($outcome.map_or_else($response::Outcome::Refusal, $response::Outcome::Reservation))
    };
}

/// The answer to a command that [`command`] made.
pub(super) fn answer(answer: Answer) -> Result<Answered, Fault> {
    let (operation, Decision { outcome, repeated, preempted, moved, alternatives }) = match answer {
        Answer::Released(gone) => {
            return Ok(Answered::Release(v1::ReleaseResponse {
                reservation: gone?.as_deref().map(Into::into),
            }));
        }
        Answer::Decided(operation, decided) => (operation, Decision::of(decided)?),
        Answer::DecidedTogether(_) | Answer::Applied(_) => unreachable!("a stream takes no set of requests"),
    };
    Ok(match operation {
        Operation::Reserve => Answered::Reserve(v1::ReserveResponse {
            outcome: oneof!(reserve_response, outcome),
            repeated,
            preempted,
            moved,
            alternatives,
        }),
        Operation::Renew => {
            Answered::Renew(v1::RenewResponse { outcome: oneof!(renew_response, outcome), preempted, moved })
        }
        Operation::Resize => Answered::Resize(v1::ResizeResponse {
            outcome: oneof!(resize_response, outcome),
            preempted,
            moved,
        }),
        Operation::Amend => return Err(Fault::invalid("command", "a stream takes no amendment")),
    })
}

/// `Bulk` has no amendment, since a new variant would break Rust programs that match on its commands.
pub(super) fn amendment(message: v1::AmendRequest) -> Result<Command, Fault> {
    let asks = |flag: fn(&v1::ReserveRequest) -> bool| message.terms.as_ref().is_some_and(flag);
    let flags = Flags { dry_run: asks(|terms| terms.dry_run), offer: asks(|terms| terms.counter_offer) };
    let make_room = asks(|terms| terms.make_room);
    let (key, amendment) = crm_proto::amendment(message)?;
    Ok(Command::Amend(key, amendment, flags).making_room(make_room))
}

/// The answer to a command that [`amendment`] made.
pub(super) fn amend_response(answer: Answer) -> Result<v1::AmendResponse, Fault> {
    let Answer::Decided(_, decided) = answer else {
        unreachable!("an amendment is answered with a decision")
    };
    let Decision { outcome, preempted, moved, .. } = Decision::of(decided)?;
    Ok(v1::AmendResponse { outcome: oneof!(amend_response, outcome), preempted, moved })
}
