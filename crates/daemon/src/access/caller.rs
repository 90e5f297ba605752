//! One caller's role and rights.

use std::net::IpAddr;
use std::sync::Arc;

use crm_ledger::{Actor, Author, Denial, Fault, Key, Prefix, Request, TenantLimits};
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
    /// Whether its commands may move other LSPs to make their room.
    pub(super) may_make_room: bool,
    /// What a tenant's classifiers may name.
    pub(super) prefixes: Vec<Prefix>,
    /// The one node of an agent.
    pub(super) node: Option<Name>,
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
        let rights = Rights {
            name: None,
            role: Role::Operator,
            limits: TenantLimits::default(),
            may_make_room: true,
            prefixes: Vec::new(),
            node: None,
        };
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

    pub(crate) fn address(&self) -> IpAddr {
        self.address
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

    /// Who it is in the history of what it changes.
    pub(crate) fn author(&self) -> Author {
        let named = if self.role() == Role::Tenant { Author::Tenant } else { Author::Operator };
        self.name().cloned().map_or(Author::Anonymous, named)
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

    /// Confines an agent to its node.
    pub(crate) fn may_act_for(&self, node: &Name) -> Result<(), Denied> {
        self.grant
            .rights
            .node
            .as_ref()
            .filter(|own| *own != node)
            .map_or(Ok(()), |own| Err(Denied::Node(own.clone())))
    }

    pub(crate) fn may_make_room(&self) -> Result<(), Denied> {
        if self.grant.rights.may_make_room { Ok(()) } else { Err(Denied::MakingRoom) }
    }

    /// Confines a tenant's classifiers to its prefixes. Each must name its source, or it would take others' packets;
    /// and on a two-way LSP its destination too, which is the source of the way back.
    pub(crate) fn may_classify(&self, request: &Request) -> Result<(), Denied> {
        let is_own = |prefix: Prefix| self.grant.rights.prefixes.iter().any(|own| own.contains(prefix));
        for classifier in request.classifiers().iter().filter(|_| self.role() == Role::Tenant) {
            match (classifier.source, classifier.destination) {
                (None, _) => return Err(Denied::Unconfined("its source")),
                (_, None) if request.is_two_way() => {
                    return Err(Denied::Unconfined("both ends of a two-way LSP"));
                }
                (Some(prefix), _) | (_, Some(prefix)) if !is_own(prefix) => {
                    return Err(Denied::Prefix(prefix));
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Binds a command to what this caller owns. Any role may rehearse what this passes.
    pub(crate) fn confine(&self, command: &mut Command) -> Result<(), Denied> {
        match command {
            Command::Reserve(request, _) | Command::Alternatives(request, ..) => {
                self.confine_request(request)
            }
            Command::MakingRoom(command) => self.may_make_room().and_then(|()| self.confine(command)),
            // Its demands were confined when they were read.
            Command::Apply(_) => Ok(()),
            Command::ReserveTogether(requests, _) => {
                requests.iter_mut().try_for_each(|request| self.confine_request(request))
            }
            Command::Release(key) | Command::Renew(key, _) | Command::Resize(key, ..) => {
                self.own(&mut key.owner)
            }
            Command::Amend(key, amendment, _) => {
                let caller = self.clone();
                amendment.require(move |had, asked| {
                    let is_same =
                        (had.classifiers(), had.is_two_way()) == (asked.classifiers(), asked.is_two_way());
                    let allowed = if is_same { Ok(()) } else { caller.may_classify(asked) };
                    allowed.map_err(|denied| Fault::Forbidden(denied.to_string()))
                });
                self.own(&mut key.owner)
            }
        }
    }

    fn confine_request(&self, request: &mut Request) -> Result<(), Denied> {
        self.own(&mut request.key.owner).and_then(|()| self.may_classify(request))
    }

    /// [`Self::confine`] for a command that is to be run on the ledger.
    pub(crate) fn permit(&self, command: &mut Command) -> Result<(), Denied> {
        match self.role() {
            Role::Operator => Ok(()),
            Role::Viewer if command.is_dry_run() => Ok(()),
            role @ (Role::Viewer | Role::Agent) => Err(Denied::Role(role)),
            Role::Tenant => self.confine(command),
        }
    }

    /// Takes out of an answer what belongs to others, and makes a denial of one that is past the caller's limits.
    #[inline]
    pub(crate) fn screen(&self, mut answer: Answer) -> Result<Answer, Denied> {
        match &mut answer {
            Answer::Decided(_, Ok(granted)) => {
                granted.preempted.retain(|victim| self.may_see(victim.key()));
                granted.moved.retain(|other| self.may_see(other.key()));
            }
            Answer::Decided(_, Err(Denial::Fault(Fault::OverLimit(limit))))
            | Answer::Applied(Err(Denial::Fault(Fault::OverLimit(limit))))
            | Answer::DecidedTogether(Err(Denial::Fault(Fault::OverLimit(limit)))) => {
                return Err((*limit).into());
            }
            Answer::Decided(_, Err(Denial::Fault(Fault::Forbidden(why)))) => {
                return Err(Denied::Amendment(std::mem::take(why)));
            }
            _ => {}
        }
        Ok(answer)
    }
}
