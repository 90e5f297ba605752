//! The `[limits]` table of the config: how many connections, calls and streams clients may have.

use crm_topology::text::Fields;
use crm_topology::units::Count;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Limits {
    /// On each listener, as is the next.
    pub(crate) connections: usize,
    pub(crate) connections_per_address: usize,
    pub(crate) calls_per_client: usize,
    pub(crate) streams_per_client: usize,
    pub(crate) rate_per_client: Option<u64>,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 1_024,
            connections_per_address: 256,
            calls_per_client: 1_024,
            streams_per_client: 128,
            rate_per_client: None,
        }
    }
}

impl Limits {
    pub(crate) fn read(mut fields: Fields<'_>) -> Self {
        let mut limits = Self { rate_per_client: count(&mut fields, "rate_per_client"), ..Self::default() };
        for (key, limit) in [
            ("connections", &mut limits.connections),
            ("connections_per_address", &mut limits.connections_per_address),
            ("calls_per_client", &mut limits.calls_per_client),
            ("streams_per_client", &mut limits.streams_per_client),
        ] {
            *limit = count(&mut fields, key).map_or(*limit, |count| count as usize);
        }
        limits
    }
}

/// The value of a key that sets a limit, if there is one.
pub(crate) fn count<'a>(fields: &mut Fields<'a>, key: &'a str) -> Option<u64> {
    Some(fields.within(key, Count(1)..=Count(100_000_000), Count(0)).0).filter(|&count| count > 0)
}
