//! What right manifests mean.

use std::path::Path;
use std::time::Duration;

use super::{EVERY_KEY, described, described_with, meaning, parse};
use crate::manifest::decode::decode;
use crate::manifest::description::{Location, Provider, Restart};
use crate::manifest::scenario::{Chaos, Count, ExpectationKind, FaultKind};
use crate::manifest::{Variables, values};
use crate::runtime::limits::Limit;

fn file(path: &str) -> Location {
    Location::File(path.into())
}

#[test]
fn instances_bindings_and_the_network_mean_what_they_say() {
    let description = described(EVERY_KEY);
    assert!(description.instances.keys().eq(["login", "client-1", "client-2"]));
    let login = &description.instances["login"];
    assert_eq!(login.component.value, file("guests/login.wasm"));
    assert_eq!((login.daemon, login.settings.restart), (true, Restart::OnFailure));
    assert_eq!(login.settings.config["motd"], "welcome");
    assert_eq!(Limit::ALL.map(|limit| login.settings.limits.get(limit)), [64 << 20, 1, 2, 3, 4, 1500, 6, 7, 8192, 9]);
    let client = &description.instances["client-2"];
    assert_eq!((client.group.as_str(), client.args[0].as_str()), ("client", "player-2"));

    let [files, database, accounts] = &description.environments["root"].bindings[..] else { panic!() };
    assert_eq!(files.provider.as_ref().unwrap().value, Provider::Named("dir".to_owned()));
    assert!(files.options.0.keys().eq(["path", "read-only"]));
    assert_eq!(database.provider.as_ref().unwrap().value, Provider::Component(file("guests/database.wasm")));
    assert!(database.shared.is_none() && database.wrap.is_none() && database.settings.is_none());
    assert_eq!(accounts.wrap.as_ref().unwrap()[1].value, Location::Oci("oci://example.com/cache:1".to_owned()));
    assert_eq!(accounts.settings.as_ref().unwrap().limits.call_timeout, Some(Duration::from_millis(1500)));
    assert!(accounts.options.0.is_empty());

    let network = &description.network;
    assert_eq!((network.loss, network.tcp_timeout.as_secs()), (0.25, 60));
    assert_eq!(network.hosts["login.example.com"].value, "login");
    assert_eq!((network.expose[0].port, network.expose[0].address.to_string()), (7000, "127.0.0.1:7001".to_owned()));
}

#[test]
fn a_test_means_what_it_says() {
    let scenario = described(EVERY_KEY).scenario;
    assert_eq!(scenario.start_time, Some(Duration::from_secs(1_709_251_190)));
    assert_eq!(scenario.chaos, [Chaos::Partition, Chaos::DiskFull]);
    assert_eq!((scenario.faults[0].at.as_secs(), scenario.faults[0].lasts), (2, Some(Duration::from_secs(5))));
    let kinds: Vec<&FaultKind> = scenario.faults.iter().map(|fault| &fault.kind).collect();
    use FaultKind::*;
    assert!(matches!(
        kinds[..],
        [
            Partition { one_way: true, .. },
            Crash(_),
            Pause(_),
            DiskFull(_),
            Latency(..),
            Loss(1.0),
            Skew { by: -5_000_000_000, .. }
        ]
    ));
    let reply = &scenario.http[0];
    assert_eq!((reply.status, reply.body.as_str(), reply.headers[0].0.as_str()), (201, "two\nlines", "content-type"));
    let ExpectationKind::Request { pattern, .. } = &scenario.expect[1].kind else { panic!() };
    assert_eq!((pattern.method.as_str(), pattern.url.as_str()), ("POST", "https://api.example.com/score"));
}

#[test]
fn counts_default_to_at_least_once() {
    let cases = [("", 1, None), ("times = 0", 0, Some(0)), ("at-most = 2", 0, Some(2)), ("at-least = 3", 3, None)];
    for (keys, at_least, at_most) in cases {
        let scenario = described(&format!("[[tests.t.expect]]\ncall = 'a:b/c#d'\n{keys}")).scenario;
        let ExpectationKind::Call { count, .. } = scenario.expect[0].kind else { panic!() };
        assert_eq!(count, Count { at_least, at_most }, "{keys}");
    }
}

#[test]
fn wave_is_exact_only_when_it_is_written_byte_for_byte() {
    let cases = [("'ok(1)'", true), ("'''\nok(1)'''", true), (r#""ok(\u0031)""#, false), ("'ok(${N:-1})'", false)];
    for (written, exact) in cases {
        let text = format!("[[tests.t.mocks]]\ncall = 'a:b/c#d'\nreturns = {written}");
        let wave = described(&text).scenario.mocks.remove(0).returns.unwrap();
        assert_eq!((wave.text.as_str(), wave.exact), ("ok(1)", exact));
        assert_eq!(&text[wave.span.range().unwrap()], if exact { "ok(1)" } else { written });
    }
}

#[test]
fn a_file_means_the_same_however_it_is_saved() {
    let clean = meaning(described(EVERY_KEY));
    for text in [EVERY_KEY.to_owned(), EVERY_KEY.replace('\n', "\r\n"), EVERY_KEY.replace("guests/", r"guests\\")] {
        for text in [format!("\u{feff}{text}"), text] {
            let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
            for bytes in [text.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
                assert_eq!(meaning(described(&decode("envhost.toml", &bytes).unwrap())), clean);
            }
        }
    }
}

#[test]
fn variables_expand_as_in_a_shell() {
    let variables = Variables::from_iter([("A", "a"), ("EMPTY", ""), ("SLY", "${A}")]);
    let cases = [
        ("${A}${A}é", "aaé"),
        ("${EMPTY}", ""),
        ("${EMPTY:-x} ${UNSET:-} ${A:-x}", "x  a"),
        ("${UNSET:-${ALSO:-${A}}}!", "a!"),
        ("${A:-${UNSET}}", "a"),
        ("$${A} $A $$ {A} $", "${A} $A $$ {A} $"),
        ("${UNSET:-redis://h:1/0}", "redis://h:1/0"),
        ("${SLY}", "${A}"),
        ("${replica:-0}", "0"),
    ];
    for (written, expanded) in cases {
        assert_eq!(described_with(&format!("bus = '{written}'"), &variables).bus.unwrap().value, expanded, "{written}");
    }
}

#[test]
fn numbers_and_booleans_can_come_from_variables() {
    let text = "network.loss = '${LOSS}'\n[instances.a]\ncomponent = 'a.wasm'\nreplicas = '${N:-1}'\ndaemon = '${D}'";
    let description = described_with(text, &Variables::from_iter([("LOSS", "0.5"), ("D", "true")]));
    assert!(description.instances.keys().eq(["a-1"]));
    assert_eq!((description.network.loss, description.instances[0].daemon), (0.5, true));
}

#[test]
fn config_takes_numbers_and_booleans_as_text() {
    let description = described("[instances.a]\ncomponent = 'a.wasm'\nconfig = { z = 1_000, v = 1.10, on = true }");
    assert!(description.instances[0].settings.config.values().eq(["1000", "1.10", "true"]));
}

#[test]
fn durations_add_up_and_never_overflow() {
    for (text, millis) in [("0", 0), ("1h 30m", 5_400_000), ("1m1.5s", 61_500), (" 2 ms ", 2), ("1000µs", 1)] {
        assert_eq!(values::duration(text), Ok(Duration::from_millis(millis)));
    }
    for text in ["", "5", "1m 5", "s", "-1s", "5M", "1s, 2s", "18446744073709551615s 1000ms", "60years 60years"] {
        assert!(values::duration(text).is_err(), "{text}");
    }
}

#[test]
fn sizes_are_exact() {
    for (text, bytes) in [("0", 0), ("1.5GiB", 3 << 29), (" 2 mb ", 2_000_000), ("8388607TiB", 8_388_607 << 40)] {
        assert_eq!(values::size(text), Ok(bytes));
    }
    for text in ["", "MiB", "-1", "1.5", "1.2.3MiB", ".5MiB", "1e3", "8388608TiB"] {
        assert!(values::size(text).is_err(), "{text}");
    }
}

#[test]
fn ten_thousand_instances_keep_their_order() {
    let names: Vec<String> = (0..10_000).rev().map(|number| format!("n{number}")).collect();
    let text: String = names.iter().map(|name| format!("[instances.{name}]\ncomponent = 'a.wasm'\n")).collect();
    assert!(described(&text).instances.keys().eq(&names));
}

#[test]
fn build_commands_are_listed_once_with_their_components() {
    let manifest = parse(
        r#"
        services."a:b" = { use = 'lib\b.wasm', build = "make b" }
        instances.a = { component = "${OUT:-out}/a.wasm", build = "make a", replicas = 2, config.x = "${UNSET}" }
        profiles.fast.instances.a.build = "make a FAST=1"
        profiles.prebuilt.instances.a.component = "oci://example.com/a:1"
        tests.t.services."a:b" = { use = "fake.wasm", build = "make fake" }
        "#,
    );
    let commands = manifest.unwrap().build_commands(&Variables::default()).unwrap();
    let listed: Vec<(&str, &Path)> = commands.iter().map(|build| (&*build.command, &*build.component)).collect();
    let expected = [
        ("make b", "lib/b.wasm"),
        ("make a", "out/a.wasm"),
        ("make a FAST=1", "out/a.wasm"),
        ("make fake", "fake.wasm"),
    ];
    assert_eq!(listed, expected.map(|(command, path)| (command, Path::new(path))));
}
