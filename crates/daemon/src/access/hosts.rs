//! The addresses that connect to a listener, and the limits on their connections.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use foldhash::HashMap;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::account::{Account, Permits};
use super::caller::Grant;
use super::denied::{Denied, Limit};
use crate::config::limits::Limits;

/// How many health probes one address may have under way.
const PROBES: usize = 256;
/// Past this many, the addresses that have no connection are forgotten.
const REMEMBERED_HOSTS: usize = 4_096;

/// An address that connects to one listener.
pub(crate) struct Host {
    connections: Permits,
    /// Health probes need no client, so they are counted here.
    pub(crate) probes: Permits,
    /// What its callers are where there is no authentication.
    pub(super) anonymous_grant: Arc<Grant>,
}

/// The far end of a connection. The gate takes it from each request.
pub(crate) struct Peer {
    pub(crate) address: IpAddr,
    pub(crate) host: Arc<Host>,
    /// Those in its certificate.
    pub(crate) names: Vec<String>,
    /// Set if the connection is past a limit.
    pub(crate) refusal: Option<Denied>,
    /// Whether it has made a request that it had a right to.
    pub(crate) is_authorized: AtomicBool,
}

/// The connections of one listener.
pub(crate) struct Hosts {
    limits: Limits,
    connections: Permits,
    by_address: HashMap<IpAddr, Arc<Host>>,
}

impl Hosts {
    pub(crate) fn new(limits: &Limits) -> Self {
        Self {
            limits: limits.clone(),
            connections: Permits::new(Limit::Connections, limits.connections),
            by_address: HashMap::default(),
        }
    }

    /// The host of a new connection, and the connection's places if there are any.
    pub(crate) fn connect(
        &mut self,
        address: IpAddr,
    ) -> (Arc<Host>, Result<[OwnedSemaphorePermit; 2], Denied>) {
        if self.by_address.len() >= REMEMBERED_HOSTS + 2 * self.limits.connections {
            self.by_address.retain(|_, host| Arc::strong_count(host) > 1);
        }
        // One machine has a whole /64 to choose from.
        let network = match address {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            IpAddr::V4(_) => address,
        };
        let limits = &self.limits;
        let host = self.by_address.entry(network).or_insert_with(|| {
            Arc::new(Host {
                connections: Permits::new(Limit::ConnectionsPerAddress, limits.connections_per_address),
                probes: Permits::new(Limit::Calls, PROBES),
                anonymous_grant: Grant::unlimited(Account::new(
                    limits,
                    limits.rate_per_client,
                    Semaphore::MAX_PERMITS,
                )),
            })
        });
        (host.clone(), host.connections.take().and_then(|own| Ok([own, self.connections.take()?])))
    }
}
