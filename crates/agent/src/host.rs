//! The router's interfaces, which the agent reads and never changes.

use crm_topology::text::quoted;
use ipnet::IpNet;

use crate::books::Link;

#[derive(Debug, Clone, Default)]
pub(crate) struct Host {
    pub(crate) interfaces: Vec<Interface>,
    pub(crate) forwards_ipv4: bool,
    pub(crate) forwards_ipv6: bool,
    /// Whether the loopback has strict reverse-path filtering. A packet passes it after its last label is popped.
    pub(crate) has_strict_loopback: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct Interface {
    pub(crate) index: u32,
    pub(crate) name: String,
    pub(crate) mtu: u32,
    /// It is switched on, and has a carrier.
    pub(crate) is_up: bool,
    pub(crate) is_loopback: bool,
    /// Those of global scope.
    pub(crate) addresses: Vec<IpNet>,
}

impl Host {
    pub(crate) fn named(&self, name: &str) -> Option<&Interface> {
        self.interfaces.iter().find(|interface| interface.name == name)
    }

    /// A link's interface: by its name; or else by its address; or else by the subnet of the far end.
    pub(crate) fn interface_of(&self, link: &Link) -> Result<&Interface, String> {
        let with_address = |matches: &dyn Fn(&IpNet) -> bool| {
            let mut candidates = self.interfaces.iter().filter(|interface| !interface.is_loopback);
            candidates.find(|interface| interface.addresses.iter().any(matches))
        };
        match (&link.interface, link.local_address, link.remote_address) {
            (Some(name), ..) => {
                self.named(name).ok_or_else(|| format!("there is no interface {}", quoted(name)))
            }
            (None, Some(local), _) => with_address(&|own| own.addr() == local)
                .ok_or_else(|| format!("no interface has the address {local}")),
            (None, None, Some(remote)) => with_address(&|own| own.contains(&remote))
                .ok_or_else(|| format!("no interface is on the subnet of {remote}")),
            (None, None, None) => Err("the topology gives it no interface and no address".to_owned()),
        }
    }

    /// For a message.
    pub(crate) fn name_of(&self, index: u32) -> String {
        let found = self.interfaces.iter().find(|interface| interface.index == index);
        found.map_or_else(|| format!("interface {index}"), |interface| interface.name.clone())
    }
}
