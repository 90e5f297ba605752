//! One poll of one agent: finding the interface of each link, and reading it.
//!
//! An ifIndex may change when an agent restarts, so each reading brings the interface's name with it, as a check.

use std::collections::BTreeMap;
use std::net::IpAddr;

use async_snmp::{Client, Error, Oid, Retry, UdpClient, Value, VarBind};
use bytes::Bytes;
use crm_routers::snmp::{Meter, Octets, Sample, mib};
use crm_topology::text::quoted;
use crm_topology::units::Bandwidth;
use crm_topology::{Link, Name};

use crate::clock;
use crate::config::snmp::{Settings, Target};
use crate::writer::Observation;

/// The most names that a walk reads.
const MAX_INTERFACES: usize = 100_000;
/// A name that the agent did not have is looked for again after this many polls.
const POLLS_BETWEEN_WALKS: u32 = 6;

type Polled<T> = async_snmp::Result<T>;

/// The interface of one link.
struct Port {
    /// What the topology knows it by.
    sought: (Option<Name>, Option<IpAddr>),
    index: Option<u32>,
    /// Its ifName: from the topology, or as it was when it last had the link's address.
    name: Option<Bytes>,
    meter: Meter,
}

pub(super) struct Agent<'a> {
    settings: &'a Settings,
    target: &'a Target,
    client: Option<UdpClient>,
    ports: BTreeMap<Name, Port>,
    polls_until_walk: u32,
}

/// What a poll found.
pub(super) struct Findings {
    /// One for each link.
    pub(super) observations: Vec<Observation>,
    /// Why each link that could not be read was not.
    pub(super) gaps: Vec<String>,
    /// How many counters had moved by more than their lines can carry.
    pub(super) discarded: u64,
}

impl<'a> Agent<'a> {
    pub(super) fn new(settings: &'a Settings, target: &'a Target) -> Self {
        Self { settings, target, client: None, ports: BTreeMap::new(), polls_until_walk: 0 }
    }

    /// Reads the interfaces through which these links leave the node.
    pub(super) async fn poll(&mut self, links: &[&Link]) -> Result<Findings, String> {
        // A client that fails is dropped, since the agent may come back as another SNMPv3 engine.
        let client = match self.client.take() {
            Some(client) => client,
            None => self.connect().await?,
        };
        let findings = self.read_all(&client, links).await.map_err(|error| match *error {
            Error::Timeout { .. } => "there is no answer; check the address and the credentials".to_owned(),
            other => other.to_string(),
        })?;
        self.client = Some(client);
        Ok(findings)
    }

    async fn connect(&self) -> Result<UdpClient, String> {
        let retry =
            Retry::fixed(self.settings.retries, Default::default()).map_err(|error| error.to_string())?;
        let builder = Client::builder(self.target.address, self.target.credentials.auth()?);
        let builder = builder.request_timeout(self.settings.timeout.into()).retry(retry);
        builder.connect().await.map_err(|error| error.to_string())
    }

    async fn read_all(&mut self, client: &UdpClient, links: &[&Link]) -> Polled<Findings> {
        // Even a node with no link to read shows whether it answers.
        client.get(&Oid::from_slice(mib::UPTIME)).await?;
        self.track(links);
        self.find_by_name(client).await?;
        let mut findings = Findings { observations: Vec::new(), gaps: Vec::new(), discarded: 0 };
        for link in links {
            let Some(port) = self.ports.get_mut(&link.name) else { continue };
            let was_found = port.index.is_some();
            let reading = match port.read(client, link).await {
                // An error status is about this interface alone.
                Err(error) if matches!(*error, Error::Snmp { .. }) => Err(error.to_string()),
                reading => reading?.ok_or_else(|| why_not_found(link)),
            };
            findings.discarded += port.meter.take_discarded();
            if was_found && port.index.is_none() {
                self.polls_until_walk = 0;
            }
            let gap = |problem| findings.gaps.push(format!("link {}: {problem}", quoted(&link.name)));
            let (is_up, load) = reading.map_err(gap).unwrap_or_default();
            findings.observations.push(Observation { link: link.name.clone(), is_up, load });
        }
        Ok(findings)
    }

    /// Follows the topology, keeping what is known of the links that it still has.
    fn track(&mut self, links: &[&Link]) {
        let mut known = std::mem::take(&mut self.ports);
        for link in links {
            let name = link.properties.interface.name.as_ref().map(|name| Bytes::from(name.to_string()));
            let sought = (link.properties.interface.name.clone(), link.properties.interface.local_address);
            let port = known.remove(&link.name).filter(|port| port.sought == sought);
            if port.is_none() {
                self.polls_until_walk = 0;
            }
            let fresh = || Port { sought, index: None, name, meter: Meter::new(self.settings.window) };
            self.ports.insert(link.name.clone(), port.unwrap_or_else(fresh));
        }
    }

    async fn find_by_name(&mut self, client: &UdpClient) -> Polled<()> {
        let mut lost: Vec<_> =
            self.ports.values_mut().filter(|port| port.index.is_none() && port.name.is_some()).collect();
        self.polls_until_walk = self.polls_until_walk.saturating_sub(1);
        if lost.is_empty() || self.polls_until_walk > 0 {
            return Ok(());
        }
        let mut walk = client.walk(Oid::from_slice(mib::NAME))?;
        for _ in 0..MAX_INTERFACES {
            let Some(VarBind { oid, value, .. }) = walk.next().await.transpose()? else { break };
            let Value::OctetString(name) = value else { continue };
            for port in lost.extract_if(.., |port| port.name.as_ref() == Some(&name)) {
                port.index = oid.arcs().last().copied();
            }
            if lost.is_empty() {
                break;
            }
        }
        self.polls_until_walk = POLLS_BETWEEN_WALKS;
        Ok(())
    }
}

fn why_not_found(link: &Link) -> String {
    match (&link.properties.interface.name, link.properties.interface.local_address) {
        (None, Some(address)) => format!("no interface has the address {address}"),
        (name, _) => format!("no interface is named {}", quoted(name.as_deref().unwrap_or_default())),
    }
}

impl Port {
    /// Whether the interface is up, and its load. None if the agent does not have it.
    async fn read(
        &mut self,
        client: &UdpClient,
        link: &Link,
    ) -> Polled<Option<(Option<bool>, Option<Bandwidth>)>> {
        let interface = &link.properties.interface;
        // An interface that is down may give up its address. Then the name that it had still finds it.
        if let (None, Some(address)) = (&interface.name, interface.local_address)
            && let [Some(Value::Integer(index))] = get(client, [mib::index_of(address).into()]).await?
        {
            (self.index, self.name) = (u32::try_from(index).ok(), None);
        }
        let Some(index) = self.index else { return Ok(None) };
        let cell = |column| Oid::from_slice(column).child(index);
        let oids = [
            Oid::from_slice(mib::UPTIME),
            cell(mib::NAME),
            cell(mib::OPER_STATUS),
            cell(mib::HC_OUT_OCTETS),
            cell(mib::OUT_OCTETS),
            cell(mib::HIGH_SPEED),
            cell(mib::DISCONTINUITY_TIME),
        ];
        let asked = clock::steady();
        let [uptime, name, status, wide, narrow, speed, discontinuity] = get(client, oids).await?;
        let name = if let Some(Value::OctetString(name)) = name { Some(name) } else { None };
        let (Some(Value::Integer(status)), true) = (status, self.name.is_none() || self.name == name) else {
            self.index = None;
            return Ok(None);
        };
        self.name = name;
        let octets = match (wide, narrow) {
            (Some(Value::Counter64(count)), _) => Some(Octets::Wide(count)),
            (_, Some(Value::Counter32(count))) => Some(Octets::Narrow(count)),
            _ => None,
        };
        // A tunnel may claim a speed far below what it carries, and a link may be booked below its line rate.
        let megabits = if let Some(Value::Gauge32(megabits)) = speed { megabits } else { 0 };
        let line_rate = Bandwidth::from_bps(u64::from(megabits) * 1_000_000).max(link.properties.capacity);
        let (answered, discontinuity) = (clock::steady(), ticks(discontinuity));
        let load = ticks(uptime).zip(octets).and_then(|(uptime, octets)| {
            self.meter.record(Sample { asked, answered, uptime, index, discontinuity, octets, line_rate })
        });
        Ok(Some((mib::is_up(status), load)))
    }
}

fn ticks(value: Option<Value>) -> Option<u32> {
    if let Some(Value::TimeTicks(ticks)) = value { Some(ticks) } else { None }
}

/// The values of these objects, from one request, whatever the order of the answer.
async fn get<const N: usize>(client: &UdpClient, oids: [Oid; N]) -> Polled<[Option<Value>; N]> {
    let answer = client.get_many(&oids).await?.varbinds;
    Ok(oids.map(|oid| answer.iter().find(|bound| bound.oid == oid).map(|bound| bound.value.clone())))
}
