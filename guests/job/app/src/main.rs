//! A daily job that closes the books on the last day of each month, in UTC.

mod http;

use std::env;
use std::error::Error;
use std::process::ExitCode;
use std::time::SystemTime;

use envhost::ids::ids;
use jiff::Timestamp;
use jiff::tz::Offset;
use wasi::logging::logging::{Level, log};

wit_bindgen::generate!({
    path: ["../../../wit/envhost/ids.wit", "../../../wit/wasi/logging-0.1.0-draft.wit"],
    inline: "
        package job:app;

        world app {
            import envhost:ids/ids@0.1.0;
            import wasi:logging/logging@0.1.0-draft;
        }
    ",
    world: "job:app/app",
    generate_all,
});

const ATTEMPTS: u32 = 3;

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            log(Level::Error, "job", &error.to_string());
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<(), Box<dyn Error>> {
    let host = env::args().nth(1).ok_or("usage: job BILLING-HOST")?;
    let today = Offset::UTC.to_datetime(Timestamp::try_from(SystemTime::now())?).date();
    if today != today.last_of_month() {
        log(Level::Info, "job", &format!("{today} does not end a month"));
        return Ok(());
    }

    // Every attempt has the same id, so the server can tell a retry from a second closing.
    let closing = format!(r#"{{"id":"{}","through":"{today}","days":{}}}"#, ids::uuid(), today.day());
    for _ in 0..ATTEMPTS {
        match http::post_json(&host, "/closings", &closing) {
            Ok(()) => {
                log(Level::Info, "job", &format!("closed the books through {today}"));
                return Ok(());
            }
            Err(error) => log(Level::Warn, "job", &format!("cannot post to {host}: {error}")),
        }
    }
    Err("the books are still open".into())
}
