//! One caller's role and rights.

use std::net::IpAddr;
use std::sync::Arc;

use crm_ledger::{Key, Request};
use crm_topology::Name;
use crm_topology::units::Bandwidth;
use tokio_util::sync::CancellationToken;

use super::account::Account;
use super::denied::{Denied, Role};
use crate::command::{Answer, Command};

/// The most that a tenant may hold.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Quota {
    pub(crate) bandwidth: Option<Bandwidth>,
    pub(crate) reservations: Option<usize>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Rights {
    /// None where there is no authentication. A tenant's name is the owner of its reservations.
    pub(super) name: Option<Name>,
    pub(super) role: Role,
    pub(super) quota: Quota,
    /// The least number that it may give as a setup or hold priority.
    pub(super) highest_priority: u8,
}

/// What one token or certificate stands for, until a reload says otherwise.
#[derive(Debug)]
pub(crate) struct Grant {
    pub(super) rights: Rights,
    pub(super) account: Arc<Account>,
    pub(super) revoked: CancellationToken,
}

impl Grant {
    pub(super) fn new(rights: Rights, account: Arc<Account>) -> Arc<Self> {
        Arc::new(Self { rights, account, revoked: CancellationToken::new() })
    }

    /// For a daemon with no authentication.
    pub(super) fn unlimited(account: Account) -> Arc<Self> {
        let rights =
            Rights { name: None, role: Role::Operator, quota: Quota::default(), highest_priority: 0 };
        Self::new(rights, account.into())
    }
}

/// Whoever made a call. Every request but the probes carries one as an extension.
#[derive(Debug, Clone)]
pub(crate) struct Caller {
    pub(super) grant: Arc<Grant>,
    pub(super) address: IpAddr,
}

impl Caller {
    pub(crate) fn name(&self) -> Option<&Name> {
        self.grant.rights.name.as_ref()
    }

    pub(crate) fn role(&self) -> Role {
        self.grant.rights.role
    }

    pub(crate) fn account(&self) -> &Account {
        &self.grant.account
    }

    /// The owner to which it is confined, if it is a tenant.
    pub(crate) fn tenant(&self) -> Option<&Name> {
        self.name().filter(|_| self.role() == Role::Tenant)
    }

    /// None unless it is a tenant that has one.
    pub(crate) fn quota(&self) -> Option<(&Name, Quota)> {
        self.tenant().zip(Some(self.grant.rights.quota).filter(|quota| *quota != Quota::default()))
    }

    /// Is cancelled when a reload takes these rights away or changes them.
    pub(crate) fn revoked(&self) -> CancellationToken {
        self.grant.revoked.child_token()
    }

    pub(crate) fn may_see(&self, key: &Key) -> bool {
        self.tenant().is_none_or(|tenant| key.owner.as_ref() == Some(tenant))
    }

    /// Makes a tenant the owner. That it named another is an error, whether or not that one exists.
    pub(crate) fn own(&self, owner: &mut Option<Name>) -> Result<(), Denied> {
        match self.tenant() {
            Some(tenant) if owner.get_or_insert_with(|| tenant.clone()) != tenant => {
                Err(Denied::Owner(tenant.clone()))
            }
            _ => Ok(()),
        }
    }

    fn bind(&self, request: &mut Request) -> Result<(), Denied> {
        self.own(&mut request.key.owner)?;
        // Hold priority is never lower than setup priority.
        let highest = self.grant.rights.highest_priority;
        if request.priority.hold() < highest { Err(Denied::Priority(highest)) } else { Ok(()) }
    }

    /// Binds a command to what this caller owns, and checks its priority. Any role may rehearse what this passes.
    pub(crate) fn confine(&self, command: &mut Command) -> Result<(), Denied> {
        match command {
            Command::Reserve(request, _) => self.bind(request),
            Command::Release(key) | Command::Renew(key, _) | Command::Resize(key, ..) => {
                self.own(&mut key.owner)
            }
        }
    }

    /// The same for a command that is to be run on the ledger.
    pub(crate) fn permit(&self, command: &mut Command) -> Result<(), Denied> {
        match self.role() {
            Role::Operator => Ok(()),
            Role::Viewer if command.is_dry_run() => Ok(()),
            Role::Viewer => Err(Denied::Role(Role::Viewer)),
            Role::Tenant => self.confine(command),
        }
    }

    /// Takes out of an answer what belongs to others.
    pub(crate) fn redact(&self, mut answer: Answer) -> Answer {
        if let Answer::Decided(_, Ok(granted)) = &mut answer {
            granted.preempted.retain(|victim| self.may_see(victim.key()));
        }
        answer
    }
}
