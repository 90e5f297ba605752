//! The connection to a daemon.

use std::path::{Path, PathBuf};

use anyhow::{anyhow, bail};
use crm_client::{BadOption, Connection, Options};
use crm_daemon::input;
use crm_proto::v1::network_service_client::NetworkServiceClient;
use crm_proto::v1::reservation_service_client::ReservationServiceClient;
use crm_proto::v1::{self, Filter, Link, Node, Reservation};
use crm_topology::text::decode;
use crm_topology::units::Span;
use tonic::{Code, Response, Status};

use crate::exit::UsageError;
use crate::output;

/// The flags that say which daemon to call, and as whom.
#[derive(clap::Args)]
#[command(next_help_heading = "Global options")]
pub(crate) struct ConnectionFlags {
    /// The daemon; of several, the one that leads
    #[arg(
        long,
        global = true,
        env = "CRM_SERVER",
        value_name = "HOST:PORT",
        value_delimiter = ',',
        default_value = "127.0.0.1:50051"
    )]
    server: Vec<String>,
    /// How long to wait for a new leader
    #[arg(long, global = true, env = "CRM_WAIT", value_name = "TIME", default_value = "10s")]
    wait: Span,
    /// Let a standby that is no staler than this answer a command that only reads, such as list or show
    #[arg(long, global = true, env = "CRM_MAX_STALENESS", value_name = "TIME")]
    max_staleness: Option<Span>,
    /// A file that holds your token [default: the variable CRM_TOKEN]
    #[arg(long, global = true, env = "CRM_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Use TLS, and trust the authorities in this PEM file
    #[arg(long, global = true, env = "CRM_CA", value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Your certificate, for mutual TLS
    #[arg(long, global = true, env = "CRM_CERT", value_name = "FILE")]
    cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, global = true, env = "CRM_KEY", value_name = "FILE")]
    key: Option<PathBuf>,
}

impl ConnectionFlags {
    /// A connection that is made at first use, for a command that outlasts the daemon.
    pub(crate) fn connect_later(&self) -> anyhow::Result<Connection> {
        connection(self.options()?)
    }

    fn options(&self) -> anyhow::Result<Options> {
        let text = |path: &Path| input::read(path, |bytes| Ok(decode(bytes, None)?.text.to_string()));
        let [token, ca, cert, key] = [&self.token_file, &self.ca, &self.cert, &self.key]
            .map(|path| path.as_deref().map(text).transpose());
        let mut options = Options::new(&self.server);
        options.token = token?.or_else(|| std::env::var("CRM_TOKEN").ok().filter(|token| !token.is_empty()));
        (options.ca, options.patience) = (ca?.map(Vec::from), self.wait.into());
        options.identity = match (cert?, key?) {
            (Some(cert), Some(key)) => Some((cert.into(), key.into())),
            (None, None) => None,
            _ => bail!(UsageError("--cert and --key go together".to_owned())),
        };
        Ok(options)
    }
}

fn connection(options: Options) -> anyhow::Result<Connection> {
    Connection::new(options).map_err(|bad| match bad {
        BadOption::Address(_) => anyhow!(UsageError(format!("--server: {bad}"))),
        BadOption::NoAuthority => anyhow!(UsageError(format!("{bad}; give --ca FILE"))),
        BadOption::Token => {
            anyhow!("{bad}; --token-file or CRM_TOKEN must hold the token alone, on one line")
        }
        _ => anyhow!(bad),
    })
}

pub(crate) struct Client {
    pub(crate) channel: Connection,
}

impl Client {
    /// Connects to a daemon that has no TLS and asks for no token.
    pub(crate) async fn connect(servers: &[String]) -> anyhow::Result<Self> {
        Self::open(Options::new(servers)).await
    }

    /// Connects to the daemon that the flags name.
    pub(crate) async fn from_flags(flags: &ConnectionFlags) -> anyhow::Result<Self> {
        Self::open(flags.options()?).await
    }

    /// The same for a command that only reads, which may go to a standby.
    pub(crate) async fn for_reading(flags: &ConnectionFlags) -> anyhow::Result<Self> {
        let mut options = flags.options()?;
        options.max_staleness = flags.max_staleness.map(Into::into);
        Self::open(options).await
    }

    async fn open(options: Options) -> anyhow::Result<Self> {
        let has_tls = options.ca.is_some();
        let channel = connection(options)?;
        let status = match channel.read_server().await {
            Ok((address, staleness)) => {
                if let Some(seconds) = staleness.map(|age| age.as_secs_f64()) {
                    let note = format!(
                        "reading from the standby at {address}, which is up to {seconds:.2} s behind"
                    );
                    output::diagnostic("note", &note);
                }
                return Ok(Self { channel });
            }
            Err(status) => status,
        };
        let (problem, is_silent) = (status.message(), status.message().starts_with("no daemon answers"));
        let hint = match status.code() {
            Code::Unauthenticated => "; set CRM_TOKEN, or give --token-file, or --cert and --key",
            _ if is_silent && problem.contains("refused") => {
                "; start one with `mpls-crm serve`, or give --server"
            }
            _ if is_silent && !has_tls => "; check --server, and give --ca if the daemon has TLS",
            _ => "",
        };
        bail!("{problem}{hint}")
    }

    pub(crate) fn reservations(&self) -> ReservationServiceClient<Connection> {
        ReservationServiceClient::new(self.channel.clone())
    }

    pub(crate) fn network(&self) -> NetworkServiceClient<Connection> {
        NetworkServiceClient::new(self.channel.clone())
    }

    pub(crate) async fn list(&self, filter: Filter, most: usize) -> Result<Vec<Reservation>, Status> {
        let page = async |page_token| {
            let request =
                v1::ListReservationsRequest { filter: Some(filter.clone()), page_size: 0, page_token };
            self.reservations().list_reservations(request).await
        };
        all_pages(most, page, |page| (page.reservations, page.next_page_token)).await
    }

    pub(crate) async fn links(&self, name: &str) -> Result<Vec<Link>, Status> {
        let page = async |page_token| {
            self.network()
                .list_links(v1::ListLinksRequest { page_size: 0, page_token, name: name.to_owned() })
                .await
        };
        all_pages(usize::MAX, page, |page| (page.links, page.next_page_token)).await
    }

    pub(crate) async fn nodes(&self) -> Result<Vec<Node>, Status> {
        let page = async |page_token| {
            self.network().list_nodes(v1::ListNodesRequest { page_size: 0, page_token }).await
        };
        all_pages(usize::MAX, page, |page| (page.nodes, page.next_page_token)).await
    }

    /// The pairs of the daemon's nodes.
    pub(crate) async fn pairs(&self) -> anyhow::Result<crm_traffic::Pairs> {
        let nodes =
            self.nodes().await?.into_iter().map(|node| Ok((node.name.parse()?, node.degree as usize)));
        crm_traffic::Pairs::uniform(nodes.collect::<anyhow::Result<_>>()?).map_err(|problem| anyhow!(problem))
    }
}

async fn all_pages<P, T>(
    most: usize,
    fetch: impl AsyncFn(String) -> Result<Response<P>, Status>,
    open: fn(P) -> (Vec<T>, String),
) -> Result<Vec<T>, Status> {
    let (mut all, mut token) = (Vec::new(), String::new());
    loop {
        let (items, next) = open(fetch(token).await?.into_inner());
        all.extend(items);
        if next.is_empty() || all.len() >= most {
            all.truncate(most);
            return Ok(all);
        }
        token = next;
    }
}
