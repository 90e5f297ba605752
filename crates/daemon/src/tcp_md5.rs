//! The TCP MD5 signature option (RFC 2385), with which routers guard PCEP and BGP sessions.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsFd;
use std::path::Path;

use crm_topology::text::Fields;
use tokio::net::{TcpListener, TcpSocket};

use super::secret::{Secret, secret_keys};

/// The kernel's limit.
const MAX_KEY_BYTES: usize = 80;
/// After a restart, every router connects at once.
const BACKLOG: u32 = 1_024;

/// The key that `md5_key_file` or `md5_key_env` names.
pub(crate) fn read_key(fields: &mut Fields<'_>, directory: &Path) -> Option<Secret> {
    let keys = secret_keys!("md5_key");
    let secret = Secret::read(fields, keys, directory)?;
    if secret.expose().len() > MAX_KEY_BYTES {
        fields.fault(
            keys[usize::from(fields.has(keys[1]))],
            format!("a key has at most {MAX_KEY_BYTES} bytes"),
        );
    }
    Some(secret)
}

/// A socket of the address's family.
pub(crate) fn socket_for(address: SocketAddr) -> io::Result<TcpSocket> {
    if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }
}

/// A listener on which each of these peers must sign with its key.
pub(crate) fn listen<'a>(
    address: SocketAddr,
    keys: impl Iterator<Item = (IpAddr, &'a Secret)>,
) -> io::Result<TcpListener> {
    let socket = socket_for(address)?;
    socket.set_reuseaddr(true)?;
    for (peer, key) in keys {
        let seen_as = match peer {
            IpAddr::V4(peer) if address.is_ipv6() => peer.to_ipv6_mapped().into(),
            _ => peer,
        };
        set_key(&socket, seen_as, key).map_err(|problem| {
            io::Error::other(format!("the MD5 key for {peer} cannot be set: {problem}"))
        })?;
    }
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// Signs all that the socket exchanges with `peer`, and drops what `peer` has not signed.
///
/// For an IPv6 socket, give an IPv4 peer as a mapped address.
#[cfg(target_os = "linux")]
pub(crate) fn set_key(socket: &impl AsFd, peer: IpAddr, key: &Secret) -> io::Result<()> {
    use nix::libc;
    use nix::sys::socket::{setsockopt, sockopt};

    /// `struct tcp_md5sig`: a socket address in 128 bytes, two of flags, the key's length, four more, and the key.
    type Signature = [u8; 136 + MAX_KEY_BYTES];
    #[derive(Clone, Copy)]
    struct Md5;
    nix::setsockopt_impl!(Md5, libc::IPPROTO_TCP, libc::TCP_MD5SIG, Signature, sockopt::SetStruct<Signature>);

    let (mut signature, key) = ([0; size_of::<Signature>()], key.expose());
    let mut put = |at: usize, bytes: &[u8]| signature[at..][..bytes.len()].copy_from_slice(bytes);
    match peer {
        IpAddr::V4(address) => put(4, &address.octets()),
        IpAddr::V6(address) => put(8, &address.octets()),
    }
    put(0, &(if peer.is_ipv4() { libc::AF_INET } else { libc::AF_INET6 } as u16).to_ne_bytes());
    put(130, &(key.len() as u16).to_ne_bytes());
    put(136, key.get(..MAX_KEY_BYTES).unwrap_or(key));
    Ok(setsockopt(socket, Md5, &signature)?)
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn set_key(_: &impl AsFd, _: IpAddr, _: &Secret) -> io::Result<()> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "TCP-MD5 needs Linux"))
}
