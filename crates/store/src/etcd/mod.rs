//! A journal in etcd, which several daemons share. One leads and writes; the others follow it.
//!
//! - `settings`, `client`, `wire`: reaching the cluster.
//! - `keys`: what is kept under the prefix.
//! - `term`: the lease, and the time for which it makes one daemon the leader.
//! - `follower`, `leader`: reading the journal, and writing it behind a fence.

mod client;
mod follower;
mod keys;
mod leader;
mod settings;
mod term;
mod wire;

use std::time::Duration;

use client::Client;
use follower::Follower;
use leader::Leader;
pub use settings::{Endpoint, Settings};
pub use term::Term;

use crate::journal::{Bounds, Journal, Reader, Write};
use crate::replay::Replay;
use crate::{Store, StoreError};

/// How long a backup or a restore waits for each answer.
const TOOL_PATIENCE: Duration = Duration::from_secs(10);
/// What a restore puts in the leader's key, where a daemon puts its address.
const RESTORER: &str = "";

/// A daemon that keeps up with the journal, and takes the lead when nobody has it.
pub struct Candidate {
    client: Client,
    address: String,
    follower: Follower<Replay>,
    /// That of its last term, which may outlive the term.
    last_lease: Option<i64>,
}

/// What a candidate found.
pub enum Poll {
    /// Another leads. This is its address, if that is known.
    Following(Option<String>),
    /// It leads, and may write to the store until the term ends. Dropping the store resigns.
    Elected(Store, Term),
}

impl Candidate {
    /// Connects to nothing yet. `address` is where clients are sent while it leads.
    pub fn new(settings: &Settings, address: String) -> Result<Self, StoreError> {
        Ok(Self { client: Client::new(settings)?, address, follower: Follower::default(), last_lease: None })
    }

    /// Reads what is new in the journal, and stands for election if there is no leader.
    pub fn poll(&mut self) -> Result<Poll, StoreError> {
        let patience = self.client.settings().lease;
        match self.follower.catch_up(&self.client, patience)? {
            Some(leader) if Some(leader.lease) == self.last_lease => term::revoke(&self.client, leader.lease),
            Some(leader) => {
                let address = String::from_utf8(leader.value).ok();
                return Ok(Poll::Following(address.filter(|address| address != RESTORER)));
            }
            None => {}
        }
        let Some(tenure) = term::campaign(&self.client, &self.address, &mut self.last_lease)? else {
            return Ok(Poll::Following(None));
        };
        // Nobody else can write from here on, so this reading is the last.
        self.follower.catch_up(&self.client, patience)?;
        let term = tenure.term.clone();
        Ok(Poll::Elected(Store::on(Leader::new(tenure, std::mem::take(&mut self.follower))?), term))
    }
}

/// The journal as of one commit.
pub(crate) fn read<R: Reader>(settings: &Settings) -> Result<(Bounds, R), StoreError> {
    let mut follower = Follower::default();
    follower.catch_up(&Client::new(settings)?, TOOL_PATIENCE)?;
    let head = follower.head.ok_or_else(|| StoreError::Absent(settings.to_string()))?;
    Ok((head.bounds(), follower.reader))
}

/// Takes the lead, writes the rows after those that are there, and makes them the whole journal in one step.
pub(crate) fn restore(
    settings: &Settings,
    identity: &str,
    rows: &[Vec<u8>],
    may_replace: bool,
) -> Result<(), StoreError> {
    let client = Client::new(settings)?;
    let Some(tenure) = term::campaign(&client, RESTORER, &mut None)? else {
        let leader = client.get(client.keys().leader(), TOOL_PATIENCE)?.unwrap_or_default().value;
        let holder = match &*String::from_utf8_lossy(&leader) {
            RESTORER => "another restore".to_owned(),
            address => format!("the daemon at {address}"),
        };
        return Err(StoreError::Led(settings.to_string(), holder));
    };
    let stored = client.get(client.keys().head(), TOOL_PATIENCE)?;
    if !may_replace && (stored.is_some() || follower::has_rows(&client)?) {
        return Err(StoreError::Occupied(settings.to_string()));
    }
    let mut leader = Leader::over(tenure, stored.map(|stored| stored.value))?;
    leader.rename(identity);
    leader.write(Write { rows, first: leader.bounds().next, trim: 0 })
}
