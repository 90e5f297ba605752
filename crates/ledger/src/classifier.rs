//! Which packets belong to a reservation: the multi-field classifier of RFC 2475, 2.3.1.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use crm_topology::text::{did_you_mean, quoted};
use ipnet::IpNet;

const PROTOCOL_NAMES: [(&str, u8); 7] =
    [("icmp", 1), ("tcp", 6), ("udp", 17), ("gre", 47), ("esp", 50), ("icmpv6", 58), ("sctp", 132)];
/// TCP, UDP and SCTP.
const PROTOCOLS_WITH_PORTS: [u8; 3] = [6, 17, 132];
const KEYS: [&str; 6] = ["src", "dst", "proto", "sport", "dport", "dscp"];

/// An IPv4 or IPv6 prefix, with no bit set past its length.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Prefix(IpNet);

impl Prefix {
    /// Its first address.
    pub fn address(self) -> IpAddr {
        self.0.addr()
    }

    /// Its length, as an address whose first bits are set.
    pub fn mask(self) -> IpAddr {
        self.0.netmask()
    }

    /// In bits.
    pub fn length(self) -> u8 {
        self.0.prefix_len()
    }

    /// Whether each address of `other` is in this prefix.
    pub fn contains(self, other: Self) -> bool {
        self.0.contains(&other.0)
    }
}

/// An address alone stands for itself.
impl FromStr for Prefix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // The standard parser refuses leading zeros, which other programs read as octal.
        let (address, length) = text.split_once('/').map_or((text, None), |(a, b)| (a, Some(b)));
        let parsed = address.parse::<IpAddr>().ok().and_then(|address| match length {
            Some(length) => IpNet::new(address, length.parse().ok()?).ok(),
            None => Some(address.into()),
        });
        match parsed {
            Some(prefix) if prefix == prefix.trunc() => Ok(Self(prefix)),
            Some(prefix) => {
                Err(format!("{prefix} has bits set past its length; did you mean {}?", prefix.trunc()))
            }
            None => Err(format!("{} is not a prefix such as 192.0.2.0/24 or 2001:db8::/32", quoted(text))),
        }
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Ports from a first to a last, both included.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct PortRange {
    first: u16,
    last: u16,
}

impl PortRange {
    /// Every port.
    pub const ALL: Self = Self { first: 0, last: u16::MAX };

    /// Fails if the range is empty, or goes past 65535.
    pub fn new(first: u32, last: u32) -> Result<Self, String> {
        match (u16::try_from(first), u16::try_from(last)) {
            (Ok(first), Ok(last)) if first <= last => Ok(Self { first, last }),
            (Ok(_), Ok(_)) => Err(format!("the ports {first}-{last} must be in rising order")),
            _ => Err("a port is from 0 to 65535".to_owned()),
        }
    }

    /// The lowest.
    pub fn first(self) -> u16 {
        self.first
    }

    /// The highest.
    pub fn last(self) -> u16 {
        self.last
    }
}

impl FromStr for PortRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        match (first.parse(), last.parse()) {
            (Ok(first), Ok(last)) => Self::new(first, last),
            _ => Err(format!("{} is not a port, or a range such as 5004-5010", quoted(text))),
        }
    }
}

impl fmt::Display for PortRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.first == self.last { self.first.fmt(f) } else { write!(f, "{}-{}", self.first, self.last) }
    }
}

/// The packets that have every one of the given fields. Its text is like `dst=192.0.2.0/24,proto=udp,dport=5004-5010`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Classifier {
    /// Holds the source address.
    pub source: Option<Prefix>,
    /// Holds the destination address.
    pub destination: Option<Prefix>,
    /// The IP protocol number.
    pub protocol: Option<u8>,
    /// Holds the source port.
    pub source_ports: Option<PortRange>,
    /// Holds the destination port.
    pub destination_ports: Option<PortRange>,
    /// The code point with which a packet arrives.
    pub dscp: Option<u8>,
}

impl Classifier {
    /// The most classifiers of one request.
    pub const MAX_PER_REQUEST: usize = 8;

    /// Gives it back if its fields make sense together.
    pub fn checked(self) -> Result<Self, String> {
        let problem = match (self.source, self.destination) {
            (None, None) => "a source or a destination prefix is needed; 0.0.0.0/0 is all of IPv4",
            (Some(one), Some(other)) if one.address().is_ipv6() != other.address().is_ipv6() => {
                "the two prefixes must both be IPv4, or both IPv6"
            }
            _ if self.has_ports()
                && !self.protocol.is_some_and(|own| PROTOCOLS_WITH_PORTS.contains(&own)) =>
            {
                "ports need the protocol tcp, udp or sctp"
            }
            _ if self.dscp > Some(63) => "a DSCP is from 0 to 63",
            _ => return Ok(self),
        };
        Err(problem.to_owned())
    }

    /// Whether its prefixes are IPv6.
    pub fn is_ipv6(&self) -> bool {
        self.source.or(self.destination).is_some_and(|prefix| prefix.address().is_ipv6())
    }

    /// Whether it names a source or a destination port.
    pub fn has_ports(&self) -> bool {
        self.source_ports.or(self.destination_ports).is_some()
    }

    /// The packets that answer these.
    pub fn reversed(self) -> Self {
        Self {
            source: self.destination,
            destination: self.source,
            source_ports: self.destination_ports,
            destination_ports: self.source_ports,
            ..self
        }
    }

    /// Takes one `key=value`, and gives whether the key had been given before.
    fn set(&mut self, key: &str, value: &str) -> Result<bool, String> {
        Ok(match key {
            "src" => self.source.replace(value.parse()?).is_some(),
            "dst" => self.destination.replace(value.parse()?).is_some(),
            "proto" => self.protocol.replace(protocol_number(value)?).is_some(),
            "sport" => self.source_ports.replace(value.parse()?).is_some(),
            "dport" => self.destination_ports.replace(value.parse()?).is_some(),
            "dscp" => self.dscp.replace(value.parse().map_err(|_| "a DSCP is from 0 to 63")?).is_some(),
            _ => {
                let (known, hint) = (KEYS.join(", "), did_you_mean(key, KEYS));
                return Err(format!("unknown key {} (one of {known}){hint}", quoted(key)));
            }
        })
    }
}

fn protocol_number(text: &str) -> Result<u8, String> {
    let named = PROTOCOL_NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
    named.map(|&(_, number)| number).or(text.parse().ok()).ok_or_else(|| {
        let names = PROTOCOL_NAMES.map(|(name, _)| name).join(", ");
        format!("unknown protocol {} (one of {names}, or a number up to 255)", quoted(text))
    })
}

impl FromStr for Classifier {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut classifier = Self::default();
        for field in text.split([',', ' ']).filter(|field| !field.is_empty()) {
            let (key, value) = field
                .split_once('=')
                .ok_or_else(|| format!("{} is not like dst=192.0.2.0/24 or proto=udp", quoted(field)))?;
            if classifier.set(key, value)? {
                return Err(format!("{key} is given twice; give a classifier for each"));
            }
        }
        classifier.checked()
    }
}

impl fmt::Display for Classifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let protocol = |number: u8| {
            let named = PROTOCOL_NAMES.iter().find(|(_, own)| *own == number);
            named.map_or_else(|| number.to_string(), |(name, _)| (*name).to_owned())
        };
        let values = [
            self.source.map(|prefix| prefix.to_string()),
            self.destination.map(|prefix| prefix.to_string()),
            self.protocol.map(protocol),
            self.source_ports.map(|ports| ports.to_string()),
            self.destination_ports.map(|ports| ports.to_string()),
            self.dscp.map(|dscp| dscp.to_string()),
        ];
        let fields = KEYS.iter().zip(values).filter_map(|(key, value)| Some(format!("{key}={}", value?)));
        f.write_str(&fields.collect::<Vec<_>>().join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_classifier_prints_in_one_form_however_it_was_written() {
        for (text, printed) in [
            ("dport=5004-5010, proto=UDP dst=10.2.0.0/24", "dst=10.2.0.0/24,proto=udp,dport=5004-5010"),
            ("src=2001:DB8::1,proto=6,sport=80-80,dscp=46", "src=2001:db8::1/128,proto=tcp,sport=80,dscp=46"),
            ("dst=0.0.0.0/0,proto=89", "dst=0.0.0.0/0,proto=89"),
        ] {
            assert_eq!(text.parse::<Classifier>().unwrap().to_string(), printed);
        }
    }

    #[test]
    fn each_mistake_is_named() {
        for (text, problem) in [
            ("", "a source or a destination prefix is needed"),
            ("10.0.0.0/8", "is not like dst="),
            ("dst=10.2.0.1/24", "did you mean 10.2.0.0/24?"),
            ("dst=010.2.0.0/24", "is not a prefix"),
            ("dst=10.0.0.0/33", "is not a prefix"),
            ("src=::/0,dst=10.0.0.0/8", "both be IPv4"),
            ("dst=::/0,dport=5", "ports need the protocol"),
            ("dst=::/0,proto=icmp,dport=5", "ports need the protocol"),
            ("dst=::/0,proto=udp,dport=9-5", "rising order"),
            ("dst=::/0,proto=udp,sport=65536", "from 0 to 65535"),
            ("dst=::/0,dscp=64", "from 0 to 63"),
            ("dst=::/0,proto=256", "unknown protocol"),
            ("dst=::/0,dst=::1", "dst is given twice"),
            ("dst=::/0,dprt=1", "unknown key"),
        ] {
            let said = text.parse::<Classifier>().unwrap_err();
            assert!(said.contains(problem), "{text}: {said}");
        }
    }

    #[test]
    fn the_answers_to_a_flow_have_its_ends_swapped() {
        let flow: Classifier = "src=10.1.0.0/16,proto=udp,dport=5004,dscp=46".parse().unwrap();
        assert_eq!(flow.reversed().to_string(), "dst=10.1.0.0/16,proto=udp,sport=5004,dscp=46");
    }
}
