//! Sends an agent its node's part of the books, and then each change to that.
//!
//! A notice only says which reservation to look up in the read view. So a slow agent skips states, and is never sent an
//! old one.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::convert::Infallible;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::Duration;

use crm_ledger::Reservation;
use crm_proto::v1;
use crm_topology::{LinkId, Name};
use prost::Message;
use tokio::sync::broadcast::error::{RecvError, TryRecvError};
use tokio::sync::mpsc;
use tokio::time::{MissedTickBehavior, interval};
use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::labels::Labels;
use super::node_books;
use crate::agents::Direction;
use crate::blocking::blocking;
use crate::grpc::Handles;
use crate::notice::Notice;

/// How often the bookings on the node's links are looked at, which set the rates of its queues.
const REVIEW_INTERVAL: Duration = Duration::from_millis(500);
/// With the longest classifiers and paths, a part is still well under a client's limit of 4 MiB.
const LSPS_PER_PART: usize = 500;
/// The most notices that are merged into one change.
const NOTICES_PER_CHANGE: usize = 10_000;

/// By serial, each reservation as it is now; none for one that has ended.
type Changed = BTreeMap<u64, Option<Arc<Reservation>>>;

pub(super) struct Updates<'a> {
    handles: &'a Arc<Handles>,
    node: &'a Name,
    /// None for a dry run.
    attachment: Option<&'a CancellationToken>,
    outgoing: &'a mpsc::Sender<v1::AttachResponse>,
    labels: Labels,
    links: Vec<LinkId>,
    sent_config: Option<v1::NodeConfig>,
    /// By serial, a digest of the message.
    sent_lsps: HashMap<u64, u64>,
}

impl<'a> Updates<'a> {
    pub(super) fn new(
        handles: &'a Arc<Handles>,
        node: &'a Name,
        attachment: Option<&'a CancellationToken>,
        outgoing: &'a mpsc::Sender<v1::AttachResponse>,
    ) -> Self {
        let labels = Labels::new(handles.view.snapshot().network.topology().clone());
        Self {
            handles,
            node,
            attachment,
            outgoing,
            labels,
            links: Vec::new(),
            sent_config: None,
            sent_lsps: HashMap::new(),
        }
    }

    /// Runs until the agent has gone.
    pub(super) async fn follow(&mut self) -> Status {
        let Err(status) = self.try_follow().await;
        status
    }

    async fn try_follow(&mut self) -> Result<Infallible, Status> {
        let (mut notices, mut reviews) = (self.handles.notices.subscribe(), interval(REVIEW_INTERVAL));
        reviews.set_missed_tick_behavior(MissedTickBehavior::Delay);
        self.send_all().await?;
        loop {
            let mut next = tokio::select! {
                received = notices.recv() => received.map_err(|error| matches!(error, RecvError::Lagged(_))),
                _ = reviews.tick() => {
                    self.send(Changed::new()).await?;
                    continue;
                }
            };
            let (mut touched, mut has_missed) = (BTreeSet::new(), false);
            for taken in 1.. {
                match next {
                    Ok((_, Notice::Reservation(event, before))) => {
                        let mut states = [&event.reservation].into_iter().chain(&before);
                        if states.any(|state| Direction::entering_at(state, self.node).is_some()) {
                            touched.insert(event.reservation.terms.serial);
                        }
                    }
                    Ok((_, Notice::Reloaded)) | Err(true) => has_missed = true,
                    Ok(_) => {}
                    Err(false) => break,
                }
                if taken == NOTICES_PER_CHANGE {
                    break;
                }
                next = notices.try_recv().map_err(|error| matches!(error, TryRecvError::Lagged(_)));
            }
            if has_missed {
                self.send_all().await?;
            } else if !touched.is_empty() {
                let by_serial = self.handles.view.snapshot().by_serial;
                self.send(
                    touched.into_iter().map(|serial| (serial, by_serial.get(&serial).cloned())).collect(),
                )
                .await?;
            }
        }
    }

    /// Goes over every reservation, and sends what differs from what the agent has.
    pub(super) async fn send_all(&mut self) -> Result<(), Status> {
        let (snapshot, node) = (self.handles.view.snapshot(), self.node.clone());
        self.labels = Labels::new(snapshot.network.topology().clone());
        let scan = move || {
            let entering =
                snapshot.by_serial.iter().filter(|(_, one)| Direction::entering_at(one, &node).is_some());
            let entering: Changed = entering.map(|(&serial, one)| (serial, Some(one.clone()))).collect();
            (entering, node_books::links_at(snapshot.network.topology(), &node))
        };
        let (mut changed, links) = blocking(scan).await?;
        self.links = links;
        let known =
            self.handles.agents.read(self.node, |readings| Vec::from_iter(readings.lsps.keys().copied()));
        for serial in known.unwrap_or_default() {
            changed.entry(serial).or_default();
        }
        self.send_change(changed).await
    }

    /// In another topology any label may differ, so all is gone over.
    async fn send(&mut self, changed: Changed) -> Result<(), Status> {
        if Arc::ptr_eq(self.handles.view.snapshot().network.topology(), self.labels.topology()) {
            self.send_change(changed).await
        } else {
            self.send_all().await
        }
    }

    async fn send_change(&mut self, changed: Changed) -> Result<(), Status> {
        let config = node_books::config(self.handles, self.node, &self.links, &mut self.labels);
        let is_new = self.sent_config.replace(config.clone()).as_ref() != Some(&config);
        let mut part = v1::AttachResponse { config: is_new.then_some(config), ..Default::default() };
        let mut has_sent = false;
        for (serial, reservation) in changed {
            let lsp = reservation.and_then(|one| node_books::ingress_lsp(&one, self.node, &mut self.labels));
            self.expect(serial, lsp.as_ref().map(|lsp| lsp.revision));
            match lsp {
                Some(lsp) => {
                    let digest = foldhash::quality::FixedState::default().hash_one(lsp.encode_to_vec());
                    part.lsps.extend((self.sent_lsps.insert(serial, digest) != Some(digest)).then_some(lsp));
                }
                None => part.removed_ids.extend(self.sent_lsps.remove(&serial).map(|_| serial)),
            }
            if part.lsps.len() + part.removed_ids.len() == LSPS_PER_PART {
                self.put(std::mem::take(&mut part)).await?;
                has_sent = true;
            }
        }
        if has_sent || part != v1::AttachResponse::default() {
            self.put(v1::AttachResponse { complete: true, ..part }).await?;
        }
        Ok(())
    }

    /// Notes which revision of an LSP the agent is to report on, if any.
    fn expect(&self, serial: u64, revision: Option<u64>) {
        let Some(attachment) = self.attachment else { return };
        self.handles.agents.update(self.node, attachment, |readings| match revision {
            Some(revision) => readings.lsps.entry(serial).or_default().wanted = revision,
            None => drop(readings.lsps.remove(&serial)),
        });
    }

    async fn put(&self, part: v1::AttachResponse) -> Result<(), Status> {
        self.outgoing.send(part).await.map_err(|_| Status::cancelled("the agent has gone"))
    }
}
