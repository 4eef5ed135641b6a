//! Lines of text over `wasi:sockets`, whose pollables the scheduler can watch.

use wasip2::io::poll::Pollable;
use wasip2::io::streams::{InputStream, OutputStream};
use wasip2::sockets::instance_network::instance_network;
use wasip2::sockets::network::{ErrorCode, IpAddressFamily, IpSocketAddress, Ipv4SocketAddress};
use wasip2::sockets::tcp::TcpSocket;
use wasip2::sockets::tcp_create_socket::create_tcp_socket;

const LONGEST_LINE: usize = 256;

pub struct Listener(TcpSocket);

impl Listener {
    pub fn bind(port: u16) -> Result<Listener, ErrorCode> {
        let socket = create_tcp_socket(IpAddressFamily::Ipv4)?;
        let address = IpSocketAddress::Ipv4(Ipv4SocketAddress { address: (0, 0, 0, 0), port });
        socket.start_bind(&instance_network(), address)?;
        socket.subscribe().block();
        socket.finish_bind()?;
        socket.start_listen()?;
        socket.subscribe().block();
        socket.finish_listen()?;
        Ok(Listener(socket))
    }

    /// Ready when there is a connection to accept.
    pub fn subscribe(&self) -> Pollable {
        self.0.subscribe()
    }

    pub fn accept(&self) -> Option<Connection> {
        let (socket, input, output) = self.0.accept().ok()?;
        Some(Connection { unread: Vec::new(), input, output, _socket: socket })
    }
}

pub enum Heard {
    Line(String),
    NothingYet,
    /// The peer has hung up, or sent a line that is too long.
    End,
}

pub struct Connection {
    unread: Vec<u8>,
    input: InputStream,
    output: OutputStream,
    /// Last, because WASI has a socket's streams dropped before it.
    _socket: TcpSocket,
}

impl Connection {
    /// Ready when there is something to hear.
    pub fn subscribe(&self) -> Pollable {
        self.input.subscribe()
    }

    pub fn hear(&mut self) -> Heard {
        loop {
            if let Some(end) = self.unread.iter().position(|&byte| byte == b'\n') {
                let line: Vec<u8> = self.unread.drain(..=end).collect();
                return Heard::Line(String::from_utf8_lossy(&line).trim().to_owned());
            }
            if self.unread.len() > LONGEST_LINE {
                return Heard::End;
            }
            match self.input.read(LONGEST_LINE as u64) {
                Ok(bytes) if bytes.is_empty() => return Heard::NothingYet,
                Ok(bytes) => self.unread.extend(bytes),
                Err(_) => return Heard::End,
            }
        }
    }

    /// Sends a line if there is room for it. A peer that does not read must not hold up the server.
    pub fn say(&self, line: &str) {
        let line = format!("{line}\n");
        if self.output.check_write().is_ok_and(|room| room >= line.len() as u64) {
            self.output.write(line.as_bytes()).ok();
        }
    }
}
