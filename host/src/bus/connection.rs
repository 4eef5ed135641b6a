//! The connection to NATS: its credentials, its TLS, and what the user is told about it.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event};

use super::address::{Address, Login};
use super::notice;
use crate::diagnostic::Problem;
use crate::trace::Events;

/// Well within a lease, so that a process that is back does not give up on one that is still trying.
const LONGEST_RECONNECT_DELAY: Duration = Duration::from_millis(250);
/// A server that vanishes without closing the connection is noticed after three of these.
const PING_INTERVAL: Duration = Duration::from_secs(2);
/// Packets that wait to be written. The windows of the sessions are the real bound, and a full queue loses packets.
const MOST_QUEUED: usize = 1 << 20;

pub(super) async fn connect(address: &Address, events: Events) -> Result<Client, Problem> {
    let (server, is_lost) = (address.to_string(), Arc::new(AtomicBool::new(false)));
    let report = move |event| {
        match event {
            Event::Disconnected if !is_lost.swap(true, Relaxed) => {
                notice(&events, format!("lost the bus at {server}, and trying again"))
            }
            Event::Connected if is_lost.swap(false, Relaxed) => {
                notice(&events, format!("reconnected to the bus at {server}"))
            }
            Event::ServerError(error) => notice(&events, format!("the bus at {server} reports: {error}")),
            _ => {}
        }
        std::future::ready(())
    };
    let options = with_tls(with_login(address)?)?
        .name("envhost")
        .no_echo()
        .client_capacity(MOST_QUEUED)
        .ping_interval(PING_INTERVAL)
        .reconnect_delay_callback(|attempt| {
            Duration::from_millis(20)
                .saturating_mul(attempt.saturating_sub(1).min(100) as u32)
                .min(LONGEST_RECONNECT_DELAY)
        })
        .event_callback(report);
    options.connect(address.to_string()).await.map_err(|error| match error.kind() {
        ConnectErrorKind::AuthorizationViolation | ConnectErrorKind::Authentication => Problem::new(format!(
            "the bus at {address} refused the login"
        ))
        .help("give credentials in the URL, or in NATS_USER and NATS_PASSWORD, NATS_TOKEN, NATS_CREDS or NATS_NKEY"),
        kind if kind == ConnectErrorKind::Tls || error.to_string().contains("certificate") => {
            Problem::new(format!("cannot secure the connection to the bus at {address}: {error}"))
                .help("NATS_CA names the authority to trust, and NATS_CERT and NATS_KEY this client's certificate")
        }
        _ => Problem::new(format!("cannot reach the bus at {address}: {error}"))
            .help("start `nats-server` there, or leave out `--only` to run everything in one process"),
    })
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// The path is not shown, in case the variable holds the secret itself.
fn file(name: &str) -> Result<Option<(PathBuf, String)>, Problem> {
    let Some(path) = variable(name) else { return Ok(None) };
    match std::fs::read_to_string(&path) {
        Ok(text) => Ok(Some((path.into(), text))),
        Err(error) => Err(Problem::new(format!("cannot read the file that {name} names: {error}"))),
    }
}

fn with_login(address: &Address) -> Result<ConnectOptions, Problem> {
    let in_variables = match (variable("NATS_USER"), variable("NATS_PASSWORD")) {
        (Some(name), Some(password)) => Some(Login::User { name, password }),
        (name, _) => variable("NATS_TOKEN").or(name).map(Login::Token),
    };
    let mut options = match address.login.as_ref().or(in_variables.as_ref()) {
        Some(Login::Token(token)) => ConnectOptions::with_token(token.clone()),
        Some(Login::User { name, password }) => ConnectOptions::with_user_and_password(name.clone(), password.clone()),
        None => ConnectOptions::new(),
    };
    if let Some((_, credentials)) = file("NATS_CREDS")? {
        let wrong = |_| Problem::new("the file that NATS_CREDS names does not hold a user's JWT and seed");
        options = options.credentials(&credentials).map_err(wrong)?;
    }
    if let Some((_, text)) = file("NATS_NKEY")? {
        let seed = text.lines().map(str::trim).find(|line| line.starts_with("SU"));
        let wrong = || Problem::new("the file that NATS_NKEY names does not hold a user's seed");
        options = options.nkey(seed.ok_or_else(wrong)?.to_owned());
    }
    Ok(options)
}

fn with_tls(mut options: ConnectOptions) -> Result<ConnectOptions, Problem> {
    if let Some((authority, _)) = file("NATS_CA")? {
        options = options.add_root_certificates(authority);
    }
    match (file("NATS_CERT")?, file("NATS_KEY")?) {
        (Some((certificate, _)), Some((key, _))) => Ok(options.add_client_certificate(certificate, key)),
        (None, None) => Ok(options),
        _ => Err(Problem::new("only one of NATS_CERT and NATS_KEY is set, and a client certificate needs both")),
    }
}
