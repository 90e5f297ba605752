//! One connection's state machine (RFC 5440, appendix A), from the moment that TCP is up.

use std::collections::VecDeque;

use crm_topology::units::{Span, Time};

use super::attributes::OBJECTIVES;
use super::codec::{Association, ErrorCode, Kind, Message, Object, Open, OpenExtensions, SegmentRouting};
use super::dialect::Dialect;
use super::grammar::{self, Input};
use super::requests::{PathRequest, RequestSets};

/// OpenWait and KeepWait; and the longest that the rest of a message may take to come.
const WAIT: Span = Span::from_secs(60);
const KEEPALIVE_SECONDS: u8 = 30;
/// MAX-UNKNOWN-MESSAGES, in a minute.
const MAX_UNKNOWN: usize = 5;

/// The reasons of a Close.
const NO_EXPLANATION: u8 = 1;
const DEAD_TIMER: u8 = 2;
const MALFORMED: u8 = 3;
const TOO_MANY_UNKNOWN: u8 = 5;

/// What a router can do.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Capabilities {
    /// It reports its LSPs.
    pub is_stateful: bool,
    /// A PCE may move those that it delegates.
    pub can_update: bool,
    /// A PCE may set LSPs up.
    pub can_initiate: bool,
    /// It signals by RSVP-TE.
    pub has_rsvp: bool,
    /// The most labels that it pushes, if it does segment routing; 255 for no limit.
    pub sid_depth: Option<u8>,
    /// It reads a colour from the SR Policy Association (RFC 9862).
    pub has_policies: bool,
}

/// What a session tells its owner.
#[derive(Debug, Clone, PartialEq)]
pub enum Event {
    /// Both sides have accepted the other's Open.
    Up(Capabilities),
    /// A report, request or rejection to pass to the PCE.
    Input(Input),
    /// An error was sent or received, and the session goes on.
    Trouble(String),
    /// The session has ended, for this reason. Send the remaining output, and close the connection.
    Closed(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// Each side waits for the other's Open, and for its Keepalive.
    Opening {
        peer_capabilities: Option<Capabilities>,
        is_accepted: bool,
        has_renegotiated: bool,
    },
    Up(Capabilities),
    Closed,
}

/// A session with one router.
#[derive(Debug)]
pub struct Session {
    state: State,
    local_open: Open,
    dialect: Dialect,
    /// The router's DeadTimer: the session ends after this long with no message.
    dead_timer: Option<Span>,
    /// The bytes of an incomplete message, and when the first of them came.
    partial: (Vec<u8>, Time),
    began: Time,
    last_heard: Time,
    last_sent: Time,
    unknown_messages: VecDeque<Time>,
    request_sets: RequestSets,
    received: u64,
    outgoing: Vec<u8>,
    events: Vec<Event>,
}

impl Capabilities {
    fn of(open: &Open) -> Result<Self, ErrorCode> {
        let sid_depth = match open.segment_routing {
            _ if !open.setup_types.contains(&1) => None,
            None => return Err(ErrorCode::NO_SR_CAPABILITY),
            Some(SegmentRouting { is_unlimited: true, .. }) => Some(u8::MAX),
            Some(SegmentRouting { depth: 0, .. }) => return Err(ErrorCode::ZERO_DEPTH),
            Some(SegmentRouting { depth, .. }) => Some(depth),
        };
        let has_rsvp = open.setup_types.is_empty() || open.setup_types.contains(&0);
        let Open { is_stateful, can_update, can_initiate, has_policies, .. } = *open;
        if !has_rsvp && sid_depth.is_none() {
            return Err(ErrorCode::MISMATCHED_SETUP);
        }
        Ok(Self { is_stateful, can_update, can_initiate, has_rsvp, sid_depth, has_policies })
    }
}

impl Session {
    /// Begins by sending our Open. The time is that of a clock which never steps.
    pub fn new(session_id: u8, now: Time) -> Self {
        let local_open = Open {
            keepalive_seconds: KEEPALIVE_SECONDS,
            dead_seconds: 4 * KEEPALIVE_SECONDS,
            session_id,
            is_stateful: true,
            can_update: true,
            can_initiate: true,
            setup_types: vec![0, 1],
            // A PCE must send these values (RFC 8664, section 5.1).
            segment_routing: Some(SegmentRouting { depth: 0, is_unlimited: true }),
            has_policies: true,
        };
        let mut session = Self {
            state: State::Opening { peer_capabilities: None, is_accepted: false, has_renegotiated: false },
            local_open,
            dialect: Dialect::default(),
            dead_timer: None,
            partial: (Vec::new(), now),
            began: now,
            last_heard: now,
            last_sent: now,
            unknown_messages: VecDeque::new(),
            request_sets: RequestSets::default(),
            received: 0,
            outgoing: Vec::new(),
            events: Vec::new(),
        };
        session.send_open(now);
        session
    }

    /// How to speak to the router, once the session is up.
    pub fn dialect(&self) -> Dialect {
        self.dialect
    }

    /// Takes bytes from the router, however they are cut.
    pub fn receive(&mut self, bytes: &[u8], now: Time) {
        let (mut buffer, since) = std::mem::replace(&mut self.partial, (Vec::new(), now));
        let mut since = if buffer.is_empty() { now } else { since };
        buffer.extend_from_slice(bytes);
        let mut rest = &buffer[..];
        while self.state != State::Closed {
            match (Message::decode_in_full(&mut rest), self.state) {
                (Ok(None), _) => return self.partial = (rest.to_vec(), since),
                (Ok(Some(message)), _) => {
                    (self.last_heard, self.received, since) = (now, self.received + 1, now);
                    self.handle(&message, now);
                }
                (Err(problem), State::Opening { .. }) => {
                    self.refuse(ErrorCode::INVALID_OPEN, &format!(": {problem}"))
                }
                (Err(problem), _) => self.close_for(MALFORMED, problem.to_string()),
            }
        }
    }

    /// Queues a message.
    pub fn send(&mut self, message: &Message, now: Time) {
        if self.state != State::Closed {
            message.encode(&mut self.outgoing);
            self.last_sent = now;
        }
    }

    /// Sends a Keepalive now, to test the connection: a router that has restarted answers with a TCP reset.
    pub fn probe(&mut self, now: Time) {
        if matches!(self.state, State::Up(_)) {
            self.send(&Message::new(Kind::KEEPALIVE, []), now);
        }
    }

    /// Sends a Keepalive if one is due. Unlike [`Self::advance`], it is safe while bytes may be waiting to be read.
    pub fn keep_alive(&mut self, now: Time) {
        if now >= self.keepalive_at() {
            self.probe(now);
        }
    }

    /// Ends the session from our side.
    pub fn close(&mut self, why: impl Into<String>) {
        self.close_for(NO_EXPLANATION, why.into());
    }

    /// When [`Self::advance`] next has something to do.
    pub fn next_timer(&self) -> Time {
        match self.state {
            State::Opening { .. } => self.began + WAIT,
            State::Up(_) => self
                .dead_at()
                .min(self.stalled_at())
                .min(self.keepalive_at())
                .min(self.request_sets.next_deadline()),
            State::Closed => Time::NEVER,
        }
    }

    /// Runs the timers.
    pub fn advance(&mut self, now: Time) {
        match self.state {
            _ if now < self.next_timer() => {}
            State::Opening { peer_capabilities: None, .. } => self.refuse(ErrorCode::NO_OPEN, ""),
            State::Opening { .. } => self.refuse(ErrorCode::NO_KEEPALIVE, ""),
            _ if now >= self.dead_at() => {
                self.close_for(DEAD_TIMER, format!("it was silent for {:.0}", now - self.last_heard))
            }
            _ if now >= self.stalled_at() => {
                self.close_for(MALFORMED, format!("a message was unfinished after {WAIT}"))
            }
            _ => {
                let overdue = self.request_sets.take_due(now);
                self.deliver_requests(overdue, now);
                self.keep_alive(now);
            }
        }
    }

    /// Takes the bytes that are to be sent.
    pub fn take_outgoing(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.outgoing)
    }

    /// Takes the events.
    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    /// Takes the count of the messages that have come.
    pub fn take_received(&mut self) -> u64 {
        std::mem::take(&mut self.received)
    }

    /// The SR capability is sent in both its forms, since a router that knows only one ignores the other.
    fn send_open(&mut self, now: Time) {
        let extensions = OpenExtensions {
            association_types: vec![
                Association::PATH_PROTECTION,
                Association::DISJOINT,
                Association::JUNOS_SR_POLICY,
            ],
            objectives: OBJECTIVES.to_vec(),
            has_policy_capability: true,
            has_color: true,
            has_early_sr_capability: true,
            ..OpenExtensions::default()
        };
        let objects = [Object::Open(self.local_open.clone()), Object::OpenExtensions(extensions)];
        self.send(&Message::new(Kind::OPEN, objects), now);
    }

    fn dead_at(&self) -> Time {
        self.dead_timer.map_or(Time::NEVER, |dead_timer| self.last_heard + dead_timer)
    }

    fn stalled_at(&self) -> Time {
        if self.partial.0.is_empty() { Time::NEVER } else { self.partial.1 + WAIT }
    }

    fn keepalive_at(&self) -> Time {
        match self.local_open.keepalive_seconds {
            0 => Time::NEVER,
            seconds => self.last_sent + Span::from_secs(seconds.into()),
        }
    }

    fn handle(&mut self, message: &Message, now: Time) {
        match (self.state, message.kind, &message.objects[..]) {
            (_, Kind::CLOSE, [Object::Close(reason), ..]) => {
                self.end(format!("the router closed it, for reason {reason}"))
            }
            (State::Opening { peer_capabilities: None, .. }, Kind::START_TLS, _) => {
                self.refuse(ErrorCode::TLS_NOT_IN_USE, "")
            }
            (_, Kind::START_TLS, _) => self.refuse(ErrorCode::LATE_START_TLS, ""),
            (State::Opening { .. }, ..) => self.open(message, now),
            (_, Kind::KEEPALIVE, _) => {}
            (_, Kind::NOTIFICATION, objects) => {
                let mut outcomes = Vec::from_iter(self.request_sets.cancel(objects).map(Ok));
                outcomes.extend(self.request_sets.take_due(now));
                self.deliver_requests(outcomes, now);
            }
            (State::Up(Capabilities { is_stateful: false, .. }), Kind::REPORT, _) => {
                self.refuse(ErrorCode::NOT_STATEFUL, "")
            }
            (_, Kind::REPORT, objects) => self.deliver(grammar::reports(objects), now),
            (_, Kind::REQUEST, objects) => {
                let outcomes = self.request_sets.receive(objects, now);
                self.deliver_requests(outcomes, now);
            }
            (_, Kind::ERROR, objects) => {
                self.events.push(Event::Trouble(format!("the router sent {}", first_error(message))));
                self.events.extend(grammar::rejections(objects).map(Event::Input));
            }
            _ => {
                self.deliver(vec![Err(grammar::error(None, ErrorCode::UNKNOWN_MESSAGE))], now);
                self.unknown_messages.retain(|&at| now < at + Span::from_secs(60));
                self.unknown_messages.push_back(now);
                if self.unknown_messages.len() >= MAX_UNKNOWN {
                    self.close_for(
                        TOO_MANY_UNKNOWN,
                        format!("{MAX_UNKNOWN} messages in a minute were not understood"),
                    );
                }
            }
        }
    }

    fn open(&mut self, message: &Message, now: Time) {
        let State::Opening { mut peer_capabilities, mut is_accepted, mut has_renegotiated } = self.state
        else {
            return;
        };
        match (message.kind, &message.objects[..]) {
            (Kind::OPEN, [Object::Open(open), Object::OpenExtensions(extensions)])
                if peer_capabilities.is_none() =>
            {
                self.dialect = Dialect::of(open, extensions);
                match Capabilities::of(open) {
                    Ok(capabilities) => peer_capabilities = Some(capabilities),
                    Err(code) => return self.refuse(code, ""),
                }
                let is_timed = open.keepalive_seconds > 0 && open.dead_seconds > 0;
                self.dead_timer = is_timed.then(|| Span::from_secs(open.dead_seconds.into()));
                self.began = now;
                self.send(&Message::new(Kind::KEEPALIVE, []), now);
            }
            (Kind::KEEPALIVE, _) if peer_capabilities.is_some() => is_accepted = true,
            (Kind::ERROR, [Object::Error(ErrorCode::NEGOTIABLE), Object::Open(wanted), ..]) => {
                if std::mem::replace(&mut has_renegotiated, true) {
                    return self.refuse(ErrorCode::UNACCEPTABLE_PROPOSAL, "");
                }
                (self.local_open.keepalive_seconds, self.local_open.dead_seconds) =
                    (wanted.keepalive_seconds, wanted.dead_seconds);
                self.send_open(now);
            }
            (Kind::ERROR, _) => {
                return self.end(format!("the router refused it with {}", first_error(message)));
            }
            _ => return self.refuse(ErrorCode::INVALID_OPEN, ""),
        }
        self.state = State::Opening { peer_capabilities, is_accepted, has_renegotiated };
        if let Some(capabilities) = peer_capabilities.filter(|_| is_accepted) {
            self.state = State::Up(capabilities);
            self.events.push(Event::Up(capabilities));
        }
    }

    fn deliver_requests(&mut self, outcomes: Vec<Result<PathRequest, Message>>, now: Time) {
        let input = |outcome: Result<PathRequest, _>| outcome.map(|request| Input::Request(request.into()));
        self.deliver(outcomes.into_iter().map(input).collect(), now);
    }

    fn deliver(&mut self, items: Vec<Result<Input, Message>>, now: Time) {
        for item in items {
            let event = item.map(Event::Input).unwrap_or_else(|error| {
                self.send(&error, now);
                Event::Trouble(format!("it was sent {}", first_error(&error)))
            });
            self.events.push(event);
        }
    }

    /// Sends a PCErr and ends the session. A Close follows only if the session was up.
    fn refuse(&mut self, code: ErrorCode, detail: &str) {
        grammar::error(None, code).encode(&mut self.outgoing);
        self.close_for(NO_EXPLANATION, format!("it was sent {code}{detail}"));
    }

    fn close_for(&mut self, reason: u8, why: String) {
        if matches!(self.state, State::Up(_)) {
            Message::new(Kind::CLOSE, [Object::Close(reason)]).encode(&mut self.outgoing);
        }
        self.end(why);
    }

    fn end(&mut self, why: String) {
        if std::mem::replace(&mut self.state, State::Closed) != State::Closed {
            self.events.push(Event::Closed(why));
        }
    }
}

fn first_error(message: &Message) -> ErrorCode {
    let code = |object: &Object| match *object {
        Object::Error(code) => Some(code),
        Object::MissingRequest(_) => Some(ErrorCode::MISSING_REQUEST),
        _ => None,
    };
    message.objects.iter().find_map(code).unwrap_or(ErrorCode(0, 0))
}
