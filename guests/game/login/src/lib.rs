//! The login server. It never waits: the scheduler calls it when a socket is ready, and ten times a second.
//!
//! | A visitor says | The server answers |
//! |---|---|
//! | `login PLAYER` | `welcome ZONE-ADDRESS TICKET` or `refused WHY`, on a later tick, and hangs up |
//! | `get KEY` | `value TEXT` or `missing KEY`, from its database |
//!
//! Either may get `busy WHY`, which means "try again".

mod socket;

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Mutex, MutexGuard, OnceLock};
use std::time::Duration;

use envhost::scheduler::events::{self, Id};
use exports::envhost::scheduler::{callbacks, reactor};
use game::world::{accounts, database};
use socket::{Connection, Heard, Listener};

wit_bindgen::generate!({
    path: ["../../../wit/wasi/io-0.2.wit", "../../../wit/envhost/scheduler.wit", "../wit"],
    inline: "
        package game:login;

        world login {
            import envhost:scheduler/events@0.1.0;
            import game:%world/database@0.1.0;
            import game:%world/accounts@0.1.0;
            export envhost:scheduler/reactor@0.1.0;
            export envhost:scheduler/callbacks@0.1.0;
        }
    ",
    world: "game:login/login",
    with: { "wasi:io/poll@0.2.12": wasip2::io::poll },
    generate_all,
});

const PORT: u16 = 7000;
const TICK: Duration = Duration::from_millis(100);
/// How long a visitor may stay without logging in: a minute.
const LONGEST_VISIT: u64 = 600;
const MOST_CONNECTIONS: usize = 256;
const BUSY: &str = "busy the database is unavailable";

static SERVER: OnceLock<Mutex<Server>> = OnceLock::new();

struct Login;
export!(Login);

impl reactor::Guest for Login {
    fn start() -> Result<(), String> {
        let listener = Listener::bind(PORT).map_err(|error| format!("cannot listen on port {PORT}: {error}"))?;
        let door = events::watch(listener.subscribe());
        events::every(TICK.as_nanos() as u64);
        let server = Server { listener, door, ticks: 0, visitors: BTreeMap::new(), queue: VecDeque::new() };
        SERVER.set(Mutex::new(server)).map_err(|_| "started twice")?;
        println!("listening on port {PORT}");
        Ok(())
    }
}

impl callbacks::Guest for Login {
    fn on_timer(_: Id) {
        server().tick();
    }

    fn on_ready(watch: Id) {
        let mut server = server();
        if watch == server.door { server.accept() } else { server.listen_to(watch) }
    }
}

fn server() -> MutexGuard<'static, Server> {
    SERVER.get().expect("callbacks come after the start").lock().unwrap()
}

struct Server {
    listener: Listener,
    /// The watch on the listener.
    door: Id,
    ticks: u64,
    /// Those who have not asked to log in yet, by the watch on their input.
    visitors: BTreeMap<Id, Visitor>,
    /// Players who wait to be let in.
    queue: VecDeque<(String, Connection)>,
}

struct Visitor {
    connection: Connection,
    arrived: u64,
}

impl Server {
    fn accept(&mut self) {
        while let Some(connection) = self.listener.accept() {
            if self.visitors.len() + self.queue.len() < MOST_CONNECTIONS {
                let watch = events::watch(connection.subscribe());
                self.visitors.insert(watch, Visitor { connection, arrived: self.ticks });
            } else {
                connection.say("busy the server is full");
            }
        }
    }

    fn listen_to(&mut self, watch: Id) {
        let Some(mut visitor) = self.visitors.remove(&watch) else { return };
        loop {
            let line = match visitor.connection.hear() {
                Heard::Line(line) => line,
                Heard::End => break,
                Heard::NothingYet => {
                    self.visitors.insert(watch, visitor);
                    return;
                }
            };
            match line.split_once(' ') {
                Some(("login", player)) => {
                    events::cancel(watch);
                    self.queue.push_back((player.to_owned(), visitor.connection));
                    return;
                }
                Some(("get", key)) => visitor.connection.say(&look_up(key)),
                _ => visitor.connection.say("refused say `login PLAYER` or `get KEY`"),
            }
        }
        events::cancel(watch);
    }

    /// Lets in one player, so that a crowd reaches the zones gently, and shows idle visitors out.
    fn tick(&mut self) {
        self.ticks += 1;
        if let Some((player, connection)) = self.queue.pop_front() {
            connection.say(&admit(&player, self.ticks).unwrap_or_else(|_| BUSY.to_owned()));
        }
        for (watch, _) in self.visitors.extract_if(.., |_, visitor| self.ticks - visitor.arrived > LONGEST_VISIT) {
            events::cancel(watch);
        }
    }
}

fn admit(player: &str, tick: u64) -> Result<String, database::Error> {
    // A key with a slash holds a detail of a player, not a player.
    let Some(zone) = database::get(player)?.filter(|_| !player.contains('/')) else {
        return Ok(format!("refused nobody here is called {player}"));
    };
    database::put(&format!("{player}/last-login"), &format!("tick {tick}"))?;
    println!("{player} logged in, and goes to {zone}");
    Ok(format!("welcome {zone} {}", accounts::sign_in(player)))
}

fn look_up(key: &str) -> String {
    match database::get(key) {
        Ok(Some(value)) => format!("value {value}"),
        Ok(None) => format!("missing {key}"),
        Err(database::Error::Unavailable) => BUSY.to_owned(),
    }
}
