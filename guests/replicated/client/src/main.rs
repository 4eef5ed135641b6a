//! The store's only client. It knows what each counter must hold, and checks every answer against that.

use std::cmp::Ordering;
use std::error::Error;
use std::net::SocketAddr;
use std::process::ExitCode;
use std::time::{Duration, Instant};
use std::{env, thread};

use replicated_protocol::{KEYS, Message, Request, Socket, resolve};

const BETWEEN_REQUESTS: Duration = Duration::from_millis(400);
/// Each attempt's naps are this much longer than the last's, so that in the end a slow network has time to answer.
const FIRST_NAP: Duration = Duration::from_millis(70);
const NAPS: u32 = 3;
const MOST_ATTEMPTS: u32 = 30;

fn main() -> ExitCode {
    run().inspect_err(|error| eprintln!("{error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn run() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = env::args().collect();
    let [_, seconds, names @ ..] = args.as_slice() else { return Err("usage: client SECONDS HOST:PORT...".into()) };
    let end = Instant::now() + Duration::from_secs(seconds.parse()?);
    let mut client = Client { socket: Socket::bind(0)?, replicas: resolve(names)?, requests: 0, expected: [0; KEYS] };
    client.socket.set_nonblocking()?;

    for key in (0..KEYS).cycle().take_while(|_| Instant::now() < end) {
        for amount in [1, 0] {
            client.add_and_check(key, amount)?;
            thread::sleep(BETWEEN_REQUESTS);
        }
    }
    for key in 0..KEYS {
        client.add_and_check(key, 0)?;
    }
    println!("all {} acknowledged writes are there, once each", client.expected.iter().sum::<u64>());
    Ok(())
}

struct Client {
    socket: Socket,
    replicas: Vec<SocketAddr>,
    requests: u64,
    expected: [u64; KEYS],
}

impl Client {
    fn add_and_check(&mut self, key: usize, amount: u64) -> Result<(), Box<dyn Error>> {
        self.requests += 1;
        self.expected[key] += amount;
        let (value, expected) = (self.call(Request { id: self.requests, key, amount })?, self.expected[key]);
        let problem = match value.cmp(&expected) {
            Ordering::Equal => return Ok(()),
            Ordering::Less => "an acknowledged write is missing",
            Ordering::Greater => "a write was applied twice",
        };
        Err(format!("{problem}: counter {key} is {value}, and should be {expected}").into())
    }

    /// Tries the replicas in order, so the first one that can be reached becomes the primary.
    fn call(&self, request: Request) -> Result<u64, Box<dyn Error>> {
        for (attempt, &replica) in (1..=MOST_ATTEMPTS).zip(self.replicas.iter().cycle()) {
            self.socket.send(replica, Message::Request(request));
            // Not every libc for WASI has read timeouts on UDP sockets, so look for the reply between naps.
            for _ in 0..NAPS {
                thread::sleep(FIRST_NAP * attempt);
                while let Some((_, message)) = self.socket.receive()? {
                    if let Message::Reply { id, value } = message
                        && id == request.id
                    {
                        return Ok(value);
                    }
                }
            }
        }
        Err(format!("no replica answered request {}", request.id).into())
    }
}
