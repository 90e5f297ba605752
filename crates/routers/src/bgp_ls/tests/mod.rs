//! Bytes in, a topology out.

mod identity;
mod learning;
mod lost_view;
mod properties;
mod sessions;
mod speak;

use std::net::IpAddr;
use std::sync::Arc;

use crm_topology::Topology;
use crm_topology::learned::{IgpDetails, Learned, Overlay};
use crm_topology::units::{Bandwidth, Span, Time};

use super::{Change, Event, Feed, LearnOptions, Session, Speaker, Table, learn_with_details};

const SPEAKER: Speaker =
    Speaker { asn: speak::AS, router_id: std::net::Ipv4Addr::new(192, 0, 2, 100), hold_seconds: 90 };
const SETTLE_TIME: Span = Span::from_secs(30);

fn at(seconds: u64) -> Time {
    Time::ZERO + Span::from_secs(seconds)
}

fn fresh() -> Session {
    let mut session = Session::new(SPEAKER, speak::AS, Time::ZERO);
    session.take_output();
    session
}

fn established(hold: u16) -> Session {
    let mut session = fresh();
    assert_eq!(
        session.advance(&speak::greeting(hold), Time::ZERO),
        [Event::Established { promises_end_of_rib: true }]
    );
    session.take_output();
    session
}

/// A session that must stay up, with its table.
struct Peer {
    address: IpAddr,
    session: Session,
    table: Table,
    flaws: Vec<String>,
}

impl Peer {
    fn new(host: u8) -> Self {
        let table = Table::new(true, SETTLE_TIME);
        Self { address: [192, 0, 2, host].into(), session: established(0), table, flaws: Vec::new() }
    }

    /// One that has sent these routes, and End-of-RIB.
    fn with(routes: &[speak::Route]) -> Self {
        let mut peer = Self::new(1);
        peer.says(&[speak::announced(routes), speak::end_of_rib()].concat());
        peer
    }

    /// Gives whether the table changed.
    #[track_caller]
    fn says(&mut self, bytes: &[u8]) -> bool {
        let mut has_changed = false;
        for event in self.session.advance(bytes, Time::ZERO) {
            let Event::Update(update) = event else { panic!("{event:?}") };
            self.flaws.extend(update.flaw().map(String::from));
            has_changed |= self.table.apply(update, Time::ZERO).unwrap() != Change::Nothing;
        }
        has_changed
    }

    fn feed(&self) -> Feed {
        self.table.feed(self.address)
    }

    /// Lets so much time pass that a complete table is quiet.
    fn falls_quiet(&mut self) {
        assert!(self.table.is_complete() && self.table.settle(at(5)));
    }

    fn updates(&self, known: &Known) -> Known {
        updated(known, &[self.feed()])
    }
}

/// What the daemon keeps from one time of learning to the next.
#[derive(Debug, Clone, Default, PartialEq)]
struct Known {
    learned: Learned,
    details: IgpDetails,
}

impl Known {
    fn over(&self, file: &Arc<Topology>, capacity: Option<Bandwidth>) -> Overlay {
        self.learned.over_with(&self.details, file, capacity)
    }
}

/// Learning the same again must change nothing, or the daemon would never rest.
#[track_caller]
fn updated(known: &Known, feeds: &[Feed]) -> Known {
    let update = |known: &Known| {
        let outcome = learn_with_details(&known.learned, &known.details, feeds, &LearnOptions::default());
        Known { learned: outcome.learned, details: outcome.details }
    };
    let once = update(known);
    assert_eq!(update(&once), once);
    once
}

fn learned_from(routes: &[speak::Route]) -> Known {
    Peer::with(routes).updates(&Known::default())
}

fn topology(known: &Known) -> Arc<Topology> {
    known.over(&Arc::default(), None).topology
}

/// The names of the links. After each, `!` says that it has failed, `?` that it is out of view, `~` that it is drained,
/// and `>` that it is one-way.
fn links(known: &Known) -> String {
    let overlay = known.over(&Arc::default(), None);
    let describe = |(_, link): (_, &crm_topology::Link)| {
        let key = &overlay.links[&link.name];
        let marks = [
            (known.learned.links[key].is_withdrawn, "!"),
            (known.details.links[key].is_out_of_view, "?"),
            (known.details.links[key].drained_at.contains(&true), "~"),
            (link.reverse.is_none(), ">"),
        ];
        format!("{}{}", link.name, marks.iter().filter(|mark| mark.0).map(|mark| mark.1).collect::<String>())
    };
    overlay.topology.first_directions().map(describe).collect::<Vec<_>>().join(" ")
}
