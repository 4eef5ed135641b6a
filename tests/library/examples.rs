//! The examples, tested from Rust as their manifests test them.

use std::time::{Duration, SystemTime};

use envhost::wasmtime::component::Val;
use envhost::{Provider, System};

use super::host;
use crate::support::Sandbox;

const UNLINK: &str = "wasi:filesystem/types#descriptor.unlink-file-at";

#[test]
fn the_cleaner_deletes_nothing_when_any_one_of_its_calls_fails() {
    let (sandbox, host) = (Sandbox::example("cleaner"), host());
    let mut healthy = System::load(sandbox.path("envhost.toml")).unwrap();
    healthy.spy(UNLINK);
    assert_eq!(host.simulate(&healthy, 0).unwrap().assert_success().calls(UNLINK).len(), 2);

    for function in
        ["env#match-files", "env#open-metadata", "env#metadata-reader.next", "quota#acquire", "env#delete-files"]
    {
        let mut system = healthy.clone();
        system.mock(&format!("cleaner:table/{function}")).returns(r#"err("out of order")"#);
        let report = host.simulate(&system, 0).unwrap();
        assert_eq!((report.exit_code("cleaner"), report.calls(UNLINK)), (Some(1), Vec::new()), "{function}:\n{report}");
        assert!(report.stderr("cleaner").concat().contains("out of order"), "{function}:\n{report}");
    }
}

#[test]
fn the_job_closes_february_on_a_leap_day_and_not_the_day_before() {
    let (sandbox, host) = (Sandbox::example("job"), host());
    let manifest = sandbox.path("envhost.toml");
    host.simulate(&System::load_test(&manifest, "a-leap-day-ends-february").unwrap(), 0).unwrap().assert_success();

    let mut system = System::new();
    let environment = system.environment("empty").extends("null");
    environment.bind("wasi:logging", Provider::named("console")).unwrap();
    system.add("job", sandbox.path("build/app.wasm")).unwrap().environment("empty").args(["billing.example.com"]);
    system
        .replace("envhost:ids", Provider::closure(|_| Ok(Some(Val::String("id-1".into())))))
        .unwrap()
        .spy("envhost:ids/ids#uuid");
    let leap_day = SystemTime::UNIX_EPOCH + Duration::from_secs(1_709_208_000);

    let report = host.simulate(system.start_time(leap_day - Duration::from_secs(86_400)), 0).unwrap();
    assert_eq!(report.assert_success().stderr("job"), ["INFO job: 2024-02-28 does not end a month"]);
    // There is no network, so on the leap day it takes an ID and then fails to post.
    let report = host.simulate(system.start_time(leap_day), 0).unwrap();
    assert_eq!((report.exit_code("job"), report.calls("envhost:ids/ids#uuid").len()), (Some(1), 1), "{report}");
}
