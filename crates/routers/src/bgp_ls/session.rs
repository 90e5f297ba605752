//! One connection with a peer, from the moment that TCP is up (RFC 4271, section 8).

use std::fmt;
use std::net::Ipv4Addr;

use bytes::{Buf, BytesMut};
use crm_topology::units::{Span, Time};

use super::message::{self, HEADER_BYTES, Kind, Notification, Open};
use super::update::{self, Negotiated, Update};

/// How long an OPEN may take; and any message that has begun, where the hold time is zero.
const LONG_HOLD: Span = Span::from_secs(240);

/// Our side of a session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Speaker {
    /// Our AS number.
    pub asn: u32,
    /// Our BGP identifier.
    pub router_id: Ipv4Addr,
    /// The hold time that we propose: zero for none, or at least three.
    pub hold_seconds: u16,
}

/// What a session tells its owner.
#[derive(Debug, Clone, PartialEq)]
pub enum Event {
    /// Routes may follow.
    Established {
        /// Whether the peer offered graceful restart, and so will send End-of-RIB.
        promises_end_of_rib: bool,
    },
    /// For the peer's [`Table`](super::Table).
    Update(Update),
    /// The session has ended. Send the remaining output, and close the connection.
    Ended(Ending),
}

/// Why a session is over.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// We sent this NOTIFICATION. The text gives details, or is empty.
    Sent(Notification, String),
    /// The peer sent this NOTIFICATION.
    Received(Notification),
}

impl From<Notification> for Ending {
    fn from(notification: Notification) -> Self {
        Self::Sent(notification, String::new())
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sent(notification, more) if more.is_empty() => write!(f, "{notification}"),
            Self::Sent(notification, more) => write!(f, "{notification}: {more}"),
            Self::Received(notification) => write!(f, "the peer ended the session: {notification}"),
        }
    }
}

#[derive(Debug, Clone, Copy)]
enum State {
    OpenSent,
    OpenConfirm(Open),
    Established(Negotiated),
    Ended,
}

/// The state machine. Give it bytes and the time; take events and bytes from it.
#[derive(Debug)]
pub struct Session {
    speaker: Speaker,
    peer_asn: u32,
    state: State,
    inbox: BytesMut,
    outbox: Vec<u8>,
    /// The negotiated hold time; zero for none.
    hold: Span,
    hold_ends: Time,
    next_keepalive: Time,
    received: u64,
}

impl Session {
    /// Begins by sending an OPEN.
    pub fn new(speaker: Speaker, peer_asn: u32, now: Time) -> Self {
        let open = Open {
            asn: speaker.asn,
            hold_seconds: speaker.hold_seconds,
            identifier: speaker.router_id,
            has_link_state: true,
            has_four_octet_as: true,
            has_graceful_restart: true,
        };
        Self {
            speaker,
            peer_asn,
            state: State::OpenSent,
            inbox: BytesMut::new(),
            outbox: open.encode(),
            hold: LONG_HOLD,
            hold_ends: now + LONG_HOLD,
            next_keepalive: Time::NEVER,
            received: 0,
        }
    }

    /// Takes bytes from the peer, which may be none, and runs the timers.
    pub fn advance(&mut self, bytes: &[u8], now: Time) -> Vec<Event> {
        let mut events = Vec::new();
        if !matches!(self.state, State::Ended) {
            self.inbox.extend_from_slice(bytes);
            if let Err(ending) = self.read(now, &mut events).and_then(|()| self.run_timers(now)) {
                self.end(&ending);
                events.push(Event::Ended(ending));
            }
        }
        events
    }

    /// Ends the session from our side.
    pub fn close(&mut self, reason: Notification) {
        self.end(&reason.into());
    }

    /// When [`Self::advance`] must next be called, even with no bytes.
    pub fn deadline(&self) -> Time {
        self.hold_ends.min(self.next_keepalive)
    }

    /// What is to be sent.
    pub fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.outbox)
    }

    /// How many messages have come since this was last asked.
    pub fn take_count(&mut self) -> u64 {
        std::mem::take(&mut self.received)
    }

    fn read(&mut self, now: Time, events: &mut Vec<Event>) -> Result<(), Ending> {
        while let Some((kind, length)) = message::frame(&self.inbox)? {
            let mut body = self.inbox.split_to(length);
            body.advance(HEADER_BYTES);
            self.received += 1;
            events.extend(self.handle(kind, &body, now)?);
            self.hold_ends = if self.hold == Span::ZERO { Time::NEVER } else { now + self.hold };
        }
        if self.hold_ends == Time::NEVER
            && !(self.inbox.is_empty() && matches!(self.state, State::Established(_)))
        {
            self.hold_ends = now + LONG_HOLD;
        }
        Ok(())
    }

    fn handle(&mut self, kind: Kind, body: &[u8], now: Time) -> Result<Option<Event>, Ending> {
        // The subcodes are those of RFC 6608.
        let unexpected = |subcode| Err(Notification::new(5, subcode, &[kind as u8]).into());
        match (self.state, kind) {
            (_, Kind::Notification) => Err(Ending::Received(Notification::decode(body))),
            (State::OpenSent, Kind::Open) => self.accept(Open::decode(body)?, now).map(|()| None),
            (State::OpenSent, _) => unexpected(1),
            (State::OpenConfirm(open), Kind::Keepalive) => {
                let is_internal = self.peer_asn == self.speaker.asn;
                self.state =
                    State::Established(Negotiated { has_four_octet_as: open.has_four_octet_as, is_internal });
                // We have no routes, and a peer that has restarted waits to be told so (RFC 4724, section 4.1).
                self.outbox.extend(update::end_of_rib());
                Ok(Some(Event::Established { promises_end_of_rib: open.has_graceful_restart }))
            }
            (State::OpenConfirm(_), _) => unexpected(2),
            (State::Established(negotiated), Kind::Update) => {
                Ok(Some(Event::Update(Update::decode(body, negotiated)?)))
            }
            (State::Established(_), Kind::Open) => unexpected(3),
            (State::Established(_) | State::Ended, _) => Ok(None),
        }
    }

    /// Checks the peer's OPEN (RFC 4271, section 6.2; RFC 6286 for the identifier).
    fn accept(&mut self, open: Open, now: Time) -> Result<(), Ending> {
        let refuse = |subcode, more| Err(Ending::Sent(Notification::new(2, subcode, &[]), more));
        let is_ours = open.asn == self.speaker.asn && open.identifier == self.speaker.router_id;
        if open.asn != self.peer_asn {
            return refuse(2, format!("the peer is in AS {}, not {}", open.asn, self.peer_asn));
        }
        if open.identifier.is_unspecified() || is_ours {
            return refuse(3, format!("the peer's is {}, which is zero or our own", open.identifier));
        }
        if matches!(open.hold_seconds, 1 | 2) {
            return refuse(6, format!("the peer proposes {} s", open.hold_seconds));
        }
        if !open.has_link_state {
            return Err(Notification::no_link_state().into());
        }
        self.hold = Span::from_secs(open.hold_seconds.min(self.speaker.hold_seconds).into());
        self.state = State::OpenConfirm(open);
        self.keep_alive(now);
        Ok(())
    }

    fn run_timers(&mut self, now: Time) -> Result<(), Ending> {
        if now >= self.hold_ends {
            return Err(Notification::new(4, 0, &[]).into());
        }
        if now >= self.next_keepalive {
            self.keep_alive(now);
        }
        Ok(())
    }

    fn keep_alive(&mut self, now: Time) {
        self.outbox.extend(message::encode(Kind::Keepalive, &[]));
        if self.hold > Span::ZERO {
            self.next_keepalive = now + Span::from_nanos(self.hold.nanos() / 3);
        }
    }

    fn end(&mut self, ending: &Ending) {
        if let (Ending::Sent(notification, _), false) = (ending, matches!(self.state, State::Ended)) {
            self.outbox.extend(notification.encode());
        }
        (self.state, self.hold_ends, self.next_keepalive) = (State::Ended, Time::NEVER, Time::NEVER);
    }
}
