//! One endpoint of etcd: its connection, its authentication token, and what its errors mean.

use std::error::Error;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use tonic::client::Grpc;
use tonic::codegen::http::uri::PathAndQuery;
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Identity};
use tonic::{Code, Request, Status};
use tracing::warn;

use super::keys::Keys;
use super::wire::{Authenticate, Call, Range};
use super::{Endpoint, Settings};

const MAX_RESPONSE_BYTES: usize = 64 << 20;
/// A new token can be outdated before its first use, if etcd's users or roles change again.
const LOGINS_PER_CALL: usize = 3;
/// How etcd says that a new token is needed. The gRPC code of each differs between versions.
const TOKEN_ERRORS: [&str; 4] = [
    "invalid auth token",
    "revision of auth store is old",
    "revision in header is old",
    "user name is empty",
];

/// None while the cluster has authentication off.
type Token = Option<AsciiMetadataValue>;

/// Why a call failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ErrorKind {
    /// Another member, or a later attempt, may succeed. A write may have been applied.
    Transient,
    /// The credentials, the permissions or the request are wrong, or the endpoint is not etcd.
    Refused,
    /// The revision is not in etcd's history.
    Compacted,
    /// etcd has raised its NOSPACE alarm. The write that raises it may have been applied.
    Full,
    /// The lease has expired or was revoked.
    NoLease,
}

impl ErrorKind {
    pub(super) fn of(status: &Status) -> Self {
        let says = |words| status.message().contains(words);
        match status.code() {
            _ if says("required revision") => Self::Compacted,
            _ if says("database space exceeded") => Self::Full,
            _ if says("lease not found") => Self::NoLease,
            // etcd 3.6 sends both as FAILED_PRECONDITION, though they are only about this member.
            _ if says("not supported for learner") || says("not leader") => Self::Transient,
            _ if says("revision of auth store is old") => Self::Transient,
            Code::PermissionDenied
            | Code::Unauthenticated
            | Code::InvalidArgument
            | Code::FailedPrecondition
            | Code::Unimplemented => Self::Refused,
            _ => Self::Transient,
        }
    }
}

/// What a member shows of its cluster.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct ClusterInfo {
    pub(super) id: u64,
    /// Whether there is a store under the prefix.
    pub(super) has_store: bool,
}

pub(super) struct Member {
    pub(super) endpoint: Endpoint,
    settings: Arc<Settings>,
    /// With the ID of the cluster that answered on it.
    connection: Mutex<Option<(Channel, u64)>>,
    /// None before a login. The lock is held during a login, so that concurrent calls share its token.
    token: tokio::sync::Mutex<Option<Token>>,
    /// The ID of the wrong cluster that was last logged for this endpoint.
    logged_cluster: AtomicU64,
}

impl Member {
    /// Checks that the files of the certificates and the password can be used. It connects to nothing.
    pub(super) fn new(settings: Arc<Settings>, endpoint: Endpoint) -> Result<Self, String> {
        transport(&settings, &endpoint)?;
        settings.login.iter().try_for_each(|(_, password)| read(password).map(drop))?;
        let (connection, token, logged_cluster) = Default::default();
        Ok(Self { endpoint, settings, connection, token, logged_cluster })
    }

    /// Opens a new connection, and makes a linearizable read on it, which only a voting member with a quorum can serve.
    pub(super) async fn connect(&self) -> Result<(Channel, ClusterInfo), Status> {
        let channel = transport(&self.settings, &self.endpoint).map_err(Status::unavailable)?.connect_lazy();
        let head = self.send(&channel, &Range::of(Keys(&self.settings.prefix).head())).await?;
        let cluster = ClusterInfo { id: head.header.cluster_id, has_store: !head.found.is_empty() };
        *self.connection.lock() = Some((channel.clone(), cluster.id));
        Ok((channel, cluster))
    }

    /// Makes the next call connect again. Calls in flight keep the old connection.
    pub(super) fn disconnect(&self) {
        *self.connection.lock() = None;
    }

    /// Makes the next call log in again, unless a login is under way.
    pub(super) fn forget_token(&self) {
        if let Ok(mut token) = self.token.try_lock() {
            *token = None;
        }
    }

    /// Sends a request, unless this is a member of some other cluster than `cluster`.
    pub(super) async fn call<C: Call>(
        &self,
        request: &C,
        cluster: Option<u64>,
    ) -> Result<C::Response, Status> {
        let known = self.connection.lock().clone();
        let (channel, id) = match known {
            Some(connection) => connection,
            None => self.connect().await.map(|(channel, cluster)| (channel, cluster.id))?,
        };
        self.check_cluster(id, cluster)?;
        let response = self.send(&channel, request).await?;
        // A channel reconnects by itself, and another cluster may be at the address by then.
        self.check_cluster(C::header(&response).cluster_id, cluster).map(|()| response)
    }

    /// Fails, and warns once, if the cluster `id` that this member answered for is not the `expected` one.
    pub(super) fn check_cluster(&self, id: u64, expected: Option<u64>) -> Result<(), Status> {
        // A proxy may leave the ID out.
        let Some(expected) = expected.filter(|&expected| id != 0 && id != expected) else { return Ok(()) };
        let problem = format!("it is a member of cluster {id:x}, not of {expected:x}");
        if self.logged_cluster.swap(id, Relaxed) != id {
            warn!(endpoint = %self.endpoint, "this etcd endpoint is not used, since {problem}");
        }
        Err(Status::unavailable(problem))
    }

    /// Logs in again and repeats the request if etcd rejects the token. It has then not applied the request.
    async fn send<C: Call>(&self, channel: &Channel, request: &C) -> Result<C::Response, Status> {
        let mut rejected = None;
        for _ in 0..LOGINS_PER_CALL {
            let token = self.token(channel, rejected.take()).await?;
            match unary(channel.clone(), request.clone(), token.clone()).await {
                Err(status) if self.settings.login.is_some() && is_token_error(&status) => {
                    rejected = Some(token)
                }
                outcome => return outcome,
            }
        }
        Err(Status::unavailable("it rejects each new token"))
    }

    /// A token other than `rejected`. If a concurrent call has replaced that one already, there is no new login.
    async fn token(&self, channel: &Channel, rejected: Option<Token>) -> Result<Token, Status> {
        let Some((user, password_file)) = &self.settings.login else { return Ok(None) };
        let mut current = self.token.lock().await;
        current.take_if(|token| Some(&*token) == rejected.as_ref());
        if let Some(token) = &*current {
            return Ok(token.clone());
        }
        let password = read(password_file).map_err(Status::unavailable)?;
        let login =
            Authenticate { user: user.clone(), password: password.trim_end_matches(['\r', '\n']).into() };
        let token = match unary(channel.clone(), login, None).await {
            Ok(issued) => issued.token.parse().ok(),
            // This lets the daemons be given their user before `etcdctl auth enable`.
            Err(status) if status.message().contains("authentication is not enabled") => None,
            Err(status) => return Err(status),
        };
        Ok(current.insert(token).clone())
    }
}

async fn unary<C: Call>(channel: Channel, message: C, token: Token) -> Result<C::Response, Status> {
    let (mut grpc, mut request) =
        (Grpc::new(channel).max_decoding_message_size(MAX_RESPONSE_BYTES), Request::new(message));
    // etcd's "require leader": a member that is cut off from the others fails the call at once.
    request.metadata_mut().insert("hasleader", AsciiMetadataValue::from_static("true"));
    token.map(|token| request.metadata_mut().insert("token", token));
    grpc.ready().await.map_err(|error| Status::from_error(error.into()))?;
    let response =
        grpc.unary(request, PathAndQuery::from_static(C::PATH), tonic_prost::ProstCodec::default());
    Ok(response.await?.into_inner())
}

/// The files are read for each new connection, so renewed certificates need no restart.
fn transport(settings: &Settings, endpoint: &Endpoint) -> Result<tonic::transport::Endpoint, String> {
    let plain = tonic::transport::Endpoint::from(endpoint.0.clone()).connect_timeout(settings.lease);
    if !endpoint.is_secure() {
        let wants_tls = settings.ca.is_some() || settings.identity.is_some();
        return if wants_tls {
            Err(format!("certificates are given, but {endpoint} is not https"))
        } else {
            Ok(plain)
        };
    }
    let ca =
        settings.ca.as_deref().ok_or_else(|| format!("{endpoint} needs ca, the file of its authority"))?;
    let mut tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read(ca)?));
    if let Some((certificate, key)) = &settings.identity {
        tls = tls.identity(Identity::from_pem(read(certificate)?, read(key)?));
    }
    plain.tls_config(tls).map_err(|error| format!("the certificates cannot be used: {}", root_cause(&error)))
}

fn read(path: &Path) -> Result<String, String> {
    std::fs::read_to_string(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
}

fn is_token_error(status: &Status) -> bool {
    status.code() == Code::Unauthenticated
        || TOKEN_ERRORS.iter().any(|words| status.message().contains(words))
}

/// The message of a failure's root cause.
pub(super) fn cause(status: &Status) -> String {
    status.source().map_or_else(|| status.message().to_owned(), root_cause)
}

fn root_cause(error: &(dyn Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_is_classified_the_same_under_the_code_of_each_version() {
        for (code, message, kind) in [
            (Code::Unavailable, "rpc not supported for learner", ErrorKind::Transient),
            (Code::FailedPrecondition, "rpc not supported for learner", ErrorKind::Transient),
            (Code::FailedPrecondition, "not leader", ErrorKind::Transient),
            (Code::ResourceExhausted, "too many requests", ErrorKind::Transient),
            (Code::DataLoss, "corrupt cluster", ErrorKind::Transient),
            (Code::ResourceExhausted, "mvcc: database space exceeded", ErrorKind::Full),
            (Code::OutOfRange, "mvcc: required revision has been compacted", ErrorKind::Compacted),
            (Code::NotFound, "requested lease not found", ErrorKind::NoLease),
            (Code::PermissionDenied, "permission denied", ErrorKind::Refused),
            (Code::InvalidArgument, "request is too large", ErrorKind::Refused),
        ] {
            assert_eq!(
                ErrorKind::of(&Status::new(code, format!("etcdserver: {message}"))),
                kind,
                "{message}"
            );
        }
    }
}
