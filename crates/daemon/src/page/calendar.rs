//! What lies ahead for a link or a pair of nodes: bookings, maintenance windows, and the room that is left.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use crm_ledger::{Element, Fault, Maintenance, Network, Request, Reservation, SharedSpare};
use crm_proto::read;
use crm_routing::{Bounds, Sla, Traffic};
use crm_topology::units::{Bandwidth, Span, Time};
use crm_topology::{LinkId, Name};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Handles, Problem, reservations, seconds};
use crate::access::Caller;
use crate::blocking::blocking;
use crate::clock;

/// The most bookings, and the most maintenance windows, that are listed.
const MAX_ROWS: usize = 50;
/// Into how many equal parts the time is cut, each with the most that is booked in it.
const COLUMNS: usize = 168;
const MAX_DAYS: u64 = 366;
/// The year 2200, which is far short of the last instant that a [`Time`] can hold.
const LATEST_START_SECONDS: u64 = 7_258_118_400;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Asked {
    /// If it is empty, the two nodes are meant.
    link: String,
    source: String,
    destination: String,
    /// Seconds since 1970.
    start: u64,
    days: u64,
}

impl Asked {
    /// What is past is not kept, so it starts no earlier than now.
    fn period(&self, now: Time) -> Result<[Time; 2], Fault> {
        if !(1..=MAX_DAYS).contains(&self.days) {
            return Err(Fault::invalid("days", format!("must be from 1 to {MAX_DAYS}")));
        }
        if self.start > LATEST_START_SECONDS {
            return Err(Fault::invalid("start", "must be before the year 2200"));
        }
        let start = now.max(Time::ZERO + Span::from_secs(self.start));
        Ok([start, start + Span::from_secs(self.days * 86_400)])
    }

    fn nodes(&self, network: &Network) -> Result<[Name; 2], Fault> {
        let [source, destination] =
            [("source", &self.source), ("destination", &self.destination)].map(|(field, text)| {
                let name = read::name(field, text.trim())?;
                Element::Node(name.clone()).check(network.topology()).map(|()| name)
            });
        match [source?, destination?] {
            [source, destination] if source == destination => {
                Err(Fault::invalid("destination", "is the source too"))
            }
            nodes => Ok(nodes),
        }
    }
}

/// What a calendar is of. Each has up to two directions.
enum Subject {
    Link(Vec<LinkId>),
    Pair([Name; 2]),
}

impl Subject {
    fn of(asked: &Asked, network: &Network) -> Result<Self, Fault> {
        let Some(name) = read::optional_name("link", asked.link.trim())? else {
            return asked.nodes(network).map(Self::Pair);
        };
        let directions = network.topology().directions(&name).collect();
        Element::Link(name).check(network.topology()).map(|()| Self::Link(directions))
    }

    /// What a reservation books in each direction; none if it has nothing to do with this.
    fn share_of(&self, reservation: &Reservation, network: &Network) -> Option<[Bandwidth; 2]> {
        let (request, mut share) = (reservation.terms.present(), None::<[Bandwidth; 2]>);
        match self {
            Self::Link(directions) => network.for_each_hold(reservation, |link, bandwidth| {
                if let Some(direction) = directions.iter().position(|&own| own == link) {
                    share.get_or_insert_default()[direction] += bandwidth;
                }
            }),
            Self::Pair([one, other]) => {
                let direction = [[one, other], [other, one]]
                    .iter()
                    .position(|ends| *ends == [&request.source, &request.destination])?;
                let share = share.insert(Default::default());
                share[direction] = reservation.bandwidth();
                share[1 - direction] = reservation.bandwidth_from(&request.destination);
            }
        }
        share
    }

    /// The ends of each direction, and for a link what it may reserve.
    fn directions<'a>(&'a self, network: &'a Network) -> Vec<([&'a Name; 2], Option<Bandwidth>)> {
        let topology = network.topology();
        let ends =
            |link| [topology.link(link).from, topology.link(link).to].map(|end| &topology.node(end).name);
        match self {
            Self::Link(directions) => {
                directions.iter().map(|&link| (ends(link), Some(network.reservable(link)))).collect()
            }
            Self::Pair([one, other]) => vec![([one, other], None), ([other, one], None)],
        }
    }

    /// The links whose maintenance bears on it: for a pair, those at either node, and those that its bookings take.
    fn links(&self, bookings: &[Booking<'_>], network: &Network) -> BTreeSet<LinkId> {
        let nodes = match self {
            Self::Link(directions) => return directions.iter().copied().collect(),
            Self::Pair(nodes) => nodes.each_ref().map(|name| network.topology().find_node(name)),
        };
        let at_nodes = network
            .topology()
            .links()
            .filter(|(_, link)| nodes.contains(&Some(link.from)) || nodes.contains(&Some(link.to)));
        let mut links: BTreeSet<_> = at_nodes.map(|(link, _)| link).collect();
        for booking in bookings {
            network.for_each_hold(booking.reservation, |link, _| links.extend([link]));
        }
        links
    }
}

struct Booking<'a> {
    reservation: &'a Reservation,
    share: [Bandwidth; 2],
    start: Time,
    end: Time,
}

/// A tenant is told of its own bookings only. The total of a link has those of all, as it has on the map.
pub(super) fn bookings(handles: &Handles, caller: &Caller, asked: Asked) -> Result<Value, Problem> {
    let snapshot = handles.view.snapshot();
    let network = &*snapshot.network;
    let (subject, period @ [start, end]) = (Subject::of(&asked, network)?, asked.period(clock::now())?);
    let in_period = snapshot.by_serial.values().filter_map(|reservation| {
        let terms = &reservation.terms;
        let (from, until) = (reservation.start(), terms.booked_until.unwrap_or(terms.end));
        let share =
            (from.max(start) < until.min(end)).then(|| subject.share_of(reservation, network)).flatten()?;
        Some(Booking { reservation, share, start: from, end: until })
    });
    let is_visible = |booking: &Booking<'_>| caller.may_see(booking.reservation.key());
    let mut bookings = Vec::from_iter(
        in_period.filter(|booking| matches!(subject, Subject::Link(_)) || is_visible(booking)),
    );
    let direction = |(place, ([from, to], reservable)): (usize, ([&Name; 2], Option<Bandwidth>))| {
        let mut shared = SharedSpare::default();
        let change = |booking: &Booking<'_>, starts: bool| match &subject {
            // Backups that share bandwidth do not add up.
            Subject::Link(directions) if booking.reservation.backup.is_some() => {
                let mut change = Bandwidth::ZERO;
                shared.count(network, booking.reservation, starts, |link, bandwidth, _| {
                    if link == directions[place] {
                        change += bandwidth;
                    }
                });
                change
            }
            _ => booking.share[place],
        };
        let booked = Vec::from_iter(peaks(&bookings, period, change).into_iter().map(Bandwidth::bps));
        json!({ "from": &**from, "to": &**to, "reservable_bps": reservable.map(Bandwidth::bps), "booked_bps": booked })
    };
    let directions: Value = subject.directions(network).into_iter().enumerate().map(direction).collect();
    bookings.retain(is_visible);
    let windows = windows_on(&subject.links(&bookings, network), network, period);
    let booking_count = bookings.len();
    keep_foremost(&mut bookings);
    Ok(json!({
        "start": seconds(start),
        "end": seconds(end),
        "directions": directions,
        "bookings": bookings.iter().map(describe_booking).collect::<Value>(),
        "booking_count": booking_count,
        "maintenance": windows.iter().copied().take(MAX_ROWS).map(describe_window).collect::<Value>(),
        "maintenance_count": windows.len(),
    }))
}

/// Those with a conflict, then those that have not started, and then the largest; in the order of their starts.
fn keep_foremost(bookings: &mut Vec<Booking<'_>>) {
    if bookings.len() > MAX_ROWS {
        bookings.select_nth_unstable_by_key(MAX_ROWS, |Booking { reservation, share, .. }| {
            let terms = &reservation.terms;
            (
                reservation.conflict.is_none(),
                terms.has_started,
                std::cmp::Reverse(share[0].max(share[1])),
                terms.serial,
            )
        });
        bookings.truncate(MAX_ROWS);
    }
    bookings.sort_by_key(|booking| (booking.start, booking.reservation.terms.serial));
}

/// The most that is booked at one instant of each column. Each booking must overlap the period. `change` is given each
/// start and end in order, and says by how much that changes what is booked.
fn peaks(
    bookings: &[Booking<'_>],
    [start, end]: [Time; 2],
    mut change: impl FnMut(&Booking<'_>, bool) -> Bandwidth,
) -> Vec<Bandwidth> {
    let steps = bookings
        .iter()
        .flat_map(|booking| [(booking.start.max(start), true, booking), (booking.end, false, booking)]);
    let mut steps = Vec::from_iter(steps.filter(|&(at, ..)| at < end));
    // What ends at an instant sorts before what starts at it.
    steps.sort_unstable_by_key(|&(at, starts, _)| (at, starts));
    let (mut steps, mut booked) = (steps.into_iter().peekable(), Bandwidth::ZERO);
    let edge = |column: usize| {
        start + Span::from_nanos(((end - start).nanos() as u128 * column as u128 / COLUMNS as u128) as u64)
    };
    let column = |column: usize| {
        let (first, next, mut peak) = (edge(column), edge(column + 1), booked);
        while let Some((at, starts, booking)) = steps.next_if(|&(at, ..)| at < next) {
            let bandwidth = change(booking, starts);
            booked = if starts { booked + bandwidth } else { booked - bandwidth };
            peak = if at == first { booked } else { peak.max(booked) };
        }
        peak
    };
    (0..COLUMNS).map(column).collect()
}

/// The soonest first.
fn windows_on<'a>(
    links: &BTreeSet<LinkId>,
    network: &'a Network,
    [start, end]: [Time; 2],
) -> Vec<&'a Maintenance> {
    let closing: BTreeSet<_> =
        links.iter().flat_map(|&link| network.maintenance_of(link)).map(|window| &window.name).collect();
    let is_shown =
        |window: &&Maintenance| window.start < end && window.end > start && closing.contains(&window.name);
    network.maintenance().iter().filter(is_shown).collect()
}

fn describe_booking(Booking { reservation, share, start, end }: &Booking<'_>) -> Value {
    let mut row = reservations::row(reservation);
    (row["start"], row["end"]) = (seconds(*start).into(), seconds(*end).into());
    row["bandwidth_bps"] = share[0].max(share[1]).bps().into();
    row["conflict"] = reservations::conflict(reservation);
    row
}

fn describe_window(window: &Maintenance) -> Value {
    let closes: Value = window.links.iter().chain(&window.nodes).take(MAX_ROWS).map(String::from).collect();
    json!({ "name": &*window.name, "start": seconds(window.start), "end": seconds(window.end), "closes": closes })
}

/// What `mpls-crm availability` says of the two nodes.
pub(super) async fn availability(
    State(handles): State<Arc<Handles>>,
    asked: Result<Query<Asked>, QueryRejection>,
) -> Result<Json<Value>, Problem> {
    let (Query(asked), permit) = (asked?, handles.page.availability.take().await?);
    let (network, now) = (handles.view.snapshot().network, clock::now());
    let ([source, destination], [start, end]) = (asked.nodes(&network)?, asked.period(now)?);
    let sla = Sla { traffic: Traffic::Rate(Bandwidth::from_bps(1)), bounds: Bounds::default() };
    let mut request = Request::new(Name::literal("availability").into(), source, destination, sla);
    (request.start, request.duration) = (Some(start), Some(end - start));
    let (mut ledger, permit) = handles.copier.copy(permit).await?;
    let periods = blocking(move || (ledger.availability(&request, now), permit).0);
    let periods = periods.await??.into_iter().map(|period| {
        json!({ "start": seconds(period.start), "end": seconds(period.end), "bandwidth_bps": period.bandwidth.bps() })
    });
    Ok(Json(periods.collect()))
}
