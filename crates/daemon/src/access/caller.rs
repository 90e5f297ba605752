//! One caller's role and rights.

use std::net::IpAddr;
use std::sync::Arc;

use crm_ledger::{Actor, Denial, Fault, Key, TenantLimits};
use crm_topology::Name;
use tokio_util::sync::CancellationToken;

use super::account::Account;
use super::denied::{Denied, Role};
use crate::command::{Answer, Command};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Rights {
    /// None where there is no authentication. A tenant's name is the owner of its reservations.
    pub(super) name: Option<Name>,
    pub(super) role: Role,
    pub(super) limits: TenantLimits,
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
        let rights = Rights { name: None, role: Role::Operator, limits: TenantLimits::default() };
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

    /// Who it is to the ledger, which holds a tenant to its limits.
    pub(crate) fn actor(&self) -> Actor {
        if self.role() == Role::Tenant { Actor::Owner } else { Actor::Operator }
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

    /// Binds a command to what this caller owns. Any role may rehearse what this passes.
    pub(crate) fn confine(&self, command: &mut Command) -> Result<(), Denied> {
        match command {
            Command::Reserve(request, _) => self.own(&mut request.key.owner),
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

    /// Takes out of an answer what belongs to others, and makes a denial of one that is past the caller's limits.
    #[inline]
    pub(crate) fn screen(&self, mut answer: Answer) -> Result<Answer, Denied> {
        match &mut answer {
            Answer::Decided(_, Ok(granted)) => granted.preempted.retain(|victim| self.may_see(victim.key())),
            Answer::Decided(_, Err(Denial::Fault(Fault::OverLimit(limit)))) => return Err((*limit).into()),
            _ => {}
        }
        Ok(answer)
    }
}
