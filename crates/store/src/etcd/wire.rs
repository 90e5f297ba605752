//! The few calls of etcd's v3 API that are needed, with only the fields that are used.
//!
//! They are declared here because the maintained client runs `protoc` as it is built. A `oneof` is an optional field
//! for each of its cases, which is the same on the wire.

use prost::Message;

/// The values of `Compare.CompareTarget`.
const TARGET_CREATE: i32 = 1;
const TARGET_VALUE: i32 = 3;
const TARGET_LEASE: i32 = 4;

/// A request, with the path of its call and the type of its response.
pub(super) trait Call: Message + Clone + 'static {
    const PATH: &'static str;
    /// Whether etcd may refuse it to a user that is allowed every other call.
    const NEEDS_ROOT: bool = false;
    type Response: Message + Default + 'static;

    fn header(response: &Self::Response) -> &Header;
}

macro_rules! calls {
    ($($request:ident -> $response:ty = $path:literal $(($flag:ident))?,)+) => {$(
        impl Call for $request {
            const PATH: &'static str = concat!("/etcdserverpb.", $path);
            $(const $flag: bool = true;)?
            type Response = $response;

            fn header(response: &$response) -> &Header {
                &response.header
            }
        }
    )+};
}

calls! {
    Range -> Ranged = "KV/Range",
    Txn -> Transacted = "KV/Txn",
    Compact -> Done = "KV/Compact" (NEEDS_ROOT),
    Grant -> Lease = "Lease/LeaseGrant",
    KeepAlive -> Lease = "Lease/LeaseKeepAlive",
    Revoke -> Done = "Lease/LeaseRevoke",
    Authenticate -> Authenticated = "Auth/Authenticate",
}

macro_rules! messages {
    ($($name:ident { $($field:ident: $type:ty = [$($prost:tt)+],)+ })+) => {$(
        #[derive(Clone, PartialEq, Message)]
        pub(super) struct $name {
            $(#[prost($($prost)+)] pub(super) $field: $type,)+
        }
    )+};
}

messages! {
    Header {
        cluster_id: u64 = [uint64, tag = "1"],
        revision: i64 = [int64, tag = "3"],
    }
    Done {
        header: Header = [message, required, tag = "1"],
    }
    KeyValue {
        key: Vec<u8> = [bytes, tag = "1"],
        create_revision: i64 = [int64, tag = "2"],
        mod_revision: i64 = [int64, tag = "3"],
        value: Vec<u8> = [bytes, tag = "5"],
        lease: i64 = [int64, tag = "6"],
    }
    Range {
        key: Vec<u8> = [bytes, tag = "1"],
        end: Vec<u8> = [bytes, tag = "2"],
        limit: i64 = [int64, tag = "3"],
        revision: i64 = [int64, tag = "4"],
        is_count_only: bool = [bool, tag = "9"],
    }
    Ranged {
        header: Header = [message, required, tag = "1"],
        found: Vec<KeyValue> = [message, repeated, tag = "2"],
        count: i64 = [int64, tag = "4"],
    }
    Put {
        key: Vec<u8> = [bytes, tag = "1"],
        value: Vec<u8> = [bytes, tag = "2"],
        lease: i64 = [int64, tag = "3"],
    }
    Operation {
        get: Option<Range> = [message, optional, tag = "1"],
        put: Option<Put> = [message, optional, tag = "2"],
        delete: Option<Range> = [message, optional, tag = "3"],
    }
    Outcome {
        got: Option<Ranged> = [message, optional, tag = "1"],
    }
    Equals {
        target: i32 = [int32, tag = "2"],
        key: Vec<u8> = [bytes, tag = "3"],
        create_revision: Option<i64> = [int64, optional, tag = "5"],
        value: Option<Vec<u8>> = [bytes, optional, tag = "7"],
        lease: Option<i64> = [int64, optional, tag = "8"],
    }
    Txn {
        conditions: Vec<Equals> = [message, repeated, tag = "1"],
        then: Vec<Operation> = [message, repeated, tag = "2"],
        otherwise: Vec<Operation> = [message, repeated, tag = "3"],
    }
    Transacted {
        header: Header = [message, required, tag = "1"],
        has_succeeded: bool = [bool, tag = "2"],
        outcomes: Vec<Outcome> = [message, repeated, tag = "3"],
    }
    Compact {
        revision: i64 = [int64, tag = "1"],
    }
    Grant {
        seconds: i64 = [int64, tag = "1"],
    }
    KeepAlive {
        lease: i64 = [int64, tag = "1"],
    }
    Revoke {
        lease: i64 = [int64, tag = "1"],
    }
    Lease {
        header: Header = [message, required, tag = "1"],
        id: i64 = [int64, tag = "2"],
        seconds: i64 = [int64, tag = "3"],
    }
    Authenticate {
        user: String = [string, tag = "1"],
        password: String = [string, tag = "2"],
    }
    Authenticated {
        header: Header = [message, required, tag = "1"],
        token: String = [string, tag = "2"],
    }
}

impl Range {
    pub(super) fn of(key: Vec<u8>) -> Self {
        Self { key, ..Self::default() }
    }
}

impl Operation {
    pub(super) fn get(range: Range) -> Self {
        Self { get: Some(range), ..Self::default() }
    }

    pub(super) fn put(key: Vec<u8>, value: Vec<u8>, lease: i64) -> Self {
        Self { put: Some(Put { key, value, lease }), ..Self::default() }
    }

    pub(super) fn delete(range: Range) -> Self {
        Self { delete: Some(range), ..Self::default() }
    }
}

impl Equals {
    /// The key was made at this revision; or, for zero, it does not exist.
    pub(super) fn created(key: Vec<u8>, revision: i64) -> Self {
        Self { target: TARGET_CREATE, key, create_revision: Some(revision), ..Self::default() }
    }

    /// The key is attached to this lease.
    pub(super) fn leased(key: Vec<u8>, lease: i64) -> Self {
        Self { target: TARGET_LEASE, key, lease: Some(lease), ..Self::default() }
    }

    /// The key has this value; or, for none, it does not exist.
    pub(super) fn has_value(key: Vec<u8>, value: Option<Vec<u8>>) -> Self {
        if value.is_some() {
            Self { target: TARGET_VALUE, key, value, ..Self::default() }
        } else {
            Self::created(key, 0)
        }
    }
}

impl Transacted {
    /// What each of the first operations found.
    pub(super) fn found<const N: usize>(self) -> [Vec<KeyValue>; N] {
        let mut outcomes = self.outcomes.into_iter();
        std::array::from_fn(|_| outcomes.next().and_then(|outcome| outcome.got).unwrap_or_default().found)
    }
}
