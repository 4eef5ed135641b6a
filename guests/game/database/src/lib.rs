//! A database that lives inside the instance that uses it, on that instance's files and network.
//!
//! It looks for a key among the values put in this run, then in the file that `DATABASE_FILE` names, and then asks
//! the server at `DATABASE_UPSTREAM`. Either variable may be unset.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpStream;
use std::sync::Mutex;
use std::time::Duration;
use std::{env, fs};

use exports::game::world::database::{Error, Guest};

wit_bindgen::generate!({ path: "../wit", world: "database-provider" });

const PATIENCE: Duration = Duration::from_secs(30);

static WRITTEN: Mutex<BTreeMap<String, String>> = Mutex::new(BTreeMap::new());

struct Database;
export!(Database);

impl Guest for Database {
    fn get(key: String) -> Result<Option<String>, Error> {
        find(&key).map_err(|error| {
            eprintln!("the database cannot get {key}: {error}");
            Error::Unavailable
        })
    }

    fn put(key: String, value: String) -> Result<(), Error> {
        WRITTEN.lock().unwrap().insert(key, value);
        Ok(())
    }
}

fn find(key: &str) -> io::Result<Option<String>> {
    if let Some(value) = WRITTEN.lock().unwrap().get(key) {
        return Ok(Some(value.clone()));
    }
    if let Ok(path) = env::var("DATABASE_FILE")
        && let Some(value) = read_file(&path, key)?
    {
        return Ok(Some(value));
    }
    match env::var("DATABASE_UPSTREAM") {
        Ok(address) => ask_upstream(&address, key),
        Err(_) => Ok(None),
    }
}

fn read_file(path: &str, key: &str) -> io::Result<Option<String>> {
    let text = fs::read_to_string(path)?;
    Ok(text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(" = ")).map(str::to_owned))
}

fn ask_upstream(address: &str, key: &str) -> io::Result<Option<String>> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(format!("get {key}\n").as_bytes())?;
    let mut reply = String::new();
    BufReader::new(stream).read_line(&mut reply)?;
    match reply.strip_suffix('\n').and_then(|line| line.split_once(' ')) {
        Some(("value", value)) => Ok(Some(value.to_owned())),
        Some(("missing", _)) => Ok(None),
        _ => Err(io::Error::other(format!("{address} answered {reply:?}"))),
    }
}
