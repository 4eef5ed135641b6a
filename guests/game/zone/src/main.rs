//! A zone server: a plain `std::net` game loop, in which each player gets one turn a tick.
//!
//! | A player says | The zone answers |
//! |---|---|
//! | `enter TICKET` | `entered ZONE-NAME`, `refused WHY`, or `busy WHY`, which means "try again" |
//! | `move` | `found coin`, `found nothing`, or at the end of the trail `exit ZONE-ADDRESS` |

mod map;

use std::error::Error;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::time::Duration;
use std::{env, mem, thread};

use game::world::{accounts, database};
use map::Map;

wit_bindgen::generate!({ path: "../wit", world: "zone" });

const PORT: u16 = 7000;
const TICK: Duration = Duration::from_millis(100);
const LONGEST_LINE: usize = 256;

fn main() -> Result<(), Box<dyn Error>> {
    let map = Map::load(&env::args().nth(1).ok_or("usage: zone MAP-FILE")?)?;
    let listener = TcpListener::bind((Ipv4Addr::UNSPECIFIED, PORT))?;
    listener.set_nonblocking(true)?;
    println!("{} is open on port {PORT}", map.name);

    let mut players: Vec<Player> = Vec::new();
    loop {
        while let Ok((stream, _)) = listener.accept() {
            players.extend(Player::new(stream));
        }
        players.retain_mut(|player| player.take_turn(&map).is_ok());
        thread::sleep(TICK);
    }
}

struct Player {
    connection: BufReader<TcpStream>,
    /// As much of the next line as has arrived.
    line: String,
    /// Known once the player has entered.
    name: Option<String>,
    steps: usize,
}

impl Player {
    fn new(stream: TcpStream) -> io::Result<Player> {
        stream.set_nonblocking(true)?;
        Ok(Player { connection: BufReader::new(stream), line: String::new(), name: None, steps: 0 })
    }

    /// Answers one line, if one has arrived. An error means that the player is gone.
    fn take_turn(&mut self, map: &Map) -> io::Result<()> {
        let room = LONGEST_LINE - self.line.len();
        match self.connection.by_ref().take(room as u64).read_line(&mut self.line) {
            Ok(_) if self.line.ends_with('\n') => {}
            Ok(_) => return Err(ErrorKind::UnexpectedEof.into()),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
            Err(error) => return Err(error),
        }
        let line = mem::take(&mut self.line);
        let reply = match (line.split_whitespace().collect::<Vec<_>>().as_slice(), &self.name) {
            (["enter", ticket], None) => self.enter(ticket, map),
            (["move"], Some(_)) => self.step(map),
            _ => "refused say `enter TICKET`, and then `move`".to_owned(),
        };
        self.connection.get_mut().write_all(format!("{reply}\n").as_bytes())
    }

    fn enter(&mut self, ticket: &str, map: &Map) -> String {
        let Some(player) = accounts::holder(ticket) else {
            return "refused that is nobody's ticket".to_owned();
        };
        let Ok(title) = database::get(&format!("{player}/title")) else {
            return "busy the database is unavailable".to_owned();
        };
        let name = format!("{player} {}", title.as_deref().unwrap_or("the Unknown"));
        println!("{name} arrives");
        self.name = Some(name);
        format!("entered {}", map.name)
    }

    fn step(&mut self, map: &Map) -> String {
        self.steps += 1;
        match map.trail.get(self.steps - 1) {
            Some('$') => "found coin".to_owned(),
            Some(_) => "found nothing".to_owned(),
            None => {
                println!("{} leaves for {}", self.name.take().unwrap_or_default(), map.exit);
                format!("exit {}", map.exit)
            }
        }
    }
}
