//! The channel to one daemon, with its TLS settings and bearer token.

use std::error::Error;
use std::task::{Context, Poll};
use std::time::Duration;

use crm_proto::v1::daemon_service_client::DaemonServiceClient;
use crm_proto::v1::{GetLeaderRequest, GetLeaderResponse};
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::Service;
use tonic::codegen::http::{HeaderValue, Request, header};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};

/// The time limit for connecting, and for a `GetLeader` call.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A daemon that ignores a ping for this long is taken to be lost.
const KEEPALIVE_TIMEOUT: Duration = Duration::from_secs(10);
/// The metadata by which a call lets a standby answer without catching up first.
const MAX_STALENESS_KEY: &str = "crm-max-staleness-ms";

/// How to reach the daemons.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// Each as `HOST:PORT`. A standby may name a leader that is not among them.
    pub servers: Vec<String>,
    /// A bearer token.
    pub token: Option<String>,
    /// The authorities that sign the daemons' certificates, as PEM. With these, TLS is used.
    pub ca: Option<Vec<u8>>,
    /// A client certificate and its key, as PEM.
    pub identity: Option<(Vec<u8>, Vec<u8>)>,
    /// How long a call waits for a leader, when there is none.
    pub patience: Duration,
    /// With this, reads and watches go to the first of the servers that is no staler, even if it is a standby. They may
    /// then lack the caller's own latest changes. Without it, they go to the leader.
    pub max_staleness: Option<Duration>,
}

impl Options {
    /// Options with no TLS and no token, which wait ten seconds for a leader.
    pub fn new(servers: &[String]) -> Self {
        Self {
            servers: servers.to_vec(),
            token: None,
            ca: None,
            identity: None,
            patience: Duration::from_secs(10),
            max_staleness: None,
        }
    }
}

/// An option that cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BadOption {
    /// A server's address.
    #[error("{0:?} is not an address such as 127.0.0.1:50051")]
    Address(String),
    /// The token.
    #[error("the token is empty, or has characters that cannot be sent")]
    Token,
    /// TLS is asked for, and nothing is trusted.
    #[error("TLS needs the certificate of the authority that signed the daemon's")]
    NoAuthority,
    /// The certificates or the key.
    #[error("the certificates cannot be used: {0}")]
    Tls(String),
}

/// A channel that connects when it is first used, and again after a failure.
#[derive(Clone)]
pub(crate) struct Server {
    pub(crate) address: String,
    channel: Channel,
    authorization: Option<HeaderValue>,
    max_staleness_ms: Option<u64>,
}

impl Server {
    pub(crate) fn new(text: &str, options: &Options) -> Result<Self, BadOption> {
        let address =
            text.trim().trim_start_matches("http://").trim_start_matches("https://").trim_end_matches('/');
        if options.ca.is_none() && (options.identity.is_some() || text.trim().starts_with("https://")) {
            return Err(BadOption::NoAuthority);
        }
        let scheme = if options.ca.is_some() { "https" } else { "http" };
        let endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))
            .ok()
            .filter(|endpoint| endpoint.uri().port().is_some());
        let mut endpoint = endpoint
            .ok_or_else(|| BadOption::Address(text.to_owned()))?
            .connect_timeout(CONNECT_TIMEOUT)
            // h2 drops a connection with too many small frames unread for its window, as a slow watcher's would have.
            .initial_stream_window_size(1 << 20)
            .initial_connection_window_size(64 << 20)
            .http2_keep_alive_interval(KEEPALIVE_TIMEOUT)
            .keep_alive_timeout(KEEPALIVE_TIMEOUT);
        if let Some(ca) = &options.ca {
            let host = endpoint.uri().host().unwrap_or_default().trim_matches(['[', ']']);
            let mut tls = ClientTlsConfig::new().domain_name(host).ca_certificate(Certificate::from_pem(ca));
            if let Some((certificate, key)) = &options.identity {
                tls = tls.identity(Identity::from_pem(certificate, key));
            }
            endpoint = endpoint.tls_config(tls).map_err(|error| BadOption::Tls(root_cause(&error)))?;
        }
        let authorization = options.token.as_deref().map(bearer).transpose()?;
        let max_staleness_ms =
            options.max_staleness.map(|most| most.as_millis().try_into().unwrap_or(u64::MAX));
        Ok(Self {
            address: address.to_owned(),
            channel: endpoint.connect_lazy(),
            authorization,
            max_staleness_ms,
        })
    }

    pub(crate) async fn ask_who_leads(&self) -> Result<GetLeaderResponse, Status> {
        let mut client = DaemonServiceClient::new(self.clone());
        let answer = tokio::time::timeout(CONNECT_TIMEOUT, client.get_leader(GetLeaderRequest {})).await;
        Ok(answer.map_err(|_| Status::unavailable("no answer"))??.into_inner())
    }
}

impl Service<Request<Body>> for Server {
    type Response = <Channel as Service<Request<Body>>>::Response;
    type Error = tonic::transport::Error;
    type Future = <Channel as Service<Request<Body>>>::Future;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.channel.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        request.headers_mut().extend(self.authorization.clone().map(|value| (header::AUTHORIZATION, value)));
        self.max_staleness_ms.map(|most| request.headers_mut().insert(MAX_STALENESS_KEY, most.into()));
        self.channel.call(request)
    }
}

fn bearer(token: &str) -> Result<HeaderValue, BadOption> {
    let value = HeaderValue::try_from(format!("Bearer {}", token.trim())).ok();
    let mut value = value.filter(|_| token.is_ascii() && !token.trim().is_empty()).ok_or(BadOption::Token)?;
    value.set_sensitive(true);
    Ok(value)
}

/// The message of a failure's root cause.
pub(crate) fn cause(status: &Status) -> String {
    status.source().map_or_else(|| status.message().to_owned(), root_cause)
}

fn root_cause(error: &(dyn Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
