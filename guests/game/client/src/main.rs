//! A player: a plain `std::net` program that logs in, walks through a zone, and crosses to the next.

use std::error::Error;
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::net::TcpStream;
use std::process::ExitCode;
use std::time::Duration;
use std::{env, thread};

use game::world::purse;

wit_bindgen::generate!({ path: "../wit", world: "client" });

const LOGIN_SERVER: &str = "login:7000";
const PATIENCE: Duration = Duration::from_secs(30);
const RETRY_AFTER: Duration = Duration::from_millis(100);
const MOST_RETRIES: u32 = 600;

fn main() -> ExitCode {
    if let Err(error) = play() {
        eprintln!("cannot play: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn play() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = env::args().collect();
    let [_, player, zones] = args.as_slice() else { return Err("usage: client PLAYER ZONES-TO-WALK".into()) };
    let zones: u32 = zones.parse()?;

    let (mut zone, ticket) = retry(|| log_in(player))?;
    println!("logged in as {player}");
    for _ in 0..zones {
        let (coins, exit) = retry(|| walk(&zone, &ticket))?;
        println!("found {coins} gold, and the purse holds {}", purse::deposit(coins));
        zone = exit;
    }
    println!("the journey is over");
    Ok(())
}

/// Returns the address of the player's first zone, and a ticket.
fn log_in(player: &str) -> io::Result<(String, String)> {
    let reply = Server::connect(LOGIN_SERVER)?.ask(&format!("login {player}"))?;
    match reply.split(' ').collect::<Vec<_>>()[..] {
        ["welcome", zone, ticket] => Ok((zone.to_owned(), ticket.to_owned())),
        _ => Err(io::Error::other(reply)),
    }
}

/// Walks a zone's trail to its end. Returns the coins on it, and the address of the next zone.
fn walk(zone: &str, ticket: &str) -> io::Result<(u32, String)> {
    let mut server = Server::connect(zone)?;
    let mut reply = server.ask(&format!("enter {ticket}"))?;
    let mut coins = 0;
    loop {
        match reply.split_once(' ') {
            Some(("entered", name)) => println!("entered zone {name}"),
            Some(("found", thing)) => coins += u32::from(thing == "coin"),
            Some(("exit", next)) => return Ok((coins, next.to_owned())),
            _ => return Err(io::Error::other(reply)),
        }
        reply = server.ask("move")?;
    }
}

/// A server may be starting, restarting or busy, so only a refusal is final.
fn retry<T>(mut attempt: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    for _ in 0..MOST_RETRIES {
        match attempt() {
            Err(error) if error.kind() != ErrorKind::PermissionDenied => thread::sleep(RETRY_AFTER),
            result => return result,
        }
    }
    attempt()
}

struct Server(BufReader<TcpStream>);

impl Server {
    fn connect(address: &str) -> io::Result<Server> {
        let stream = TcpStream::connect(address)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(Server(BufReader::new(stream)))
    }

    fn ask(&mut self, line: &str) -> io::Result<String> {
        self.0.get_mut().write_all(format!("{line}\n").as_bytes())?;
        let mut reply = String::new();
        self.0.read_line(&mut reply)?;
        let reply = reply.strip_suffix('\n').ok_or(ErrorKind::UnexpectedEof)?;
        match reply.strip_prefix("refused ") {
            Some(why) => Err(io::Error::new(ErrorKind::PermissionDenied, why)),
            None => Ok(reply.to_owned()),
        }
    }
}
