//! The `[frr]` table of the config.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use crm_topology::Name;
use crm_topology::text::Fields;
use crm_topology::units::Span;

const MAX_ROUTERS: usize = 8;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Settings {
    pub(crate) interval: Span,
    /// For one run of a command.
    pub(crate) timeout: Span,
    /// That of the config file, in which the commands run.
    pub(crate) directory: PathBuf,
    pub(crate) routers: Vec<Router>,
}

/// A router whose TE database is read.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Router {
    pub(crate) name: Name,
    pub(crate) router_id: IpAddr,
    /// The program that prints the database, and its arguments.
    pub(crate) program: String,
    pub(crate) arguments: Vec<String>,
}

impl Settings {
    /// `peers` are the addresses of the BGP-LS peers. A learned link is stored with the addresses of its sources, so no
    /// two sources may share one.
    pub(crate) fn read(fields: &mut Fields<'_>, directory: &Path, peers: &[IpAddr]) -> Self {
        let (shortest, hour) = (Span::from_millis(100), Span::from_secs(3_600));
        let interval = fields.within("interval", shortest..=hour, Span::from_secs(2));
        let timeout = fields.within("timeout", shortest..=hour, Span::from_secs(10));
        let (mut routers, mut count) = (Vec::<Router>::new(), 0);
        for mut entry in fields.tables("routers") {
            count += 1;
            let Some(router) = Router::read(&mut entry) else { continue };
            if routers.iter().any(|other| other.router_id == router.router_id || other.name == router.name) {
                entry.fault("router_id", "another router has this ID or name");
            } else if peers.contains(&router.router_id) {
                entry.fault("router_id", "it is also a BGP-LS peer; read each router in one way");
            }
            routers.push(router);
        }
        if !(1..=MAX_ROUTERS).contains(&count) {
            fields.fault("routers", format_args!("give from 1 to {MAX_ROUTERS}, each as [[frr.routers]]"));
        }
        Self { interval, timeout, directory: Path::new(".").join(directory), routers }
    }
}

impl Router {
    fn read(fields: &mut Fields<'_>) -> Option<Self> {
        let (router_id, name) = (fields.require::<IpAddr>("router_id"), fields.get::<Name>("name"));
        let mut words = fields.list::<String>("command").into_iter();
        let Some(program) = words.next().filter(|program| !program.is_empty() && !program.contains(" -"))
        else {
            let example = r#"["vtysh", "-c", "show isis mpls-te database json"]"#;
            fields.fault(
                "command",
                format_args!("no shell runs it, so give a list of words, such as {example}"),
            );
            return None;
        };
        let name = name.or_else(|| router_id?.to_string().parse().ok())?;
        Some(Self { name, router_id: router_id?, program, arguments: words.collect() })
    }
}
