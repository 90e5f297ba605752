//! One router's connection: bytes to its session, inputs to the writer, and the writer's messages back.
//!
//! It reads no more until the writer has taken what it read, so a router that talks fast is slowed by TCP.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use crm_routers::pcep::{Capabilities, Event, Input, Output, Session};
use crm_topology::Name;
use crm_topology::units::Time;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Notify, mpsc};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::Handles;
use super::pce::SessionChannel;
use super::stream::{self, Stream};
use super::tls::Tls;
use crate::clock;
use crate::config::pcep::CertificateNames;
use crate::sessions::{self, Protocol, SessionState};
use crate::writer::Core;

const READ_BYTES: usize = 16_384;
/// The most messages that wait to be sent. Orders have a window far below it, and replies follow what was read.
const QUEUED_MESSAGES: usize = 4_096;
/// A router that takes no bytes for this long is given up.
const WRITE_TIME: Duration = Duration::from_secs(60);

pub(super) struct Connection {
    handles: Arc<Handles>,
    node: Name,
    address: IpAddr,
    /// Tells the session from an earlier one with the same router.
    number: u64,
    session: Session,
    /// Whether it runs over TLS.
    is_secured: bool,
    /// From the writer, once the session is up.
    outputs: Option<mpsc::Receiver<Output>>,
}

impl Connection {
    pub(super) fn new(handles: Arc<Handles>, node: Name, address: IpAddr, number: u64) -> Self {
        let session = Session::new(number as u8, clock::steady());
        Self { handles, node, address, number, session, is_secured: false, outputs: None }
    }

    /// Gives its node when the session is over. `tls` is given if the router must use it.
    pub(super) async fn run(
        mut self,
        socket: TcpStream,
        tls: Option<(Arc<Tls>, CertificateNames)>,
        probe: Arc<Notify>,
    ) -> Name {
        let (handles, mut stream) = (self.handles.clone(), None);
        let serve = async {
            let opened = self.open(socket, tls).await?;
            self.run_session(stream.insert(opened), &probe).await
        };
        let why = tokio::select! {
            biased;
            () = handles.stopping.cancelled() => "the daemon is shutting down".to_owned(),
            () = handles.sessions.until_active_is(false) => "this daemon no longer leads".to_owned(),
            Err(why) = serve => why,
        };
        if let Some(stream) = &mut stream {
            self.session.close(&why);
            stream::close(stream, &self.session.take_outgoing()).await;
        }
        warn!(router = &*self.node, why, "PCEP session down");
        self.update_view(|session| (session.state, session.problem) = (SessionState::Down, why));
        let (node, number, signaller) = (self.node.clone(), self.number, self.handles.signaller.clone());
        drop(
            handles
                .queue
                .enqueue(1, move |core: &mut Core, now| signaller.lost(&mut core.ledger, &node, number, now))
                .await,
        );
        self.node
    }

    async fn open(
        &mut self,
        socket: TcpStream,
        tls: Option<(Arc<Tls>, CertificateNames)>,
    ) -> Result<Box<dyn Stream>, String> {
        let _ = socket.set_nodelay(true);
        let Some((tls, names)) = tls else { return Ok(Box::new(socket)) };
        let stream = tls.accept(socket, &names).await?;
        // OpenWait begins only now (RFC 8253, section 3.3).
        (self.session, self.is_secured) = (Session::new(self.number as u8, clock::steady()), true);
        Ok(Box::new(stream))
    }

    async fn run_session(&mut self, stream: &mut impl Stream, probe: &Notify) -> Result<Infallible, String> {
        let mut buffer = vec![0; READ_BYTES];
        loop {
            self.write(stream).await?;
            let (wait, outputs) = ((self.session.next_timer() - clock::steady()).into(), &mut self.outputs);
            tokio::select! {
                biased;
                Some(output) = async { Some(outputs.as_mut()?.recv().await) } => self.take(output),
                read = stream.read(&mut buffer) => match read.map_err(|problem| problem.to_string())? {
                    0 => return Err("the router hung up".to_owned()),
                    length => self.session.receive(&buffer[..length], clock::steady()),
                },
                () = probe.notified() => self.session.probe(clock::steady()),
                () = sleep(WRITE_TIME.min(wait)) => self.session.advance(clock::steady()),
            }
            self.session.keep_alive(clock::steady());
            self.forward_events().await?;
        }
    }

    /// Takes an output of the writer's, and all that wait behind it.
    fn take(&mut self, first: Option<Output>) {
        let Some(first) = first else { return self.session.close("the daemon dropped it, to begin afresh") };
        let (outputs, now) = (&mut self.outputs, clock::steady());
        for output in [first]
            .into_iter()
            .chain(std::iter::from_fn(|| outputs.as_mut()?.try_recv().ok()).take(QUEUED_MESSAGES))
        {
            match output {
                Output::Send(message) => self.session.send(&message, now),
                Output::Close(why) => self.session.close(why),
                Output::Warning(_) => {}
            }
        }
    }

    async fn write(&mut self, stream: &mut impl Stream) -> Result<(), String> {
        let bytes = self.session.take_outgoing();
        let written =
            timeout(WRITE_TIME, async { stream.write_all(&bytes).await.and(stream.flush().await) }).await;
        written
            .map_err(|_| format!("the router read nothing for {WRITE_TIME:?}"))?
            .map_err(|problem| problem.to_string())
    }

    async fn forward_events(&mut self) -> Result<(), String> {
        let (mut inputs, mut errors, mut end) = (Vec::<Input>::new(), Vec::new(), Ok(()));
        for event in self.session.take_events() {
            match event {
                Event::Up(capabilities) => self.begin(capabilities).await?,
                Event::Input(input) => inputs.push(input),
                Event::Trouble(trouble) => errors.push(trouble),
                Event::Closed(why) => end = Err(why),
            }
        }
        let received = self.session.take_received();
        errors.last().inspect(|problem| warn!(router = &*self.node, problem, "PCEP error"));
        self.update_view(|session| {
            (session.received, session.errors) =
                (session.received + received, session.errors + errors.len() as u64);
            errors.pop().into_iter().for_each(|trouble| session.problem = trouble);
        });
        if !inputs.is_empty() {
            let (node, number, signaller) = (self.node.clone(), self.number, self.handles.signaller.clone());
            self.on_writer(inputs.len(), move |core, now| {
                signaller.receive(&mut core.ledger, &node, number, inputs, now)
            })
            .await?;
        }
        end
    }

    async fn begin(&mut self, capabilities: Capabilities) -> Result<(), String> {
        let ((sender, outputs), detail) =
            (mpsc::channel(QUEUED_MESSAGES), describe(capabilities, self.is_secured));
        info!(router = &*self.node, address = %self.address, detail, "PCEP session up");
        self.update_view(|session| {
            (session.state, session.detail, session.problem) =
                (SessionState::Synchronizing, detail, String::new())
        });
        self.outputs = Some(outputs);
        let (signaller, dialect) = (self.handles.signaller.clone(), self.session.dialect());
        let (node, channel) = (self.node.clone(), SessionChannel { number: self.number, sender });
        self.on_writer(1, move |core, now| {
            signaller.connected(&mut core.ledger, node, channel, (capabilities, dialect), now)
        })
        .await
    }

    async fn on_writer(
        &self,
        size: usize,
        work: impl FnOnce(&mut Core, Time) + Send + 'static,
    ) -> Result<(), String> {
        self.handles.queue.enqueue(size, work).await.await.map_err(|error| error.to_string())
    }

    fn update_view(&self, change: impl FnOnce(&mut sessions::Session)) {
        self.handles.sessions.update(Protocol::Pcep, &self.node, |session| {
            session.address = Some(self.address);
            change(session);
        });
    }
}

fn describe(capabilities: Capabilities, is_secured: bool) -> String {
    let abilities = match capabilities {
        Capabilities { is_stateful: false, .. } => "stateless",
        Capabilities { can_initiate: true, can_update: true, .. } => "initiate and update",
        Capabilities { can_initiate: true, .. } => "initiate only",
        Capabilities { can_update: true, .. } => "update only",
        _ => "reports only",
    };
    let segments = capabilities.sid_depth.map(|depth| format!("segment routing to depth {depth}"));
    let parts = [
        capabilities.has_rsvp.then(|| "RSVP-TE".to_owned()),
        segments,
        Some(abilities.to_owned()),
        is_secured.then(|| "over TLS".to_owned()),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
