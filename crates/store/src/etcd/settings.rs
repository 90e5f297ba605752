//! The table `[etcd]` of the config: the cluster's endpoints, the prefix and the credentials.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use crm_topology::text::{Fields, quoted};
use crm_topology::units::Span;
use tonic::transport::Uri;

/// The client URL of one member: `http://host:2379` or `https://host:2379`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint(pub(super) Uri);

impl Endpoint {
    pub(super) fn is_secure(&self) -> bool {
        self.0.scheme_str() == Some("https")
    }
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.contains('@') {
            return Err(
                "an etcd URL cannot hold credentials; set user and password_file under [etcd]".to_owned()
            );
        }
        let url =
            if text.contains("://") { text.trim().to_owned() } else { format!("http://{}", text.trim()) };
        let is_plain = |uri: &Uri| {
            matches!(uri.scheme_str(), Some("http" | "https")) && uri.port().is_some() && uri.path() == "/"
        };
        url.parse()
            .ok()
            .filter(is_plain)
            .map(Self)
            .ok_or_else(|| format!("{} is not a URL such as http://10.0.0.1:2379", quoted(text)))
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.to_string().trim_end_matches('/'))
    }
}

/// Where in which cluster one network's store is.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The members. With none, etcd is not used.
    pub endpoints: Vec<Endpoint>,
    /// Every key begins with this and a slash, so networks with different prefixes can share a cluster.
    pub prefix: String,
    /// How long a silent leader keeps its place, in whole seconds.
    pub lease: Duration,
    /// Whether the leader compacts the whole cluster's history, if etcd lets its user.
    pub compact: bool,
    /// The authorities that sign the members' certificates, as PEM.
    pub ca: Option<PathBuf>,
    /// A client certificate and its key, as PEM.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// A user, and the file that holds its password.
    pub login: Option<(String, PathBuf)>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            endpoints: Vec::new(),
            prefix: "/mpls-crm".to_owned(),
            lease: Duration::from_secs(3),
            compact: true,
            ca: None,
            identity: None,
            login: None,
        }
    }
}

impl Settings {
    /// Reads the table `[etcd]` of a config file in `directory`.
    pub fn read(mut fields: Fields<'_>, directory: &Path) -> Self {
        let mut settings = Self { endpoints: fields.list("endpoints"), ..Self::default() };
        fields.update("prefix", &mut settings.prefix);
        fields.update("compact", &mut settings.compact);
        settings.lease =
            fields.within("lease", Span::from_secs(2)..=Span::from_secs(60), settings.lease.into()).into();
        if settings.lease.subsec_nanos() > 0 {
            fields.fault("lease", "etcd counts a lease in whole seconds");
        }
        let [ca, certificate, key, password] = ["ca", "cert", "key", "password_file"]
            .map(|key| fields.get::<PathBuf>(key).map(|path| directory.join(path)));
        (settings.ca, settings.identity, settings.login) =
            (ca, certificate.zip(key), fields.get("user").zip(password));
        for pair in [["cert", "key"], ["user", "password_file"]] {
            for [given, missing] in [pair, [pair[1], pair[0]]] {
                if fields.has(given) && !fields.has(missing) {
                    fields.fault(given, format_args!("needs {missing} too"));
                }
            }
        }
        settings
    }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} in etcd", quoted(&self.prefix))
    }
}
