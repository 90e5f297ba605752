//! Finds which daemon is the leader, or a standby that may serve reads, and notices a failover.

use std::sync::Arc;
use std::time::Duration;

use crm_proto::v1::GetLeaderResponse;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;
use tonic::{Code, Status};

use crate::server::{Server, cause};
use crate::{BadOption, Options};

/// The delay between asking one server and the next, so that the first is preferred; also the interval between retries.
const SEARCH_PAUSE: Duration = Duration::from_millis(50);
/// How often the standbys are asked whether one has taken over. A frozen leader closes no connection.
const TAKEOVER_POLL_INTERVAL: Duration = Duration::from_millis(200);
/// The most servers that standbys may add to those that were given.
const MAX_LEARNED: usize = 16;

/// A connection to the leader of a cluster of daemons. Clones share their TCP connections.
#[derive(Clone)]
pub struct Connection {
    to_leader: Arc<Cluster>,
    /// The same as `to_leader`, unless [`Options::max_staleness`] lets standbys serve reads.
    for_reads: Arc<Cluster>,
}

struct Cluster {
    options: Options,
    /// One call searches at a time, and the others wait for it here.
    cache: Mutex<LeaderCache>,
    closed: CancellationToken,
}

impl Cluster {
    fn new(options: Options) -> Result<Arc<Self>, BadOption> {
        let servers =
            options.servers.iter().map(|server| Server::new(server, &options)).collect::<Result<_, _>>()?;
        let cache = LeaderCache { servers, leader: None, can_fail_over: false, failure: None }.into();
        Ok(Arc::new(Self { options, cache, closed: CancellationToken::new() }))
    }

    /// The staleness of a standby, if it is little enough for the standby to be used.
    fn accepted_staleness(&self, standby: &GetLeaderResponse) -> Option<Duration> {
        let staleness = Duration::try_from(standby.staleness?).ok()?;
        (staleness <= self.options.max_staleness?).then_some(staleness)
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.closed.cancel();
    }
}

struct LeaderCache {
    servers: Vec<Server>,
    leader: Option<Leader>,
    /// Whether a daemon has said that it is on etcd. If none has, there is no successor to wait for.
    can_fail_over: bool,
    /// When the last search failed, and why.
    failure: Option<(Instant, Status)>,
}

/// The daemon that calls go to. For reads that may be stale, it can be a standby.
#[derive(Clone)]
pub(crate) struct Leader {
    pub(crate) server: Server,
    pub(crate) can_fail_over: bool,
    /// That of a standby, when it was chosen.
    staleness: Option<Duration>,
    lost: CancellationToken,
}

impl Leader {
    /// Runs `work`, or fails with `UNAVAILABLE` as soon as another daemon takes over.
    pub(crate) async fn unless_replaced<T>(
        &self,
        work: impl Future<Output = Result<T, Status>>,
    ) -> Result<T, Status> {
        let replaced = || {
            Err(Status::unavailable(format!(
                "{} no longer leads, and the outcome is unknown",
                self.server.address
            )))
        };
        self.lost.run_until_cancelled(work).await.unwrap_or_else(replaced)
    }
}

impl Connection {
    /// Connects to nothing yet. It must be called within a tokio runtime.
    pub fn new(options: Options) -> Result<Self, BadOption> {
        let to_leader = Cluster::new(Options { max_staleness: None, ..options.clone() })?;
        let for_reads =
            if options.max_staleness.is_some() { Cluster::new(options)? } else { to_leader.clone() };
        Ok(Self { to_leader, for_reads })
    }

    /// The address of the daemon that takes calls, and whether another could take over from it.
    pub async fn leader(&self) -> Result<(String, bool), Status> {
        self.attempts().leader().await.map(|leader| (leader.server.address, leader.can_fail_over))
    }

    /// The address of the daemon that reads go to; and, if that is a standby, how stale it was when it was chosen.
    pub async fn read_server(&self) -> Result<(String, Option<Duration>), Status> {
        self.read_attempts().leader().await.map(|chosen| (chosen.server.address, chosen.staleness))
    }

    pub(crate) fn attempts(&self) -> Attempts {
        Attempts { cluster: self.to_leader.clone(), deadline: None }
    }

    pub(crate) fn read_attempts(&self) -> Attempts {
        Attempts { cluster: self.for_reads.clone(), deadline: None }
    }
}

/// The attempts of one call, which together may take [`Options::patience`].
pub(crate) struct Attempts {
    cluster: Arc<Cluster>,
    /// Set from the first failure.
    deadline: Option<Instant>,
}

impl Attempts {
    pub(crate) async fn leader(&mut self) -> Result<Leader, Status> {
        let asked = Instant::now();
        let mut cache = self.cluster.cache.lock().await;
        match (&cache.leader, &cache.failure) {
            (Some(leader), _) if !leader.lost.is_cancelled() => return Ok(leader.clone()),
            (_, Some((at, failure))) if *at > asked => return Err(failure.clone()),
            _ => {}
        }
        let found =
            cache.search(&self.cluster, self.deadline.unwrap_or(asked + self.cluster.options.patience)).await;
        (cache.leader, cache.failure) =
            (found.clone().ok(), found.clone().err().map(|failure| (Instant::now(), failure)));
        found
    }

    /// Handles a failed attempt. Gives the error back unless the call may be retried on a new leader.
    pub(crate) async fn failed(&mut self, leader: &Leader, status: Status) -> Result<(), Status> {
        let is_loss =
            matches!(status.code(), Code::Unavailable | Code::Unknown | Code::Cancelled | Code::Internal);
        if !leader.can_fail_over || !is_loss {
            return Err(status);
        }
        leader.lost.cancel();
        match self.deadline {
            None => self.deadline = Some(Instant::now() + self.cluster.options.patience),
            Some(deadline) if Instant::now() < deadline => sleep(SEARCH_PAUSE).await,
            Some(_) => return Err(status),
        }
        Ok(())
    }

    /// Resets the deadline, once a stream has had an answer.
    pub(crate) fn succeeded(&mut self) {
        self.deadline = None;
    }
}

impl LeaderCache {
    /// Asks all the servers at once, so that one that hangs holds nothing up, and goes on until one leads.
    async fn search(&mut self, cluster: &Cluster, deadline: Instant) -> Result<Leader, Status> {
        let ask = |place: usize, server: Server, pause: Duration| async move {
            if !pause.is_zero() {
                sleep(pause).await;
            }
            (place, server.ask_who_leads().await)
        };
        let mut asking: FuturesUnordered<_> = self
            .servers
            .iter()
            .zip(0..)
            .map(|(server, place)| ask(place as usize, server.clone(), SEARCH_PAUSE * place))
            .collect();
        let mut replies: Vec<Option<String>> = vec![None; self.servers.len()];
        while let Some((place, answer)) = asking.next().await {
            replies[place] = Some(match answer {
                Ok(answer) if answer.is_leader => {
                    return Ok(self.follow(place, answer.can_fail_over, answer.term, cluster));
                }
                Ok(answer) => {
                    self.can_fail_over = true;
                    if let staleness @ Some(_) = cluster.accepted_staleness(&answer) {
                        let (server, lost) = (self.servers[place].clone(), cluster.closed.child_token());
                        return Ok(Leader { server, can_fail_over: true, staleness, lost });
                    }
                    if let Some(named) = self.learn(&answer.leader, &cluster.options) {
                        asking.push(ask(replies.len(), named, Duration::ZERO));
                        replies.push(None);
                    }
                    match (&*answer.leader, &*answer.problem) {
                        ("", "") => "a leader is being elected".to_owned(),
                        ("", _) => answer.problem,
                        (leader, _) => format!("it takes {leader} to be the leader"),
                    }
                }
                Err(status) if status.code() == Code::Unauthenticated => return Err(status),
                Err(status) if status.code() == Code::ResourceExhausted && !self.can_fail_over => {
                    return Err(status);
                }
                Err(status) => cause(&status),
            });
            let should_retry =
                if self.can_fail_over { Instant::now() < deadline } else { replies.contains(&None) };
            if should_retry {
                asking.push(ask(place, self.servers[place].clone(), SEARCH_PAUSE));
            }
        }
        let each = self
            .servers
            .iter()
            .zip(replies)
            .map(|(server, replies)| format!("{} ({})", server.address, replies.unwrap_or_default()));
        let verb = if self.can_fail_over { "leads" } else { "answers" };
        Err(Status::unavailable(format!("no daemon {verb} at {}", each.collect::<Vec<_>>().join(" or "))))
    }

    /// Adds a server that a standby has named. Gives it only if it is new.
    fn learn(&mut self, address: &str, options: &Options) -> Option<Server> {
        let is_new = self.servers.iter().all(|server| server.address != address);
        let has_room = self.servers.len() < options.servers.len() + MAX_LEARNED;
        let server = (is_new && has_room).then(|| Server::new(address, options).ok())??;
        self.servers.push(server.clone());
        Some(server)
    }

    /// Makes the server at `place` the leader, and polls the others to notice a takeover.
    fn follow(&mut self, place: usize, can_fail_over: bool, term: u64, cluster: &Cluster) -> Leader {
        self.can_fail_over = can_fail_over;
        let (server, lost) = (self.servers[place].clone(), cluster.closed.child_token());
        let leader = Leader { server, can_fail_over, staleness: None, lost };
        for other in
            self.servers.iter().filter(|server| can_fail_over && server.address != leader.server.address)
        {
            let (other, lost) = (other.clone(), leader.lost.clone());
            tokio::spawn(lost.clone().run_until_cancelled_owned(async move {
                sleep(TAKEOVER_POLL_INTERVAL).await;
                while !other.ask_who_leads().await.is_ok_and(|answer| answer.is_leader && answer.term > term)
                {
                    sleep(TAKEOVER_POLL_INTERVAL).await;
                }
                lost.cancel();
            }));
        }
        leader
    }
}
