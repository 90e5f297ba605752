//! Why a reservation is down.

use std::sync::Arc;

use crm_routing::Miss;

use crate::{Denial, Fault, OverLimit, Terms, TroubleKind};

pub(crate) struct Trouble {
    kind: TroubleKind,
    pub(crate) text: Arc<str>,
}

impl Trouble {
    /// One that is no shortage.
    pub(crate) fn other(text: &str) -> Self {
        Self { kind: TroubleKind::Other, text: text.into() }
    }

    /// That of a reservation whose search has failed.
    pub(crate) fn of(denial: Option<Denial>) -> Self {
        let kind = match &denial {
            Some(Denial::Refused(refusal)) if matches!(refusal.miss, Miss::Bandwidth { .. }) => {
                TroubleKind::Shortage
            }
            Some(Denial::Fault(Fault::OverLimit(OverLimit::Quota { .. } | OverLimit::ClassQuota { .. }))) => {
                TroubleKind::Shortage
            }
            _ => TroubleKind::Other,
        };
        Self { kind, text: denial.map(|why| why.to_string()).unwrap_or_default().into() }
    }

    /// Whether it should take the place of the reason in `terms`. A restart must change nothing only because its
    /// search words a shortage differently.
    pub(crate) fn is_news(&self, terms: &Terms, is_recovering: bool) -> bool {
        let is_still_short = [self.kind, terms.trouble_kind] == [TroubleKind::Shortage; 2];
        terms.trouble.as_ref() != Some(&self.text) && !(is_recovering && is_still_short)
    }

    pub(crate) fn record_in(self, terms: &mut Terms) {
        (terms.trouble, terms.trouble_kind) = (Some(self.text), self.kind);
    }
}
