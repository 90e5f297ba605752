//! Who gets in, what they may do, and how much of it.

mod agents;
mod audit;
mod history;
mod limits;
mod roles;
mod tenants;
mod tls;
mod tokens;

use std::io::{Read, Write};
use std::net::TcpStream;

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DistinguishedName, DnType, IsCa, KeyPair, SanType,
};
use serde_json::Value;
use tonic::Request;

use crate::harness::{Daemon, Ran, Site, TRIANGLE};

/// Each client's token is its name. The hashes are from `sha256sum`.
const CLIENTS: &str = r#"
[[clients]]
name = "root"
role = "operator"
token_sha256 = "4813494d137e1631bba301d5acab6e7bb7aa74ce1185d456565ef51d737677b2"

[[clients]]
name = "router-a"
role = "agent"
node = "A"
token_sha256 = "a94cf24425f8512427f77153f17418e9a30bdbd90753443055b10093a4609dfa"

[[clients]]
name = "noc"
role = "viewer"
token_sha256 = "47c38c22d6df51f8e9e09a38a64d08719cedb972cf3f90ec4ce1f4e303261bc6"

[[clients]]
name = "acme"
role = "tenant"
token_sha256 = "822b33ad87c148a0a20a5ba7cd5ebcaa68d36a18e7aad165554903f52ca82757"
quota = "5G"
highest_priority = 3
prefixes = ["10.1.0.0/16", "2001:db8::/32"]

[[clients]]
name = "zenith"
role = "tenant"
token_sha256 = "0d517047196cd116936085bd5289a98ac4db85f2c9f5ee66c919cb39f26bbe2c"
"#;

/// On the triangle, with [`CLIENTS`] as the file `access.toml`.
fn guarded(config: &str) -> Daemon {
    let site = Site::new();
    site.write("net.csv", TRIANGLE);
    site.write("access.toml", CLIENTS);
    site.write("crm.toml", config);
    Daemon::serve(site, "--topology net.csv --config crm.toml --access access.toml")
}

impl Daemon {
    fn run_as(&self, token: &str, arguments: &str) -> Ran {
        Ran::of(self.command(arguments).env("CRM_TOKEN", token))
    }

    #[track_caller]
    fn json_as(&self, token: &str, arguments: &str) -> Value {
        self.run_as(token, &format!("--json {arguments}")).json(0)
    }

    /// The whole response, to a request with this `Authorization` header unless that is empty.
    fn get_with(&self, authorization: &str, route: &str) -> String {
        let (mut stream, mut response) = (TcpStream::connect(&self.http).unwrap(), Vec::new());
        let header = if authorization.is_empty() {
            String::new()
        } else {
            format!("Authorization: {authorization}\r\n")
        };
        stream.write_all(format!("GET {route} HTTP/1.0\r\n{header}\r\n").as_bytes()).unwrap();
        stream.read_to_end(&mut response).unwrap();
        String::from_utf8_lossy(&response).into_owned()
    }

    fn metric_as(&self, token: &str, series: &str) -> Option<f64> {
        let text = self.get_with(&format!("Bearer {token}"), "/metrics");
        text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }
}

/// With this token, unless it is empty.
fn from<T>(token: &str, message: T) -> Request<T> {
    let mut request = Request::new(message);
    if !token.is_empty() {
        request.metadata_mut().insert("authorization", format!("Bearer {token}").parse().unwrap());
    }
    request
}

/// A certificate authority of its own.
pub struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    /// Writes its certificate as `FILE.pem`.
    pub fn trust(&self, site: &Site, file: &str) {
        site.write(&format!("{file}.pem"), self.0.pem());
    }

    /// Writes `FILE.pem` and `FILE.key`, for an address, a DNS name or a URI.
    pub fn issue(&self, site: &Site, file: &str, name: &str) {
        self.issue_with(site, file, name, |_| {});
    }

    fn issue_with(&self, site: &Site, file: &str, name: &str, change: impl FnOnce(&mut CertificateParams)) {
        let (key, mut params) =
            (KeyPair::generate().unwrap(), CertificateParams::new([name.to_owned()]).unwrap());
        if name.contains("://") {
            params.subject_alt_names = vec![SanType::URI(name.try_into().unwrap())];
        }
        params.distinguished_name = DistinguishedName::new();
        params.distinguished_name.push(DnType::OrganizationName, file);
        change(&mut params);
        site.write(&format!("{file}.pem"), params.signed_by(&key, &self.0).unwrap().pem());
        site.write(&format!("{file}.key"), key.serialize_pem());
    }
}
