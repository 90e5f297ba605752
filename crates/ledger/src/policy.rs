//! The operator's rules, and their keys in a TOML file.

use std::ops::RangeInclusive;
use std::sync::Arc;

use crm_routing::Settings;
use crm_topology::Name;
use crm_topology::text::Fields;
use crm_topology::units::{Count, Ratio, Real, Span};

use crate::{Class, Classes, Tenants};

/// All that a ledger is configured with, beside its topology.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Policy {
    /// How paths are found and sized.
    pub routing: Settings,
    /// The traffic classes and their limits.
    pub classes: Classes,
    /// The share of a link's capacity that may be booked, unless the link says otherwise. It may exceed 100%.
    pub reservable: Ratio,
    /// How long an ended reservation is remembered, so that a late retry does not bring it back.
    pub retry_window: Span,
    /// The most reservations at once.
    pub max_reservations: usize,
    /// The steps of search that a `try_` or `begin_` command may take before it is deferred; at least 1.
    pub writer_steps: u64,
    /// The colours that reservations are given, if head-ends are to set them up.
    pub colors: Option<RangeInclusive<u32>>,
    /// How long before a maintenance window the LSPs that carry traffic move off its links.
    pub maintenance_lead: Span,
    /// The limits of owners.
    pub tenants: Arc<Tenants>,
    /// Whether node SIDs may shorten a segment list that would be too long with one adjacency SID for each hop.
    pub uses_node_sids: bool,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            routing: Settings::default(),
            classes: Classes::default(),
            reservable: Ratio::ONE,
            retry_window: Span::from_secs(120),
            max_reservations: 2_000_000,
            writer_steps: 150_000,
            colors: None,
            maintenance_lead: Span::from_secs(900),
            tenants: Arc::default(),
            uses_node_sids: true,
        }
    }
}

const DEFAULT_REPACK_RATE: f64 = 50.0;

impl Policy {
    /// The rates of repacking that may be set, in moves a second.
    pub const REPACK_RATES: RangeInclusive<f64> = 0.001..=10_000.0;

    /// Lays the settings `repack` and `repack_rate` over those in force. A rate turns repacking on, unless `is_on` is
    /// false.
    pub fn set_repacking(&mut self, is_on: Option<bool>, rate: Option<f64>) {
        let rate = rate.or(self.routing.repack_rate);
        self.routing.repack_rate =
            is_on.unwrap_or(rate.is_some()).then_some(rate.unwrap_or(DEFAULT_REPACK_RATE));
    }

    /// Takes the keys that bear on the cost and the bandwidth of a path, and on repacking.
    pub fn read_routing(&mut self, fields: &mut Fields<'_>) {
        let rates = Real(*Self::REPACK_RATES.start())..=Real(*Self::REPACK_RATES.end());
        let Real(rate) = fields.within("repack_rate", rates, Real(DEFAULT_REPACK_RATE));
        self.set_repacking(fields.get("repack"), fields.has("repack_rate").then_some(rate));
        let (routing, hour) = (&mut self.routing, Span::from_secs(3_600));
        fields.update("cost", &mut routing.cost);
        fields.update("sizing", &mut routing.sizing.model);
        routing.alpha =
            fields.within("alpha", Real(0.001)..=Real(Settings::MAX_ALPHA), Real(routing.alpha)).0;
        routing.search_limit =
            fields.within("search_limit", Count(1)..=Count(100_000_000), Count(routing.search_limit)).0;
        let sizing = &mut routing.sizing;
        sizing.header_bytes = fields
            .within("header_bytes", Count(0)..=Count(1_000), Count(sizing.header_bytes.into()))
            .0 as u16;
        sizing.kelly_space = fields.within("kelly_space", Real(1e-9)..=Real(1.0), Real(sizing.kelly_space)).0;
        sizing.kelly_time = fields.within("kelly_time", Span::from_micros(1)..=hour, sizing.kelly_time);
    }

    /// Takes every key. Faults are reported through `fields`.
    pub fn read(&mut self, fields: &mut Fields<'_>) {
        self.read_routing(fields);
        fields.update("scheme", &mut self.routing.scheme);
        let most_share = Ratio::from_trillionths(100 * Ratio::ONE.trillionths());
        self.reservable = fields.within(
            "reservable",
            Ratio::from_trillionths(10_000_000_000)..=most_share,
            self.reservable,
        );
        self.retry_window =
            fields.within("retry_window", Span::ZERO..=Span::from_secs(86_400), self.retry_window);
        self.maintenance_lead = fields.within(
            "maintenance_lead",
            Span::ZERO..=Span::from_secs(30 * 86_400),
            self.maintenance_lead,
        );
        let most = fields.within(
            "max_reservations",
            Count(1)..=Count(100_000_000),
            Count(self.max_reservations as u64),
        );
        self.max_reservations = most.0 as usize;
        self.writer_steps =
            fields.within("writer_steps", Count(1)..=Count(100_000_000), Count(self.writer_steps)).0;
        let model = fields.get("class_model").unwrap_or_default();
        let listed: Vec<Class> = fields.tables("classes").filter_map(read_class).collect();
        if let Some(warning) = Name::lookalikes("classes", listed.iter().map(|class| &class.name)) {
            fields.warn("classes", warning);
        }
        match Classes::new(model, if listed.is_empty() { Classes::standard() } else { listed }) {
            Ok(classes) => self.classes = classes,
            Err(problem) => fields.fault("classes", problem),
        }
    }
}

/// A class with a standard name need not repeat its marks.
fn read_class(mut fields: Fields<'_>) -> Option<Class> {
    let name: Option<Name> = fields.require("name");
    let standard = Classes::standard()
        .into_iter()
        .find(|class| name.as_ref().is_some_and(|name| name.eq_ignore_ascii_case(&class.name)));
    let mut mark = |key, most, standard: Option<u8>| {
        if standard.is_none() && !fields.has(key) {
            fields.fault(key, "is needed for a class that has no standard name");
        }
        fields.within(key, Count(0)..=Count(most), Count(standard.unwrap_or(0).into())).0 as u8
    };
    let dscp = mark("dscp", 63, standard.as_ref().map(|class| class.dscp));
    let mpls_tc = mark("mpls_tc", 7, standard.as_ref().map(|class| class.mpls_tc));
    let limit = fields.has("limit").then_some(fields.within("limit", Ratio::ZERO..=Ratio::ONE, Ratio::ONE));
    Some(Class::new(name?, dscp, mpls_tc, limit))
}
