//! The connections with one peer, one after another.

use std::io;
use std::time::Duration;

use crm_routers::bgp_ls::{Change, Ending, Event, Notification, Session, Table, Update};
use crm_topology::text::counted;
use crm_topology::units::{Span, Time};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tracing::{debug, info, warn};

use crate::clock;
use crate::config::bgp_ls::{Peer, Settings};
use crate::sensors::Handles;
use crate::sensors::tables::{Slot, Tables};
use crate::sessions::{self, Protocol, SessionState};
use crate::tcp_md5;

/// For connecting, and for a peer to take the few bytes that we send.
const SOCKET_TIMEOUT: Duration = Duration::from_secs(10);
/// For a peer to read our last message. Closing with its bytes unread would reset the connection, and lose that.
const LINGER: Duration = Duration::from_secs(1);
const FIRST_RETRY: Span = Span::from_secs(1);
const LONGEST_SLEEP: Span = Span::from_secs(3_600);
const READ_BYTES: usize = 64 << 10;
/// So many flawed messages of a session are logged as warnings. All are counted.
const MAX_FLAWS_LOGGED: usize = 10;

/// Why a connection is over.
enum Disconnect {
    Stopped,
    Failed(String),
    /// The peer has connected again, and so has restarted (RFC 4724, section 4.2).
    Replaced(TcpStream),
}

struct Neighbor<'a> {
    handles: &'a Handles,
    settings: &'a Settings,
    peer: &'a Peer,
    tables: &'a Tables,
    slot: &'a Slot,
    incoming: mpsc::Receiver<TcpStream>,
    /// Whether a new connection takes the place of this one. It does unless this is established with no graceful restart.
    yields_to_new: bool,
    flaws: usize,
}

pub(super) async fn run(
    handles: &Handles,
    settings: &Settings,
    tables: &Tables,
    place: usize,
    incoming: mpsc::Receiver<TcpStream>,
    stop: &CancellationToken,
) {
    let (peer, slot) = (&settings.peers[place], &tables.slots[place]);
    let mut neighbor =
        Neighbor { handles, settings, peer, tables, slot, incoming, yields_to_new: true, flaws: 0 };
    neighbor.update_view(|session| session.address = Some(peer.address.ip()));
    let (mut wait, mut next) = (Span::ZERO, None);
    while let Some(connected) = stop.run_until_cancelled(neighbor.connect(next.take(), wait)).await {
        let started = clock::steady();
        let disconnect = match connected {
            Ok(stream) => neighbor.run_session(stream, stop).await,
            Err(problem) => Disconnect::Failed(format!("cannot connect to {}: {problem}", peer.address)),
        };
        match disconnect {
            Disconnect::Stopped => return,
            Disconnect::Failed(problem) => neighbor.fail(problem),
            Disconnect::Replaced(stream) => next = Some(stream),
        }
        let has_lasted = clock::steady() - started > settings.retry_time;
        wait = if has_lasted { FIRST_RETRY } else { FIRST_RETRY.max(wait + wait) }.min(settings.retry_time);
    }
}

impl Neighbor<'_> {
    async fn connect(&mut self, arrived: Option<TcpStream>, wait: Span) -> io::Result<TcpStream> {
        if let Some(stream) = arrived {
            return Ok(stream);
        }
        if self.peer.is_passive {
            return self.incoming.recv().await.ok_or_else(|| io::Error::other("the listener has closed"));
        }
        sleep(wait.into()).await;
        let (address, socket) = (self.peer.address, tcp_md5::socket_for(self.peer.address)?);
        self.peer.md5_key.iter().try_for_each(|key| tcp_md5::set_key(&socket, address.ip(), key))?;
        self.peer.source.iter().try_for_each(|&source| socket.bind((source, 0).into()))?;
        // A segment with the wrong signature is dropped, and gets no reset.
        let silence =
            |_| io::Error::other("there is no answer; check the route, and the TCP-MD5 key on both sides");
        timeout(SOCKET_TIMEOUT, socket.connect(address)).await.map_err(silence)?
    }

    async fn run_session(&mut self, mut stream: TcpStream, stop: &CancellationToken) -> Disconnect {
        let mut session = Session::new(self.settings.speaker, self.peer.asn, clock::steady());
        (self.yields_to_new, self.flaws) = (true, 0);
        let disconnect = self.exchange(&mut stream, &mut session, stop).await;
        let disconnect = disconnect
            .unwrap_or_else(|problem| Disconnect::Failed(format!("the connection failed: {problem}")));
        if self.tables.close(self.slot) {
            self.update_view(|session| {
                (session.state, session.detail) =
                    (SessionState::Down, "what it told is kept, and stale".to_owned())
            });
        }
        close_gracefully(&mut stream, &session.take_output()).await;
        disconnect
    }

    async fn exchange(
        &mut self,
        stream: &mut TcpStream,
        session: &mut Session,
        stop: &CancellationToken,
    ) -> io::Result<Disconnect> {
        let mut buffer = vec![0; READ_BYTES];
        loop {
            timeout(SOCKET_TIMEOUT, stream.write_all(&session.take_output())).await??;
            let deadline =
                session.deadline().min(self.slot.table.lock().as_ref().map_or(Time::NEVER, Table::deadline));
            let length = tokio::select! {
                biased;
                () = stop.cancelled() => {
                    session.close(Notification::SHUTDOWN);
                    return Ok(Disconnect::Stopped);
                }
                read = stream.read(&mut buffer) => match read? {
                    0 => return Ok(Disconnect::Failed("the peer closed the connection".to_owned())),
                    length => length,
                },
                Some(mut other) = self.incoming.recv() => {
                    if self.yields_to_new {
                        session.close(Notification::COLLISION);
                        return Ok(Disconnect::Replaced(other));
                    }
                    // An established session outlives a new connection (RFC 4271, section 6.8).
                    tokio::spawn(async move { close_gracefully(&mut other, &Notification::COLLISION.encode()).await });
                    0
                }
                () = sleep((deadline - clock::steady()).min(LONGEST_SLEEP).into()) => 0,
            };
            if let Err(ending) = self.receive(session, &buffer[..length]) {
                return Ok(Disconnect::Failed(ending.to_string()));
            }
        }
    }

    fn receive(&mut self, session: &mut Session, bytes: &[u8]) -> Result<(), Ending> {
        let now = clock::steady();
        let events = session.advance(bytes, now);
        self.update_view(|shown| shown.received += session.take_count());
        for event in events {
            match event {
                Event::Established { promises_end_of_rib } => {
                    info!(peer = &*self.peer.name, "BGP-LS session established");
                    *self.slot.table.lock() =
                        Some(Table::new(promises_end_of_rib, self.settings.settle_time));
                    self.yields_to_new = promises_end_of_rib;
                    self.update_view(|shown| {
                        (shown.state, shown.problem) = (SessionState::Synchronizing, String::new())
                    });
                }
                Event::Update(update) => {
                    self.take(update, now).inspect_err(|reason| session.close(reason.clone()))?
                }
                Event::Ended(ending) => return Err(ending),
            }
        }
        if let Some(table) = &mut *self.slot.table.lock() {
            if table.settle(now) {
                self.tables.note(Change::Routes);
            }
            self.update_view(|shown| {
                shown.detail = counted(table.route_count(), "route");
                if shown.state == SessionState::Up && !table.is_complete() {
                    shown.problem =
                        "the peer has withdrawn all its routes, so the topology is kept, and stale"
                            .to_owned();
                    warn!(peer = &*self.peer.name, "BGP-LS: {}", shown.problem);
                    shown.state = SessionState::Synchronizing;
                }
            });
        }
        Ok(())
    }

    fn take(&mut self, update: Update, now: Time) -> Result<(), Notification> {
        if let Some(flaw) = update.flaw() {
            self.flaws += 1;
            match self.flaws {
                ..=MAX_FLAWS_LOGGED => warn!(peer = &*self.peer.name, "BGP-LS: {flaw}"),
                _ => debug!(peer = &*self.peer.name, "BGP-LS: {flaw}"),
            }
            self.update_view(|shown| (shown.problem, shown.errors) = (flaw.to_owned(), shown.errors + 1));
        }
        if let Some(table) = &mut *self.slot.table.lock() {
            self.tables.note(table.apply(update, now)?);
            self.handles.readings.count_discarded(Protocol::BgpLs, table.take_discarded());
        }
        Ok(())
    }

    /// A problem that repeats is logged once.
    fn fail(&self, problem: String) {
        self.update_view(|shown| {
            if shown.problem != problem {
                warn!(peer = &*self.peer.name, problem, "BGP-LS session down");
            }
            (shown.problem, shown.errors) = (problem, shown.errors + 1);
        });
    }

    fn update_view(&self, change: impl FnOnce(&mut sessions::Session)) {
        self.handles.sessions.update(Protocol::BgpLs, &self.peer.name, change);
    }
}

async fn close_gracefully(stream: &mut TcpStream, last_bytes: &[u8]) {
    let close = async {
        stream.write_all(last_bytes).await?;
        stream.shutdown().await?;
        tokio::io::copy(stream, &mut tokio::io::sink()).await
    };
    let _ = timeout(LINGER, close).await;
}
