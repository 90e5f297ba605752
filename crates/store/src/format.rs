//! The stored records, as protobuf messages. They are apart from the API's, so that each can change alone. Only a
//! request's constraints are stored as the API's message, so that a new constraint needs no change here.
//!
//! A tag is never reused. Keywords are stored as their names. Times are nanoseconds, and rates bits per second.

use crm_proto::v1;
use prost::{Message, Oneof};

/// The format that this release writes. It rises when an earlier release would fail on, or drop, something written.
///
/// Each format only adds tags, so older rows are read as they are. An upgrade is just the new number, which is
/// stored in the same transaction as the first new rows.
pub const VERSION: u32 = 2;

/// The tag of a record in a [`Batch`], and those of the kinds that are written and read without prost.
pub(crate) const RECORDS_TAG: u64 = 1;
pub(crate) const LIVE_TAG: u64 = 1;
pub(crate) const ENDED_TAG: u64 = 2;
pub(crate) const HISTORY_TAG: u64 = 53;
pub(crate) const ENDED_CALLS_TAG: u64 = 54;
/// The tag under which a row holds [`Events`], beside the records of its [`Batch`]. A replay skips them.
pub(crate) const EVENTS_TAG: u64 = 2;

/// One row of the journal.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Batch {
    #[prost(message, repeated, tag = "1")]
    pub(crate) records: Vec<Record>,
}

#[derive(Clone, PartialEq, Message)]
pub(crate) struct Record {
    #[prost(oneof = "Kind", tags = "1, 2, 3, 4, 5, 6, 10, 11, 15, 20, 21, 22, 53, 54")]
    pub(crate) kind: Option<Kind>,
}

#[derive(Clone, PartialEq, Oneof)]
pub(crate) enum Kind {
    #[prost(message, boxed, tag = "1")]
    Live(Box<Live>),
    #[prost(message, tag = "2")]
    Ended(Ended),
    #[prost(message, tag = "3")]
    Topology(TopologyState),
    #[prost(message, tag = "4")]
    LearnedNode(LearnedNode),
    #[prost(message, boxed, tag = "5")]
    LearnedLink(Box<LearnedLink>),
    #[prost(message, tag = "6")]
    FailedLink(FailedLink),
    #[prost(message, tag = "20")]
    Withheld(Withheld),
    #[prost(message, tag = "21")]
    SidDepth(SidDepth),
    #[prost(message, tag = "22")]
    Maintenance(MaintenanceWindows),
    #[prost(message, tag = "10")]
    LeftoverLsp(LeftoverLsp),
    /// The colour that was last given to a reservation.
    #[prost(uint32, tag = "11")]
    LastColor(u32),
    #[prost(message, tag = "15")]
    TopologyFile(TopologyFile),
    #[prost(message, tag = "53")]
    History(History),
    #[prost(message, tag = "54")]
    EndedCalls(EndedCalls),
}

/// Declares messages with a line for each field: its name, its Rust type, and its prost attributes.
macro_rules! messages {
    ($($(#[$doc:meta])* $name:ident { $($field:ident: $type:ty = [$($prost:tt)+],)+ })+) => {$(
        $(#[$doc])*
        #[derive(Clone, PartialEq, Message)]
        pub(crate) struct $name {
            $(#[prost($($prost)+)] pub(crate) $field: $type,)+
        }
    )+};
}

messages! {
    /// Says what happened to the reservations whose records come next, for the watchers of a standby.
    Events {
        at: u64 = [fixed64, tag = "1"],
        runs: Vec<EventRun> = [message, repeated, tag = "2"],
    }

    /// So many events in a row, with the same change and cause.
    EventRun {
        change: String = [string, tag = "1"],
        cause: Option<String> = [string, optional, tag = "2"],
        count: u32 = [uint32, tag = "3"],
    }

    /// The topology file of a cluster, in the native format. It replaces the one before it; with no text, there is none.
    TopologyFile {
        text: Option<String> = [string, optional, tag = "1"],
    }

    /// A reservation, with the request as it was first made. If other terms are in force, `amended` has them, in the
    /// fields of a request and no others.
    Live {
        owner: Option<String> = [string, optional, tag = "1"],
        name: String = [string, tag = "2"],
        source: String = [string, tag = "3"],
        destination: String = [string, tag = "4"],
        requested: Traffic = [message, required, tag = "5"],
        latency: Option<u64> = [uint64, optional, tag = "6"],
        duration: Option<u64> = [uint64, optional, tag = "7"],
        serial: u64 = [uint64, tag = "8"],
        created: u64 = [fixed64, tag = "9"],
        end: u64 = [fixed64, tag = "10"],
        class: String = [string, tag = "11"],
        working: Option<Route> = [message, optional, tag = "12"],
        setup_priority: u32 = [uint32, tag = "13"],
        hold_priority: u32 = [uint32, tag = "14"],
        policer_bytes: u64 = [uint64, tag = "15"],
        resized: Option<Traffic> = [message, optional, tag = "16"],
        jitter: Option<u64> = [uint64, optional, tag = "17"],
        loss_trillionths: Option<u64> = [uint64, optional, tag = "18"],
        hops: Option<u32> = [uint32, optional, tag = "19"],
        start: Option<u64> = [fixed64, optional, tag = "20"],
        is_waiting: bool = [bool, tag = "21"],
        requested_class: Option<String> = [string, optional, tag = "22"],
        format_1_constraints: Option<Format1Constraints> = [message, optional, tag = "23"],
        backup: Option<Route> = [message, optional, tag = "24"],
        trouble: Option<String> = [string, optional, tag = "25"],
        origin: Option<String> = [string, optional, tag = "26"],
        setup: Option<String> = [string, optional, tag = "27"],
        signaling: Option<Signaling> = [message, optional, tag = "28"],
        constraints: Option<v1::Constraints> = [message, optional, tag = "29"],
        amended: Option<Box<Live>> = [message, optional, boxed, tag = "30"],
        last_bandwidth: u64 = [uint64, tag = "31"],
        booked_until: Option<u64> = [fixed64, optional, tag = "32"],
        is_avoiding_maintenance: bool = [bool, tag = "33"],
        changes_of_terms: u64 = [uint64, tag = "34"],
        start_delay: Option<u64> = [uint64, optional, tag = "35"],
        demand_set: Option<String> = [string, optional, tag = "40"],
        is_reoptimized: bool = [bool, tag = "50"],
        is_avoiding_failed_path: bool = [bool, tag = "51"],
        trouble_kind: Option<String> = [string, optional, tag = "53"],
        admitted_by: Option<Author> = [message, optional, tag = "54"],
    }

    /// Entries of the history of one reservation, which `created` and `serial` tell from others of its name. Unless it
    /// `is_whole`, they follow those of the earlier records. With a `group`, the last is the reservation's end.
    History {
        owner: Option<String> = [string, optional, tag = "1"],
        name: String = [string, tag = "2"],
        created: u64 = [fixed64, tag = "3"],
        serial: u64 = [uint64, tag = "4"],
        is_whole: bool = [bool, tag = "5"],
        omitted: u64 = [uint64, tag = "6"],
        group: u32 = [uint32, tag = "7"],
        entries: Vec<HistoryEntry> = [message, repeated, tag = "8"],
    }

    /// The whole histories of short calls that ended in one commit. It is known by `at` and its first call.
    EndedCalls {
        at: u64 = [fixed64, tag = "1"],
        calls: Vec<History> = [message, repeated, tag = "2"],
    }

    /// There can be millions of these, so its keywords are the API's numbers, and its time counts from `created`.
    HistoryEntry {
        change: u32 = [uint32, tag = "1"],
        cause: u32 = [uint32, tag = "2"],
        time: u64 = [uint64, tag = "3"],
        by: Option<Author> = [message, optional, tag = "4"],
        reason: String = [string, tag = "5"],
    }

    /// Its kinds are numbered in `author`. With no name, it is the reservation's owner.
    Author {
        kind: u32 = [uint32, tag = "1"],
        name: Option<String> = [string, optional, tag = "2"],
    }

    /// The room of one direction of a link that is kept for routers. It takes the place of the one before it.
    Withheld {
        link: String = [string, tag = "1"],
        from: String = [string, tag = "2"],
        bandwidth: u64 = [uint64, tag = "3"],
    }

    /// What a head-end last said that it can push; no depth if it signals by RSVP-TE.
    SidDepth {
        node: String = [string, tag = "1"],
        depth: Option<u32> = [uint32, optional, tag = "2"],
    }

    /// Takes the place of the one before it.
    MaintenanceWindows {
        windows: Vec<Maintenance> = [message, repeated, tag = "1"],
    }

    Maintenance {
        name: String = [string, tag = "1"],
        links: Vec<String> = [string, repeated, tag = "2"],
        nodes: Vec<String> = [string, repeated, tag = "3"],
        start: u64 = [fixed64, tag = "4"],
        end: u64 = [fixed64, tag = "5"],
        has_started: bool = [bool, tag = "6"],
        start_delay: Option<u64> = [uint64, optional, tag = "7"],
    }

    Signaling {
        state: String = [string, tag = "1"],
        problem: Option<String> = [string, optional, tag = "2"],
        color: Option<u32> = [uint32, optional, tag = "3"],
        binding_sid: Option<u32> = [uint32, optional, tag = "4"],
        setup: Option<String> = [string, optional, tag = "5"],
        lsp_name: Option<String> = [string, optional, tag = "6"],
        labels: Vec<u32> = [uint32, repeated, packed = "false", tag = "7"],
        backup_state: Option<String> = [string, optional, tag = "8"],
    }

    /// An LSP that a head-end may still have, though its reservation has ended. With no colour, it is gone.
    LeftoverLsp {
        head_end: String = [string, tag = "1"],
        name: String = [string, tag = "2"],
        color: Option<u32> = [uint32, optional, tag = "3"],
        is_removal_approved: bool = [bool, tag = "4"],
    }

    /// Calls if it has a codec, a token bucket if it has a burst, and otherwise a plain rate.
    Traffic {
        amount: u64 = [uint64, tag = "1"],
        codec: Option<String> = [string, optional, tag = "2"],
        silence_suppression: bool = [bool, tag = "3"],
        burst_bytes: u32 = [uint32, tag = "4"],
        packet_bytes: u32 = [uint32, tag = "5"],
    }

    Route {
        links: Vec<String> = [string, repeated, tag = "1"],
        bandwidth: u64 = [uint64, tag = "2"],
        delay: u64 = [uint64, tag = "3"],
        jitter: u64 = [uint64, tag = "4"],
        attenuation: u64 = [uint64, tag = "5"],
        slowest: u64 = [uint64, tag = "6"],
    }

    /// Is read, and no longer written.
    Format1Constraints {
        include_any: Vec<String> = [string, repeated, tag = "1"],
        include_all: Vec<String> = [string, repeated, tag = "2"],
        exclude_any: Vec<String> = [string, repeated, tag = "3"],
        exclude_nodes: Vec<String> = [string, repeated, tag = "4"],
        exclude_links: Vec<String> = [string, repeated, tag = "5"],
        exclude_srlgs: Vec<String> = [string, repeated, tag = "6"],
        path_nodes: Vec<String> = [string, repeated, tag = "7"],
        path_links: Vec<String> = [string, repeated, tag = "8"],
        two_way: bool = [bool, tag = "9"],
        protection: Option<String> = [string, optional, tag = "10"],
        max_metric: Option<u32> = [uint32, optional, tag = "11"],
    }

    /// A reservation that has ended, kept so that a late retry is known. It replaces the record under the same key.
    Ended {
        owner: Option<String> = [string, optional, tag = "1"],
        name: String = [string, tag = "2"],
        fingerprint: u64 = [fixed64, tag = "3"],
        at: u64 = [fixed64, tag = "4"],
        has_expired: bool = [bool, tag = "5"],
    }

    /// All outages and edits. It replaces the one before it.
    TopologyState {
        outages: Vec<Outage> = [message, repeated, tag = "1"],
        edits: Vec<Edit> = [message, repeated, tag = "2"],
        parallel: Vec<Parallel> = [message, repeated, tag = "3"],
    }

    Element {
        name: String = [string, tag = "1"],
        is_node: bool = [bool, tag = "2"],
    }

    Outage {
        element: Element = [message, required, tag = "1"],
        state: String = [string, tag = "2"],
    }

    /// Each side is a topology in the native format.
    Edit {
        element: Element = [message, required, tag = "1"],
        in_file: Option<String> = [string, optional, tag = "2"],
        edited: Option<String> = [string, optional, tag = "3"],
    }

    Parallel {
        name: String = [string, tag = "1"],
        count: u32 = [uint32, tag = "2"],
    }

    /// A node that was learned from routers. It replaces the one with the same name. With no router, the node is forgotten.
    LearnedNode {
        name: String = [string, tag = "1"],
        router: Option<Router> = [message, optional, tag = "2"],
    }

    Router {
        identities: Vec<String> = [string, repeated, tag = "1"],
        router_id: Option<String> = [string, optional, tag = "2"],
        node_sid: Option<u32> = [uint32, optional, tag = "3"],
        max_sid_depth: Option<u32> = [uint32, optional, tag = "4"],
        details: Option<NodeDetails> = [message, optional, tag = "5"],
    }

    NodeDetails {
        other_router_ids: Vec<String> = [string, repeated, tag = "1"],
        node_sid_index: Option<u32> = [uint32, optional, tag = "2"],
        srgb: Option<String> = [string, optional, tag = "3"],
        is_overloaded: bool = [bool, tag = "4"],
        has_unknown_igp_paths: bool = [bool, tag = "5"],
    }

    /// A learned link. It replaces the one with the same ends and ordinal. With no circuit, the link is forgotten.
    LearnedLink {
        first: String = [string, tag = "1"],
        second: String = [string, tag = "2"],
        ordinal: u32 = [uint32, tag = "3"],
        circuit: Option<Circuit> = [message, optional, tag = "4"],
    }

    Circuit {
        from_first: Option<Way> = [message, optional, tag = "1"],
        from_second: Option<Way> = [message, optional, tag = "2"],
        peers: Vec<String> = [string, repeated, tag = "3"],
        is_withdrawn: bool = [bool, tag = "4"],
        details: Option<LinkDetails> = [message, optional, tag = "5"],
    }

    LinkDetails {
        igp_metric_from_first: Option<u32> = [uint32, optional, tag = "1"],
        igp_metric_from_second: Option<u32> = [uint32, optional, tag = "2"],
        is_drained_at_first: bool = [bool, tag = "3"],
        is_drained_at_second: bool = [bool, tag = "4"],
        is_out_of_view: bool = [bool, tag = "5"],
    }

    Way {
        local_address: Option<String> = [string, optional, tag = "1"],
        remote_address: Option<String> = [string, optional, tag = "2"],
        local_id: Option<u32> = [uint32, optional, tag = "3"],
        remote_id: Option<u32> = [uint32, optional, tag = "4"],
        capacity: Option<u64> = [uint64, optional, tag = "5"],
        reservable: Option<u64> = [uint64, optional, tag = "6"],
        delay: Option<u64> = [uint64, optional, tag = "7"],
        jitter: Option<u64> = [uint64, optional, tag = "8"],
        loss_trillionths: Option<u64> = [uint64, optional, tag = "9"],
        metric: Option<u32> = [uint32, optional, tag = "10"],
        affinities: Vec<String> = [string, repeated, tag = "11"],
        srlgs: Vec<u32> = [uint32, repeated, tag = "12"],
        adjacency_sid: Option<u32> = [uint32, optional, tag = "13"],
    }

    /// A failure that sensors have detected. It replaces the one for the same link. With no `hold`, it has cleared.
    FailedLink {
        link: String = [string, tag = "1"],
        hold: Option<DetectedFailure> = [message, optional, tag = "2"],
    }

    DetectedFailure {
        ordered: String = [string, tag = "1"],
        is_withdrawn: bool = [bool, tag = "2"],
        down_at: Vec<String> = [string, repeated, tag = "3"],
    }
}
