//! The API's enums, paired with the domain's.

use crm_ledger::{Cause, Change, Fault, LinkState, Objective, Origin, Reason, Setup, SignalState, State};
use crm_routing::{Codec, Disjoint};

use crate::v1;

/// A domain enum that has a number on the wire.
pub trait Keyword: Sized {
    /// Its number.
    fn number(self) -> i32;

    /// The value of a number; none for zero, which means unspecified.
    fn from_number(field: &'static str, number: i32) -> Result<Option<Self>, Fault>;
}

macro_rules! keywords {
    ($($domain:ident = $wire:ident { $($variant:ident),+ })+) => {$(
        impl Keyword for $domain {
            fn number(self) -> i32 {
                match self {
                    $(Self::$variant => v1::$wire::$variant as i32,)+
                    #[allow(unreachable_patterns, reason = "only some of these enums may grow")]
                    _ => 0,
                }
            }

            fn from_number(field: &'static str, number: i32) -> Result<Option<Self>, Fault> {
                match v1::$wire::try_from(number) {
                    Ok(v1::$wire::Unspecified) => Ok(None),
                    $(Ok(v1::$wire::$variant) => Ok(Some(Self::$variant)),)+
                    Err(_) => Err(Fault::invalid(field, format!("{number} is no known value"))),
                }
            }
        }
    )+

        #[test]
        fn every_variant_has_a_number() {
            $(for &variant in $domain::ALL {
                assert_eq!($domain::from_number("", variant.number()), Ok(Some(variant)));
            })+
        }
    };
}

keywords! {
    Codec = Codec { G711, G722, G729, Opus }
    Disjoint = RiskKind { Link, Node, Srlg }
    State = ReservationState { Active, Scheduled, Down }
    LinkState = ServiceState { Up, Drained, Down }
    Reason = RefusalReason {
        NoRoute, Delay, Jitter, Loss, Hops, Bandwidth, ClassLimit, Constraint, Protection, Policy, SearchLimit,
        Maintenance
    }
    Change = Change {
        Admitted, Renewed, Resized, Started, Moved, Updated, Switched, BackupChanged, Down, Restored, Released, Expired,
        Signaled, Amended
    }
    Objective = Objective { Metric, IgpMetric, Hops, Delay, Jitter, Loss, Load, FreeBandwidth }
    Origin = Origin { Client, Requested, Delegated, Reported }
    Setup = SetupType { RsvpTe, SegmentRouting }
    SignalState = SignalingState { Pending, Installed, Failed, Removing }
    Cause = Cause {
        Failure, Preemption, Drain, Reoptimization, Topology, Maintenance, MakingRoom, Repack, Diversity
    }
}
