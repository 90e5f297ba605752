//! An agent with no kernel, which reports what a test tells it to.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::thread;

use crm_proto::v1;
use crm_proto::v1::agent_service_client::AgentServiceClient;
use futures_util::stream;
use tokio::sync::mpsc;
use tonic::transport::Channel;
use tonic::{Request, Status};

use crate::harness::{Daemon, eventually};

/// What the daemon has sent, up to its last whole change.
#[derive(Debug, Clone, Default)]
pub struct Books {
    pub config: Option<v1::NodeConfig>,
    pub lsps: BTreeMap<u64, v1::IngressLsp>,
    /// How many LSPs the stream has carried.
    pub sent_count: usize,
    pub ending: Option<Status>,
}

/// Its stream ends when it is dropped.
pub struct MockAgent {
    reports: mpsc::UnboundedSender<v1::AttachRequest>,
    books: Arc<Mutex<Books>>,
}

impl MockAgent {
    pub fn attach(daemon: &Daemon, node: &str) -> Self {
        let agent = Self::with_token(daemon, node, "");
        agent.books_once("it is attached", |books| books.config.is_some());
        agent
    }

    pub fn with_token(daemon: &Daemon, node: &str, token: &str) -> Self {
        let ((reports, mut outgoing), books) = (mpsc::unbounded_channel(), Arc::<Mutex<Books>>::default());
        reports.send(v1::AttachRequest { node: node.into(), ..Default::default() }).unwrap();
        let mut request = Request::new(stream::poll_fn(move |context| outgoing.poll_recv(context)));
        if !token.is_empty() {
            request.metadata_mut().insert("authorization", format!("Bearer {token}").parse().unwrap());
        }
        let (address, shared) = (format!("http://{}", daemon.grpc), books.clone());
        let follow = async move {
            let mut client = AgentServiceClient::new(Channel::from_shared(address).unwrap().connect_lazy());
            let (mut parts, mut books) = (client.attach(request).await?.into_inner(), Books::default());
            while let Some(part) = parts.message().await? {
                books.config = part.config.or(books.config);
                books.sent_count += part.lsps.len();
                books.lsps.retain(|id, _| !part.removed_ids.contains(id));
                books.lsps.extend(part.lsps.into_iter().map(|lsp| (lsp.id, lsp)));
                if part.complete {
                    *shared.lock().unwrap() = books.clone();
                }
            }
            Ok(())
        };
        let shared = books.clone();
        thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
            let ending = runtime.block_on(follow).err();
            shared.lock().unwrap().ending = ending;
        });
        Self { reports, books }
    }

    #[track_caller]
    pub fn books_once(&self, what: &str, is_so: impl Fn(&Books) -> bool) -> Books {
        eventually(what, || is_so(&self.books.lock().unwrap()));
        self.books.lock().unwrap().clone()
    }

    pub fn send(&self, report: v1::AttachRequest) {
        self.reports.send(report).unwrap();
    }

    pub fn report_link(&self, name: &str, is_up: bool, mtu: u32) {
        let link =
            v1::LinkReport { name: name.into(), up: Some(is_up), mtu, installed: true, ..Default::default() };
        self.send(v1::AttachRequest { links: vec![link], ..Default::default() });
    }

    /// Waits for so many LSPs, and says that all is installed. Each policer has had `packets` of 100 bytes, of which it
    /// has dropped a tenth. Each queue has dropped 3.
    #[track_caller]
    pub fn confirm(&self, lsp_count: usize, packets: u64) {
        let books = self.books_once("it has its LSPs", |books| books.lsps.len() == lsp_count);
        let queue = |queue: v1::QueueConfig| v1::Queue {
            name: queue.name,
            dropped_packets: 3,
            backlog_bytes: 1_500,
            ..Default::default()
        };
        let link = |link: v1::NodeLink| v1::LinkReport {
            name: link.name,
            up: Some(true),
            installed: true,
            queues: link.queues.into_iter().map(queue).collect(),
            ..Default::default()
        };
        let counters = Some(v1::PolicerCounters {
            packets,
            bytes: 100 * packets,
            dropped_packets: packets / 10,
            remarked_packets: 0,
        });
        let lsp = |lsp: v1::IngressLsp| v1::LspReport {
            id: lsp.id,
            revision: lsp.revision,
            counters,
            ..Default::default()
        };
        self.send(v1::AttachRequest {
            links: books.config.unwrap().links.into_iter().map(link).collect(),
            lsps: books.lsps.into_values().map(lsp).collect(),
            node_report: Some(v1::NodeReport::default()),
            ..Default::default()
        });
    }
}

/// Books a two-way LSP named `policed`, and has an agent at each of its ends report on it.
pub fn with_policed_lsp(daemon: &Daemon, ends: [&str; 2]) -> [MockAgent; 2] {
    let [from, to] = ends;
    daemon.json(&format!("request {from} {to} --name policed --calls 1 --two-way --match dst=192.0.2.0/24"));
    let agents = ends.map(|node| MockAgent::attach(daemon, node));
    agents.iter().for_each(|agent| agent.confirm(1, 50));
    eventually("both agents have reported", || {
        let enforcement = &daemon.json("show policed")["enforcement"];
        enforcement["counters"].is_object() && enforcement["reverse_counters"].is_object()
    });
    agents
}
