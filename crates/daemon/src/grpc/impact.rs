//! What a change did to the reservations, in a message of bounded size.

use std::sync::Arc;

use crm_ledger::{Change, Event, LoadChange, Network, Reservation};
use crm_proto::v1;
use prost::Message;

pub(super) const MAX_ITEMS: usize = 1_000;
const MAX_BYTES: usize = 1 << 20;

/// The first messages, up to `most` of them and about [`MAX_BYTES`], so that a client's default limit holds.
pub(super) fn first<M: Message>(most: usize, messages: impl Iterator<Item = M>) -> Vec<M> {
    let mut bytes = 0;
    let has_room = |message: &M| {
        let after = bytes + message.encoded_len();
        std::mem::replace(&mut bytes, after) < MAX_BYTES
    };
    messages.take(most).take_while(has_room).collect()
}

pub(super) fn capped<M: Message>(messages: impl Iterator<Item = M>) -> Vec<M> {
    first(MAX_ITEMS, messages)
}

pub(super) fn impact(mut events: Vec<Event>, stuck: &[Arc<Reservation>]) -> Option<v1::Impact> {
    let count = |change| events.iter().filter(|event| event.change == change).count() as u64;
    let [moved, switched, down, restored] =
        [Change::Moved, Change::Switched, Change::Down, Change::Restored].map(count);
    let is_unprotected = |event: &Event| {
        !event.change.is_end() && event.reservation.working.is_some() && event.reservation.lacks_backup()
    };
    let unprotected = events.iter().filter(|event| is_unprotected(event)).count() as u64;
    events.sort_by_key(|event| (event.change != Change::Down, !is_unprotected(event)));
    let (events, stuck_reservations) =
        (capped(events.iter().map(Into::into)), capped(stuck.iter().map(|held| (&**held).into())));
    Some(v1::Impact {
        moved,
        switched,
        down,
        restored,
        stuck: stuck.len() as u64,
        events,
        stuck_reservations,
        unprotected,
    })
}

/// The links that would be fullest come first.
pub(super) fn load_changes(network: &Network, mut changes: Vec<LoadChange>) -> Vec<v1::LoadChange> {
    let fullness =
        |change: &LoadChange| (change.working + change.spare).fraction_of(network.reservable(change.link));
    changes.sort_by(|one, other| fullness(other).total_cmp(&fullness(one)));
    capped(changes.iter().map(|change| {
        let (topology, link) = (network.topology(), network.topology().link(change.link));
        v1::LoadChange {
            name: (&link.name).into(),
            source: (&topology.node(link.from).name).into(),
            destination: (&topology.node(link.to).name).into(),
            reservable_bps: network.reservable(change.link).bps(),
            working_before_bps: change.working_before.bps(),
            spare_before_bps: change.spare_before.bps(),
            working_bps: change.working.bps(),
            spare_bps: change.spare.bps(),
        }
    }))
}
