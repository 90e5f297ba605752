//! Every error of the API, and its gRPC status.

use crm_ledger::{Fault, OverLimit};
use crm_proto::v1;
use crm_store::StoreError;
use crm_topology::text::Faults;
use tonic::metadata::MetadataValue;
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::access::Denied;
use crate::leadership::Standby;

/// The largest message that is read. A request with as many constraints as may be, each at its longest, is half of it.
pub(crate) const MAX_MESSAGE_BYTES: usize = 128 << 10;
/// Clients refuse large headers, and a status travels in them.
const MAX_STATUS_BYTES: usize = 1_500;
/// In the metadata of a standby's refusal, with the leader's address if that is known.
const LEADER_KEY: &str = "crm-leader";

/// Why the writer gave no answer.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum WriterError {
    #[error("the queue is full, with {0} commands; try again shortly")]
    Full(usize),
    #[error("the outcome is unknown, so retry under the same name: {0}")]
    Store(String),
    #[error("{0}")]
    Standby(Standby),
    #[error("the daemon is shutting down")]
    Stopping,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error(transparent)]
    Fault(#[from] Fault),
    #[error(transparent)]
    WriterError(#[from] WriterError),
    #[error(transparent)]
    Denied(#[from] Denied),
    #[error(transparent)]
    Store(StoreError),
    #[error("the stream is ended, since {0}; call again")]
    Interrupted(&'static str),
    #[error("the topology file is invalid, so nothing has changed:\n{0}")]
    File(Faults),
    #[error("there are {0} {1} already, which is the limit; try again later")]
    Busy(usize, &'static str),
}

impl Failure {
    pub(crate) fn code(&self) -> Code {
        match self {
            Self::Fault(Fault::Invalid { .. }) => Code::InvalidArgument,
            Self::Fault(Fault::NotFound(_) | Fault::Ended { .. }) => Code::NotFound,
            Self::Fault(Fault::Conflict { .. }) => Code::AlreadyExists,
            Self::Fault(Fault::StaleRevision { .. }) => Code::Aborted,
            Self::Fault(Fault::LateRetry(..)) | Self::File(_) => Code::FailedPrecondition,
            Self::Fault(Fault::Full(_)) | Self::WriterError(WriterError::Full(_)) | Self::Busy(..) => {
                Code::ResourceExhausted
            }
            Self::Fault(_) => Code::Unknown,
            Self::WriterError(WriterError::Store(_) | WriterError::Standby(_) | WriterError::Stopping)
            | Self::Interrupted(_) => Code::Unavailable,
            Self::Store(StoreError::Damaged(..) | StoreError::CommitsLost { .. }) => Code::DataLoss,
            Self::Store(_) => Code::Unavailable,
            Self::Denied(
                Denied::Anonymous | Denied::UnknownToken | Denied::NoBearer | Denied::UnknownCertificate(_),
            ) => Code::Unauthenticated,
            Self::Denied(
                Denied::Role(_)
                | Denied::Owner(_)
                | Denied::Node(_)
                | Denied::Prefix(_)
                | Denied::Unconfined(_)
                | Denied::Amendment(_)
                | Denied::MakingRoom
                | Denied::Removed
                | Denied::OverLimit(OverLimit::Priority(_)),
            ) => Code::PermissionDenied,
            Self::Denied(Denied::OverLimit(_) | Denied::Limit(..)) => Code::ResourceExhausted,
        }
    }

    /// The field at fault, by its path in the request.
    fn field(&self) -> Option<String> {
        let Self::Fault(Fault::Invalid { field, .. } | Fault::Conflict { field, .. }) = self else {
            return None;
        };
        Some(match *field {
            "bandwidth" => "traffic.bandwidth_bps".to_owned(),
            "burst" => "traffic.burst_bytes".to_owned(),
            "reverse_bandwidth" => "constraints.reverse_bandwidth_bps".to_owned(),
            "start" => "start_time".to_owned(),
            "class" => "traffic_class".to_owned(),
            "calls" | "codec" => format!("traffic.{field}"),
            "latency" | "jitter" | "loss" | "max_hops" => format!("bounds.{field}"),
            _ if [
                "include_",
                "exclude_",
                "path_",
                "two_way",
                "protection",
                "shared_backup",
                "avoid_",
                "via",
                "diversity",
                "diverse_from",
                "objective",
                "max_metric",
                "classifiers",
            ]
            .iter()
            .any(|rule| field.starts_with(rule)) =>
            {
                format!("constraints.{field}")
            }
            _ => (*field).to_owned(),
        })
    }
}

impl From<Failure> for Status {
    fn from(failure: Failure) -> Self {
        let mut message = failure.to_string();
        if message.len() > MAX_STATUS_BYTES {
            message.replace_range(message.floor_char_boundary(MAX_STATUS_BYTES).., "...");
        }
        if let Failure::WriterError(WriterError::Standby(standby)) = &failure {
            let (mut status, leader) =
                (Self::unavailable(message), standby.leader.as_deref().unwrap_or_default());
            status
                .metadata_mut()
                .insert(LEADER_KEY, leader.parse().unwrap_or(MetadataValue::from_static("")));
            return status;
        }
        match failure.field() {
            Some(field) => Self::with_error_details(
                failure.code(),
                &message,
                ErrorDetails::with_bad_request_violation(field, &message),
            ),
            None => Self::new(failure.code(), message),
        }
    }
}

impl From<Failure> for v1::BulkError {
    fn from(failure: Failure) -> Self {
        Self {
            code: failure.code().into(),
            message: failure.to_string(),
            field: failure.field().unwrap_or_default(),
        }
    }
}

/// Why a message was not read. One that is too large is past a limit, though tonic calls it out of range.
pub(crate) fn unreadable(status: Status) -> Status {
    if status.code() != Code::OutOfRange {
        return status;
    }
    Status::resource_exhausted(format!("the message is over the limit of {MAX_MESSAGE_BYTES} bytes"))
}
