//! What became of each demand of a set, as messages.

use crm_ledger::{Applied, Key, Reservation, Step};
use crm_proto::v1::{self, DemandOutcome};
use prost::Message;

use super::{StepError, StepResult};
use crate::failure::Failure;

/// A message ends with the item that takes it past this.
const MESSAGE_BYTES: usize = 256 << 10;

pub(super) struct Results {
    /// In the order of the stream, each with the number of parts that it would take.
    demands: Vec<(StepResult, Option<u32>)>,
    released: Vec<Key>,
    left_over: Vec<Key>,
    /// Whether the steps were only rehearsed, because the set is atomic and some of it failed.
    is_aborted: bool,
}

impl Results {
    /// `places` has the place in the stream of each demand that has a step, and `errors` the others.
    pub(super) fn new(
        (steps, taken): (&[Step], Vec<StepResult>),
        (places, errors): (&[usize], Vec<(usize, Failure)>),
        left_over: Vec<Key>,
        is_aborted: bool,
    ) -> Self {
        let error = |(place, failure)| (place, (Err(StepError::Error(failure)), None));
        let (mut demands, mut released): (Vec<_>, _) = (errors.into_iter().map(error).collect(), Vec::new());
        for (step, taken) in steps.iter().zip(taken) {
            match (step.demand, taken.as_deref()) {
                (Some(demand), _) => demands.push((places[demand], (taken, step.parts_needed))),
                (None, Ok([Applied::Released(key)])) if !is_aborted => released.push(key.clone()),
                (None, _) => {}
            }
        }
        demands.sort_by_key(|&(place, _)| place);
        Self {
            demands: demands.into_iter().map(|(_, result)| result).collect(),
            released,
            left_over,
            is_aborted,
        }
    }

    pub(super) fn into_responses(self) -> impl Iterator<Item = v1::ApplyResponse> {
        let Self { demands, released, left_over, is_aborted } = self;
        let results =
            demands.into_iter().map(move |(taken, parts_needed)| result(taken, parts_needed, is_aborted));
        let names = |keys: Vec<Key>| in_messages(keys.into_iter().map(|key| String::from(&key.name)));
        (in_messages(results).map(|results| v1::ApplyResponse { results, ..Default::default() }))
            .chain(names(released).map(|released| v1::ApplyResponse { released, ..Default::default() }))
            .chain(names(left_over).map(|left_over| v1::ApplyResponse { left_over, ..Default::default() }))
    }
}

fn in_messages<M: Message>(mut items: impl Iterator<Item = M>) -> impl Iterator<Item = Vec<M>> {
    std::iter::from_fn(move || {
        let (mut some, mut bytes) = (Vec::new(), 0);
        while bytes < MESSAGE_BYTES
            && let Some(item) = items.next()
        {
            bytes += item.encoded_len() + 4;
            some.push(item);
        }
        (!some.is_empty()).then_some(some)
    })
}

fn result(taken: StepResult, parts_needed: Option<u32>, is_aborted: bool) -> v1::DemandResult {
    let mut result = v1::DemandResult::default();
    let outcome = match taken {
        Ok(applied) => {
            let outcome = outcome(&applied);
            let is_skipped = is_aborted && outcome != DemandOutcome::Unchanged;
            result.parts = applied.iter().filter(|_| !is_skipped).filter_map(reservation).map(part).collect();
            if is_skipped { DemandOutcome::Skipped } else { outcome }
        }
        Err(StepError::Refused(refusal)) => {
            (result.refusal, result.parts_needed) =
                (Some((&*refusal).into()), parts_needed.unwrap_or_default());
            DemandOutcome::Refused
        }
        Err(StepError::Error(failure)) => {
            result.error = Some(failure.into());
            DemandOutcome::Error
        }
    };
    v1::DemandResult { outcome: outcome.into(), ..result }
}

/// A demand that has gained a part is resized.
fn outcome(parts: &[Applied]) -> DemandOutcome {
    match parts {
        [Applied::Admitted(_), ..] => DemandOutcome::Admitted,
        _ if parts.iter().all(|part| matches!(part, Applied::Unchanged(_))) => DemandOutcome::Unchanged,
        _ => DemandOutcome::Resized,
    }
}

fn reservation(applied: &Applied) -> Option<&Reservation> {
    match applied {
        Applied::Admitted(granted) | Applied::Resized(granted) | Applied::Unchanged(granted) => {
            Some(&granted.reservation)
        }
        _ => None,
    }
}

fn part(reservation: &Reservation) -> v1::DemandPart {
    let v1::Reservation { name, path, .. } = reservation.into();
    v1::DemandPart { name, path }
}
