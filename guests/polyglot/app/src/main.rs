//! Waits for a story, and prints a report on it.

use std::process::ExitCode;
use std::time::Duration;
use std::{fs, io, thread};

wit_bindgen::generate!({ path: "../wit", world: "app" });

fn wait_for(path: &str) -> io::Result<String> {
    loop {
        match fs::read_to_string(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => thread::sleep(Duration::from_millis(10)),
            result => return result,
        }
    }
}

fn main() -> ExitCode {
    let path = std::env::args().nth(1).unwrap_or_else(|| "/story.txt".to_owned());
    let story = wait_for(&path).map_err(|error| error.to_string());
    match story.and_then(|story| polyglot::text::report::render(&story)) {
        Ok(lines) => {
            println!("{}", lines.join("\n"));
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("{path}: {error}");
            ExitCode::FAILURE
        }
    }
}
