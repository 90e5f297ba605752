//! The access file: each client, its role, and how it proves who it is.
//!
//! It holds only the SHA-256 of a token, so reading it lets nobody in. A token has 256 random bits, so its hash needs
//! no salt, and the time that a look-up takes tells nothing.

use std::collections::BTreeMap;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use crm_ledger::{Classes, Key, TenantLimits, Tenants};
use crm_topology::Name;
use crm_topology::text::{Document, Faults, Fields, decode, quoted};
use crm_topology::units::{Count, doubt};
use ring::digest::{SHA256, digest};
use ring::rand::{SystemRandom, generate};

use super::account::Account;
use super::caller::{Grant, Rights};
use super::denied::Role;
use crate::config::limits::count;
use crate::{Config, input};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Credential {
    /// Its hash, in small letters.
    Token(String),
    /// A DNS name or a URI among a certificate's alternative names.
    Certificate(String),
}

struct Hash(String);

impl FromStr for Hash {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_ascii_lowercase() {
            text if text == hash(b"") => Err("this is the hash of an empty token"),
            text if text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit()) => Ok(Self(text)),
            _ => Err("must be 64 hexadecimal digits, and not the token itself; `mpls-crm token` makes both"),
        }
    }
}

fn hash(token: &[u8]) -> String {
    let digits =
        |byte: &u8| [byte >> 4, byte & 15].map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)]));
    digest(&SHA256, token).as_ref().iter().flat_map(digits).collect()
}

/// A new token, and its hash for the access file.
pub fn new_token() -> (String, String) {
    let secret: [u8; 32] = generate(&SystemRandom::new()).expect("the system has random numbers").expose();
    let token = format!("crm_{}", BASE64_URL_SAFE_NO_PAD.encode(secret));
    let hash = hash(token.as_bytes());
    (token, hash)
}

#[derive(Default)]
pub(super) struct ClientList {
    grants: BTreeMap<Credential, Arc<Grant>>,
    accounts: BTreeMap<Name, Arc<Account>>,
    pub(super) tenants: Arc<Tenants>,
}

impl ClientList {
    /// What has not changed is taken over from `old`, so that its streams and its counts go on.
    pub(super) fn read(path: &Path, config: &Config, old: Option<&Self>) -> Result<Self, Faults> {
        input::read(path, |bytes| {
            let text = decode(bytes, None)?.text;
            let (document, mut clients) = (Document::parse(&text)?, Self::default());
            let mut root = document.root();
            let entries: Vec<_> = root.tables("clients").collect();
            if entries.is_empty() {
                root.fault("clients", "there are none; begin each with [[clients]]");
            }
            entries
                .into_iter()
                .for_each(|client| clients.add(client, config, old.unwrap_or(&Self::default())));
            drop(root);
            document.warnings().iter().for_each(|warning| tracing::warn!("{}: {warning}", path.display()));
            document.finish(clients)
        })
    }

    fn add(&mut self, mut fields: Fields<'_>, config: &Config, old: &Self) {
        let limits = &config.limits;
        let (rights, rate) = (
            rights(&mut fields, &config.policy.classes),
            count(&mut fields, "rate").or(limits.rate_per_client),
        );
        let tokens = fields
            .list("token_sha256")
            .into_iter()
            .map(|Hash(hash)| ("token_sha256", Credential::Token(hash)));
        let names = fields.list("certificate").into_iter().map(|name| ("certificate", certificate(name)));
        if !fields.has("token_sha256") && !fields.has("certificate") {
            fields.fault("token_sha256", "give this or certificate, or the client cannot be known");
        }
        let Some((rights, name)) = rights.and_then(|rights| Some((rights.clone(), rights.name?))) else {
            return;
        };
        let kept = old.accounts.get(&name).filter(|account| account.rate == rate).cloned();
        let account = kept.unwrap_or_else(|| Account::new(limits, rate, 1).into());
        if self.accounts.insert(name.clone(), account.clone()).is_some() {
            fields.fault("name", format_args!("there is a client {} already", quoted(&name)));
        }
        if rights.role == Role::Tenant {
            Arc::make_mut(&mut self.tenants).insert(name, rights.limits);
        }
        for (key, credential) in tokens.chain(names) {
            let is_same =
                |grant: &&Arc<Grant>| grant.rights == rights && Arc::ptr_eq(&grant.account, &account);
            let kept = old.grants.get(&credential).filter(is_same).cloned();
            let grant = kept.unwrap_or_else(|| Grant::new(rights.clone(), account.clone()));
            if let Some(other) =
                self.grants.insert(credential, grant).and_then(|other| other.rights.name.clone())
            {
                fields.fault(key, format_args!("{} has this one already", quoted(&other)));
            }
        }
    }

    pub(super) fn by_token(&self, token: &[u8]) -> Option<Arc<Grant>> {
        self.grants.get(&Credential::Token(hash(token))).cloned()
    }

    /// By the first of a certificate's names that is known.
    pub(super) fn by_names(&self, names: &[String]) -> Option<Arc<Grant>> {
        names.iter().find_map(|name| self.grants.get(&certificate(name.clone()))).cloned()
    }

    /// Ends the streams of all whose rights are not just the same in `fresh`.
    pub(super) fn revoke_all_but(&self, fresh: &Self) {
        for (credential, grant) in &self.grants {
            if !fresh.grants.get(credential).is_some_and(|kept| Arc::ptr_eq(kept, grant)) {
                grant.revoked.cancel();
            }
        }
    }
}

/// Case matters in a URI, and not in a DNS name.
fn certificate(name: String) -> Credential {
    Credential::Certificate(if name.contains(':') { name } else { name.to_ascii_lowercase() })
}

fn rights(fields: &mut Fields<'_>, classes: &Classes) -> Option<Rights> {
    let (name, role) = (fields.require::<Name>("name"), fields.require::<Role>("role"));
    let mut limits = TenantLimits::default();
    limits.max_reservations = count(fields, "max_reservations").map(|count| count as usize);
    limits.quota = fields.get("quota");
    let mut by_class = fields.table("class_quotas");
    for class in by_class.keys() {
        let quota = by_class.get(class);
        if let Some(warning) = quota.and_then(|_| doubt("quota", &by_class.get::<String>(class)?)) {
            by_class.warn(class, warning);
        }
        match classes.require(class) {
            Ok(known) => {
                if std::mem::replace(&mut limits.class_quotas[known.index], quota).is_some() {
                    by_class
                        .warn(class, format_args!("class {} has two quotas; the last was taken", known.name));
                }
            }
            Err(unknown) => by_class.fault(class, unknown),
        }
    }
    drop(by_class);
    let unless_given = if role == Some(Role::Tenant) { 7 } else { 0 };
    limits.highest_priority =
        fields.within("highest_priority", Count(0)..=Count(7), Count(unless_given)).0 as u8;
    if name.as_ref().is_some_and(|name| name.starts_with(Key::ROUTER_PREFIX)) {
        fields.fault(
            "name",
            format_args!("cannot begin with {}, which marks the LSPs of routers", quoted(Key::ROUTER_PREFIX)),
        );
    }
    for key in ["quota", "class_quotas", "max_reservations", "highest_priority", "make_room", "prefixes"] {
        if fields.has(key) && role.is_some_and(|role| role != Role::Tenant) {
            fields.fault(key, "is only for a tenant");
        }
    }
    let may_make_room = fields.get("make_room").unwrap_or(true);
    let (prefixes, node) = (fields.list("prefixes"), fields.get::<Name>("node"));
    if fields.has("node") && role.is_some_and(|role| role != Role::Agent) {
        fields.fault("node", "is only for an agent");
    }
    let node = node.or(name.clone()).filter(|_| role == Some(Role::Agent));
    Some(Rights { name: Some(name?), role: role?, limits, may_make_room, prefixes, node })
}
