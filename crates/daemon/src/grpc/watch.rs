//! The `Watch` stream. The writer never waits for it: a reader that falls too far behind is told what it missed.

use std::sync::Arc;

use crm_ledger::Element;
use crm_proto::v1::{self, WatchResponse, watch_response};
use crm_proto::{Keyword, timestamp};
use crm_routing::Disjoint;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use tokio_stream::wrappers::BroadcastStream;
use tokio_stream::wrappers::errors::BroadcastStreamRecvError::Lagged;
use tonic::Status;

use super::Handles;
use super::Permits;
use super::filter::Filter;
use crate::access::Caller;
use crate::clock;
use crate::notice::Notice;

pub(super) fn serve(
    handles: Arc<Handles>,
    caller: &Caller,
    filter: Filter,
    places: Permits,
) -> BoxStream<'static, Result<WatchResponse, Status>> {
    let interrupted = handles.read_interruption(caller).map(Status::from).shared();
    let notices = BroadcastStream::new(handles.notices.subscribe()).take_until(interrupted.clone());
    let responses = notices.filter_map(move |received| {
        let (time, notice) = match received {
            Ok((time, notice)) => (time, describe(notice, &filter)),
            Err(Lagged(count)) => {
                handles.counters.missed_notices.increment(count);
                (clock::now(), Some(watch_response::Notice::Missed(v1::Missed { count })))
            }
        };
        std::future::ready(
            notice.map(|notice| Ok(WatchResponse { time: Some(timestamp(time)), notice: Some(notice) })),
        )
    });
    let last = async move {
        drop(places);
        Err(interrupted.await)
    };
    responses.chain(stream::once(last)).boxed()
}

fn describe(notice: Notice, filter: &Filter) -> Option<watch_response::Notice> {
    Some(match notice {
        Notice::Reservation(event, before)
            if filter.matches(&event.reservation)
                || before.as_ref().is_some_and(|old| filter.matches(old)) =>
        {
            watch_response::Notice::Reservation((&event).into())
        }
        Notice::Reservation(..) => return None,
        Notice::State(element, state) => {
            let (kind, name) = match &element {
                Element::Link(name) => (Disjoint::Link, name),
                Element::Node(name) => (Disjoint::Node, name),
            };
            watch_response::Notice::State(v1::StateChange {
                kind: kind.number(),
                name: name.into(),
                state: state.number(),
            })
        }
        Notice::Topology => watch_response::Notice::Topology(v1::TopologyChange {}),
        Notice::Reloaded => watch_response::Notice::Missed(v1::Missed { count: 0 }),
    })
}
