use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs, UdpSocket};

use crate::Message;

/// The IPv4 address of each `HOST:PORT`.
pub fn resolve(names: &[String]) -> io::Result<Vec<SocketAddr>> {
    let resolve_one = |name: &String| {
        let address = name.to_socket_addrs()?.find(SocketAddr::is_ipv4);
        address.ok_or_else(|| io::Error::other(format!("{name} has no IPv4 address")))
    };
    names.iter().map(resolve_one).collect()
}

/// Carries messages, which may be lost, repeated or reordered.
pub struct Socket(UdpSocket);

impl Socket {
    pub fn bind(port: u16) -> io::Result<Socket> {
        UdpSocket::bind((Ipv4Addr::UNSPECIFIED, port)).map(Socket)
    }

    /// A message that cannot be sent is one more lost message.
    pub fn send(&self, to: SocketAddr, message: Message) {
        self.0.send_to(message.to_string().as_bytes(), to).ok();
    }

    /// From now on, `receive` does not wait.
    pub fn set_nonblocking(&self) -> io::Result<()> {
        self.0.set_nonblocking(true)
    }

    /// The next message, or `None` if that would take a wait and the socket is non-blocking.
    pub fn receive(&self) -> io::Result<Option<(SocketAddr, Message)>> {
        let mut buffer = [0; 256];
        loop {
            match self.0.recv_from(&mut buffer) {
                Ok((length, from)) => {
                    if let Some(message) = str::from_utf8(&buffer[..length]).ok().and_then(Message::parse) {
                        return Ok(Some((from, message)));
                    }
                }
                Err(error) => match error.kind() {
                    ErrorKind::WouldBlock => return Ok(None),
                    // Some systems report here that an earlier datagram found a closed port.
                    ErrorKind::ConnectionRefused | ErrorKind::ConnectionReset => {}
                    _ => return Err(error),
                },
            }
        }
    }
}
