//! Brings about one fault, and heals it.

use std::sync::Arc;
use std::time::Duration;

use crate::diagnostic::Spanned;
use crate::manifest::scenario::{Fault, FaultKind};
use crate::net::Network;
use crate::runtime::system::{Seat, System};
use crate::services::{clocks, filesystem};
use crate::trace::EventKind;

pub(crate) async fn inject(system: Arc<System>, fault: Fault) {
    let world = &system.world;
    world.runtime.sleep_until(fault.at).await;
    let announce =
        |begins| world.events.emit(&"".into(), EventKind::Fault { description: describe(&fault.kind), begins });
    announce(true);
    let holds = begin(&system, &fault).await;
    match fault.lasts {
        Some(lasts) => world.runtime.sleep(lasts).await,
        // Such a crash is over at once, and the member's `restart` decides what follows.
        None if matches!(fault.kind, FaultKind::Crash(_)) => return,
        None => std::future::pending().await,
    }
    drop(holds);
    announce(false);
}

/// The fault lasts until what this returns is dropped.
async fn begin<'a>(system: &'a System, fault: &Fault) -> Vec<Box<dyn Send + 'a>> {
    fn each<'a, T: Send + 'a>(holds: impl IntoIterator<Item = T>) -> Vec<Box<dyn Send + 'a>> {
        holds.into_iter().map(|hold| Box::new(hold) as _).collect()
    }
    let network = Network::of(&system.world);
    let seats = |name: &str| -> Vec<&'a Arc<Seat>> {
        system.seats().filter(|seat| system.program(seat).is_named(name)).collect()
    };
    match &fault.kind {
        FaultKind::Partition { groups, one_way } => {
            let hosts = |group: &Vec<Spanned<String>>| {
                group.iter().flat_map(|name| seats(name)).map(|seat| seat.member.name.clone()).collect()
            };
            each([network.partition(&groups.iter().map(hosts).collect::<Vec<_>>(), *one_way)])
        }
        FaultKind::Latency(least, most) => each([network.set_latency(*least, *most)]),
        FaultKind::Loss(share) => each([network.set_loss(*share)]),
        FaultKind::Pause(name) => each(seats(name).into_iter().map(|seat| seat.gate.pause())),
        FaultKind::DiskFull(name) => each(seats(name).into_iter().map(|seat| filesystem::fill_disk(&seat.member))),
        FaultKind::Skew { instance, by } => {
            each(seats(instance).into_iter().map(|seat| clocks::skew(&seat.member, *by)))
        }
        FaultKind::Crash(name) => {
            let mut holds: Vec<Box<dyn Send>> = Vec::new();
            for seat in seats(name) {
                // A guest on another thread would otherwise see its connections break, and fail by itself.
                let _stopped = (!system.world.runtime.is_simulated()).then(|| seat.gate.crash(true));
                network.crash(&seat.member.name);
                holds.push(match seat.is_shared {
                    true => Box::new(system.shared[seat.index].crash(fault.lasts.is_some()).await),
                    false => Box::new(seat.gate.crash(fault.lasts.is_some())),
                });
            }
            holds
        }
    }
}

pub(crate) fn describe(kind: &FaultKind) -> String {
    match kind {
        FaultKind::Partition { groups, one_way } => {
            let groups: Vec<String> = groups
                .iter()
                .map(|group| group.iter().map(|name| name.as_str()).collect::<Vec<_>>().join(", "))
                .collect();
            format!("partition [{}]", groups.join(if *one_way { "] → [" } else { "] / [" }))
        }
        FaultKind::Crash(name) => format!("crash of {}", **name),
        FaultKind::Pause(name) => format!("pause of {}", **name),
        FaultKind::DiskFull(name) => format!("full disk of {}", **name),
        FaultKind::Latency(least, most) => format!("latency of {least:?}..{most:?}"),
        FaultKind::Loss(share) => format!("loss of {share}"),
        FaultKind::Skew { instance, by } => format!("clock skew of {} by {}ms", **instance, by / 1_000_000),
    }
}

/// The fault as a manifest writes it for `test`.
pub(crate) fn stanza(test: &str, fault: &Fault) -> String {
    let time = |time: Duration| match time.subsec_nanos() % 1_000_000 {
        0 => format!("{}ms", time.as_millis()),
        _ => format!("{}ns", time.as_nanos()),
    };
    let what = match &fault.kind {
        FaultKind::Partition { groups, one_way } => {
            let groups: Vec<Vec<&str>> =
                groups.iter().map(|group| group.iter().map(|name| name.as_str()).collect()).collect();
            format!("partition = {groups:?}{}", if *one_way { "\none-way = true" } else { "" })
        }
        FaultKind::Crash(name) => format!("crash = {:?}", **name),
        FaultKind::Pause(name) => format!("pause = {:?}", **name),
        FaultKind::DiskFull(name) => format!("disk-full = {:?}", **name),
        FaultKind::Latency(least, most) => format!("latency = \"{}..{}\"", time(*least), time(*most)),
        FaultKind::Loss(share) => format!("loss = {share:?}"),
        FaultKind::Skew { instance, by } => {
            let (sign, size) = (if *by < 0 { "-" } else { "" }, time(Duration::from_nanos(by.unsigned_abs())));
            format!("skew = {{ instance = {:?}, by = \"{sign}{size}\" }}", **instance)
        }
    };
    let is_bare = test.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_');
    // JSON escapes a string as TOML does.
    let key = if is_bare { test.to_owned() } else { serde_json::Value::from(test).to_string() };
    let lasts = fault.lasts.map(|lasts| format!("for = \"{}\"\n", time(lasts))).unwrap_or_default();
    format!("[[tests.{key}.faults]]\nat = \"{}\"\n{lasts}{what}\n", time(fault.at))
}
