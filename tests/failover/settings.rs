//! Reaching etcd: TLS, credentials, and a cluster that is absent.

use super::etcd::{Etcd, GRANTS, free_addresses};
use super::member;
use crate::harness::{ONE_LINK, Site, repository};
use crate::security::Authority;

#[test]
fn bad_settings_are_refused_with_their_lines() {
    let site = Site::new();
    site.write(
        "crm.toml",
        "[etcd]\nendpoints = [\"ftp://x:1\", \"http://me:secret@x:1\"]\nlease = \"2.5s\"\nuser = \"me\"\n",
    );
    let serve = |flags: &str| site.run(&format!("serve --topology torus:3x3 --listen 0 --http 0 {flags}"));
    let ran = serve("--config crm.toml");
    ran.assert_says(
        1,
        &[
            "crm.toml:2: endpoints: \"ftp://x:1\"",
            "cannot hold credentials",
            "crm.toml:3: lease",
            "crm.toml:4: user: needs password_file",
        ],
    );
    assert!(!ran.err.contains("secret"));
    let [nobody] = free_addresses();
    serve("--etcd nowhere").assert_says(2, &["not a URL"]);
    serve(&format!("--etcd https://{nobody}")).assert_says(1, &["needs ca"]);
    serve(&format!("--etcd {nobody} --advertise no-port")).assert_says(1, &["--advertise"]);
    assert!(!site.path("crm-data").exists());
}

#[test]
#[ignore = "needs etcd"]
fn a_daemon_that_starts_before_etcd_waits_for_it() {
    let addresses = free_addresses();
    let daemon = member(ONE_LINK, &addresses[0].to_string(), "");
    daemon.run("--wait 0s request A B --bandwidth 1G").assert_says(1, &["no daemon leads", "refused"]);
    let _etcd = Etcd::with(vec![addresses], Vec::new(), Vec::new());
    daemon.json("--wait 1m request A B --bandwidth 1G");
}

#[test]
#[ignore = "needs etcd"]
fn etcd_is_reached_over_mutual_tls_with_a_password() {
    let (site, authority, addresses) = (Site::new(), Authority::new(), free_addresses());
    authority.trust(&site, "ca");
    authority.issue(&site, "etcd", &addresses[0].ip().to_string());
    authority.issue(&site, "crm", "crm.example.net");
    let flags = |flags: &[(&str, &str)]| {
        flags.iter().map(|(flag, file)| format!("--{flag}={}", site.path(file).display())).collect()
    };
    let mut own: Vec<String> =
        flags(&[("trusted-ca-file", "ca.pem"), ("cert-file", "etcd.pem"), ("key-file", "etcd.key")]);
    own.push("--client-cert-auth".to_owned());
    let mut etcd = Etcd::with(
        vec![addresses],
        own,
        flags(&[("cacert", "ca.pem"), ("cert", "crm.pem"), ("key", "crm.key")]),
    );
    etcd.enable_authentication();
    let files = [("ca", "ca.pem"), ("cert", "crm.pem"), ("key", "crm.key"), ("password_file", "password")];
    let config = files.iter().fold("user = \"crm\"\n".to_owned(), |text, (key, file)| {
        format!("{text}{key} = {:?}\n", site.path(file))
    });
    site.write("crm.toml", format!("[etcd]\n{config}"));
    let serve = format!(
        "serve --topology torus:3x3 --listen 0 --http 0 --config crm.toml --etcd {}",
        etcd.endpoints()
    );
    site.write("password", "wrong\n");
    site.run(&serve).assert_says(1, &["authentication failed"]);
    site.write("password", "s3cret\r\n");
    site.run(&format!("{serve} --etcd-prefix /other")).assert_says(1, &["permission denied"]);

    let daemon = member(ONE_LINK, &etcd.endpoints(), &config);
    daemon.json("--wait 1m request A B --bandwidth 1G");
    // This also makes etcd forget the daemon's token.
    etcd.control("user delete crm");
    etcd.control("user add crm:s3cret");
    etcd.control("user grant-role crm crm");
    etcd.kill(0);
    etcd.run(0);
    daemon.json("--wait 1m request A B --bandwidth 1G");
    assert!(daemon.json("status")["active"] == 2 && !daemon.site.read("log").contains("s3cret"));
}

#[test]
fn the_manual_asks_for_the_user_that_the_tests_have() {
    let manual = std::fs::read_to_string(repository().join("docs/failover.md")).unwrap();
    let commands = manual.lines().filter_map(|line| line.strip_prefix("etcdctl "));
    assert_eq!(Vec::from_iter(commands.filter(|command| command.contains("role"))), GRANTS);
}
