//! What a tenant may hold, and how a command can go past it.

use std::collections::BTreeMap;

use crm_topology::Name;
use crm_topology::units::Bandwidth;

use crate::classes::MAX_CLASSES;

/// The limits of each owner that has any.
pub type Tenants = BTreeMap<Name, TenantLimits>;

/// The most that one owner may hold. The default is no limit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TenantLimits {
    /// The most that its reservations add up to. Each counts once, with the larger of its two paths.
    pub quota: Option<Bandwidth>,
    /// The same for those of one class, by the class's [index](crate::Class::index).
    pub class_quotas: [Option<Bandwidth>; MAX_CLASSES],
    /// The most reservations.
    pub max_reservations: Option<usize>,
    /// The least number that it may give as a setup or hold priority.
    pub highest_priority: u8,
}

/// Who gives a command.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Actor {
    /// The reservation's owner, who is held to its [`TenantLimits`].
    Owner,
    /// An operator, who may grant a tenant more than those.
    Operator,
}

/// The limit of a tenant that a change would break.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OverLimit {
    /// Its bandwidth.
    #[error("it needs {needed:#}, and only {left:#} is left of this tenant's quota of {quota:#}")]
    Quota {
        /// What the reservation would count.
        needed: Bandwidth,
        /// What the tenant's other reservations leave.
        left: Bandwidth,
        /// The whole quota.
        quota: Bandwidth,
    },
    /// Its bandwidth in the reservation's class.
    #[error(
        "it needs {needed:#}, and only {left:#} is left of this tenant's quota of {quota:#} for that class"
    )]
    ClassQuota {
        /// What the reservation would count.
        needed: Bandwidth,
        /// What the tenant's other reservations of the class leave.
        left: Bandwidth,
        /// The whole quota of the class.
        quota: Bandwidth,
    },
    /// Its number of reservations.
    #[error("the limit of {0} reservations for this tenant is reached")]
    Reservations(usize),
    /// Its highest priority.
    #[error("the highest priority that this tenant may ask for is {0}")]
    Priority(u8),
}
