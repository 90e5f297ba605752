//! The `[snmp]` table of the config.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::Path;

use async_snmp::{Auth, AuthProtocol, PrivProtocol, UsmConfig};
use crm_topology::text::{Fields, one_of, quoted};
use crm_topology::units::Span;
use crm_topology::{Name, Topology};

use crate::address::endpoint;
use crate::secret::{Secret, secret_keys};

const AUTH_PROTOCOLS: &[(&str, AuthProtocol)] = &[
    ("md5", AuthProtocol::Md5),
    ("sha", AuthProtocol::Sha1),
    ("sha-224", AuthProtocol::Sha224),
    ("sha-256", AuthProtocol::Sha256),
    ("sha-384", AuthProtocol::Sha384),
    ("sha-512", AuthProtocol::Sha512),
];

/// The longer keys of AES have two rival derivations, which net-snmp tells apart by a final C, for Cisco.
const PRIVACY_PROTOCOLS: &[(&str, PrivProtocol)] = &[
    ("aes", PrivProtocol::Aes128),
    ("aes-192", PrivProtocol::Aes192Blumenthal),
    ("aes-256", PrivProtocol::Aes256Blumenthal),
    ("aes-192-c", PrivProtocol::Aes192Reeder),
    ("aes-256-c", PrivProtocol::Aes256Reeder),
];

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Settings {
    pub(crate) interval: Span,
    /// For each try of a request.
    pub(crate) timeout: Span,
    pub(crate) retries: u32,
    /// Load is the mean over this long.
    pub(crate) window: Span,
    pub(crate) limits_admission: bool,
    /// Whether nodes that are not listed are polled too, at their router IDs.
    polls_all: bool,
    port: u16,
    credentials: Option<Credentials>,
    agents: BTreeMap<Name, Agent>,
}

#[derive(Debug, Clone, PartialEq)]
struct Agent {
    address: Option<SocketAddr>,
    credentials: Option<Credentials>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Credentials {
    Community(Secret),
    User { name: String, auth: (AuthProtocol, Secret), privacy: Option<(PrivProtocol, Secret)> },
}

/// Where and how a node is polled.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Target {
    pub(crate) address: SocketAddr,
    pub(crate) credentials: Credentials,
}

impl Settings {
    pub(crate) fn read(mut fields: Fields<'_>, directory: &Path) -> Self {
        let (shortest, hour) = (Span::from_millis(100), Span::from_secs(3_600));
        let mut settings = Self {
            interval: fields.within("interval", shortest..=hour, Span::from_secs(10)),
            timeout: fields.within("timeout", shortest..=Span::from_secs(60), Span::from_secs(2)),
            retries: fields.within("retries", 0..=10, 2),
            window: fields.within("window", shortest..=hour, Span::from_secs(60)),
            limits_admission: fields.get("limit_admission").unwrap_or(false),
            polls_all: fields.get("poll_all").unwrap_or(false),
            port: fields.within("port", 1..=u16::MAX, 161),
            credentials: Credentials::read(&mut fields, directory),
            agents: BTreeMap::new(),
        };
        let (has_default, advice) =
            (Credentials::is_given(&fields), "give community_file, community_env or user");
        if settings.polls_all && !has_default {
            fields.fault("poll_all", format_args!("there are no credentials; {advice}"));
        }
        if !settings.polls_all && !fields.has("agents") {
            fields.fault("agents", "nothing is polled; add [[snmp.agents]], or set poll_all = true");
        }
        for mut entry in fields.tables("agents") {
            let address = entry.get_with("address", |text| endpoint(text, settings.port));
            let agent = Agent { address, credentials: Credentials::read(&mut entry, directory) };
            if !has_default && !Credentials::is_given(&entry) {
                entry.fault("node", format_args!("it has no credentials; {advice}, here or in [snmp]"));
            }
            if entry.require::<Name>("node").is_some_and(|node| settings.agents.insert(node, agent).is_some())
            {
                entry.fault("node", "it has an agent already");
            }
        }
        settings
    }

    /// Each node that is to be polled, with its target or with why it has none.
    pub(crate) fn targets(&self, topology: &Topology) -> BTreeMap<Name, Result<Target, String>> {
        let others = topology.nodes().filter(|(_, node)| self.polls_all && node.router_id.is_some());
        let nodes = self.agents.keys().chain(others.map(|(_, node)| &node.name));
        nodes.map(|node| (node.clone(), self.target(topology, node))).collect()
    }

    fn target(&self, topology: &Topology, node: &Name) -> Result<Target, String> {
        let (agent, id) =
            (self.agents.get(node), topology.require_node(node).map_err(|unknown| unknown.to_string())?);
        let at_router_id = topology.node(id).router_id.map(|address| (address, self.port).into());
        let address = agent.and_then(|agent| agent.address).or(at_router_id);
        let credentials = agent.and_then(|agent| agent.credentials.as_ref()).or(self.credentials.as_ref());
        Ok(Target {
            address: address
                .ok_or_else(|| format!("{} has no router ID; give its agent an address", quoted(node)))?,
            credentials: credentials.ok_or("there are no credentials")?.clone(),
        })
    }
}

impl Credentials {
    fn is_given(fields: &Fields<'_>) -> bool {
        ["community_file", "community_env", "user"].iter().any(|key| fields.has(key))
    }

    fn read(fields: &mut Fields<'_>, directory: &Path) -> Option<Self> {
        let (community, name) =
            (Secret::read(fields, secret_keys!("community"), directory), fields.get::<String>("user"));
        let auth = fields.get_with("auth", |text| one_of("authentication protocol", text, AUTH_PROTOCOLS));
        let privacy = fields.get_with("privacy", |text| one_of("privacy protocol", text, PRIVACY_PROTOCOLS));
        let auth_password = Secret::read(fields, secret_keys!("auth_password"), directory);
        let privacy_password = Secret::read(fields, secret_keys!("privacy_password"), directory);
        let has = |key: &str| fields.has(&format!("{key}_file")) || fields.has(&format!("{key}_env"));
        let refuse = |key, problem: &str| {
            fields.fault(key, problem);
            None
        };
        let Some(name) = name else {
            if has("auth_password") || has("privacy_password") || fields.has("auth") || fields.has("privacy")
            {
                return refuse("user", "it is missing, and the keys of version 3 need it");
            }
            return community.map(Self::Community);
        };
        if has("community") {
            return refuse("user", "give a user for version 3 or a community for version 2c, not both");
        }
        if !has("auth_password") {
            return refuse("user", "it needs auth_password_file or auth_password_env");
        }
        if fields.has("privacy") && !has("privacy_password") {
            return refuse("privacy", "it needs privacy_password_file or privacy_password_env");
        }
        let user = Self::User {
            name,
            auth: (auth.unwrap_or(AuthProtocol::Sha256), auth_password?),
            privacy: privacy_password.map(|password| (privacy.unwrap_or(PrivProtocol::Aes128), password)),
        };
        user.auth().map_or_else(|problem| refuse("user", &problem), |_| Some(user.clone()))
    }

    pub(crate) fn auth(&self) -> Result<Auth, String> {
        let (name, (protocol, password), privacy) = match self {
            Self::Community(community) => return Ok(Auth::v2c(community.expose())),
            Self::User { name, auth, privacy } => (name, auth, privacy),
        };
        let user = UsmConfig::new(name.clone());
        let user = match privacy {
            Some((cipher, key)) => user.auth_priv(*protocol, password.expose(), *cipher, key.expose()),
            None => user.auth(*protocol, password.expose()),
        };
        user.map(Auth::from).map_err(|problem| problem.to_string())
    }

    pub(crate) fn version(&self) -> &'static str {
        if matches!(self, Self::Community(_)) { "v2c" } else { "v3" }
    }
}
