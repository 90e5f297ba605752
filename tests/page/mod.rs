//! The page, the metrics, and the files in `deploy/` that watch them.

mod api;
mod browser;
pub(crate) mod metrics;
mod prometheus;
mod webdriver;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Child;

use serde_json::Value;

/// Markup, quotes, a backslash, and scripts that run both ways.
const ODD_NODES: [&str; 3] = ["<b>A</b>&amp;", "O'Hare \"x\" \\", "東京 القاهرة"];
const ODD_LINK: &str = "<img src=x onerror=alert(1)>";
const ODD_NETWORK: &str = r#"name,from,to,capacity
<img src=x onerror=alert(1)>,<b>A</b>&amp;,"O'Hare ""x"" \",1G
east,"O'Hare ""x"" \",東京 القاهرة,1G
"#;

struct Answer {
    status: u16,
    /// In lower case.
    head: String,
    body: String,
}

impl Answer {
    #[track_caller]
    fn json(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.body);
        serde_json::from_str(&self.body).unwrap()
    }
}

/// One exchange of HTTP/1.1. Each of `headers` ends with its line break.
fn exchange(server: &str, method_and_route: &str, headers: &str, body: &str) -> std::io::Result<Answer> {
    let (mut stream, length) = (TcpStream::connect(server)?, body.len());
    let head = format!("{method_and_route} HTTP/1.1\r\nHost: {server}\r\nContent-Length: {length}\r\n");
    stream.write_all(format!("{head}{headers}\r\n{body}").as_bytes())?;
    let mut reader = BufReader::new(stream);
    let mut head = String::new();
    while reader.read_line(&mut head)? > "\r\n".len() {}
    let (head, mut body) = (head.to_lowercase(), Vec::new());
    if let Some(length) = head.lines().find_map(|line| line.strip_prefix("content-length:")) {
        reader.take(length.trim().parse().unwrap()).read_to_end(&mut body)?;
    } else if head.contains("transfer-encoding: chunked") {
        while let Some(size) = (&mut reader).lines().find(|line| !line.as_ref().is_ok_and(String::is_empty)) {
            let size @ 1.. = u64::from_str_radix(&size?, 16).unwrap() else { break };
            (&mut reader).take(size).read_to_end(&mut body)?;
        }
    }
    let status = head.split(' ').nth(1).and_then(|status| status.parse().ok());
    let status = status.ok_or(std::io::ErrorKind::UnexpectedEof)?;
    Ok(Answer { status, head, body: String::from_utf8(body).unwrap() })
}

fn get(server: &str, route: &str) -> Answer {
    exchange(server, &format!("GET {route}"), "", "").unwrap()
}

/// For the query of an address.
fn encoded(text: &str) -> String {
    text.bytes().map(|byte| format!("%{byte:02X}")).collect()
}

/// For a program that cannot choose a port itself, and say which.
fn free_address() -> String {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

/// A program that is killed when this is dropped.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
