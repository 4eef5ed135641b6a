//! The Rust library, as a `#[test]` or an embedder uses it.

mod examples;
mod service;
mod typed;

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use envhost::wasmtime::component::{HasSelf, Val};
use envhost::{Host, Provider, System};

use crate::support::Sandbox;

envhost::wasmtime::component::bindgen!({
    path: "wit/envhost/ids.wit",
    world: "test:link/host",
    inline: "package test:link@1.2.0;
        interface counter {
          variant refusal { missing, access-denied }
          next: func() -> u32;
          slowly: func(milliseconds: u64) -> u32;
          read: func(key: string) -> result<string, refusal>;
          crash: func();
        }
        interface wrong { next: func() -> string; }
        world host { import counter; import wrong; }",
    wasmtime_crate: envhost::wasmtime,
});

const COUNTER: &str = "test:link/counter";

fn host() -> Host {
    Host::with_cache(Some(&std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("library-cache")))
}

/// Instances `a` and `b` of `link-user`, for which everything but the counter is null. `b` acts 10 ms later.
fn pair(counter: Provider, steps: &[&str]) -> (Sandbox, System) {
    let sandbox = Sandbox::new().guest("link-user").guest("link-provider");
    let mut system = System::new();
    system.root().bind("test:link", Provider::named("null")).unwrap();
    system.environment("users").bind(COUNTER, counter).unwrap();
    system.add("a", sandbox.path("link-user.wasm")).unwrap().environment("users").args(steps.iter().copied());
    system.add("b", sandbox.path("link-user.wasm")).unwrap().environment("users").args([&["sleep=10"], steps].concat());
    (sandbox, system)
}

fn counting_closure() -> Provider {
    let mut count = 0;
    Provider::closure(move |call| {
        count += 1;
        Ok((call.function == "next").then_some(Val::U32(count)))
    })
}

#[test]
fn a_closure_is_cloned_for_each_instance_unless_it_is_shared_and_for_each_run() {
    let host = host();
    for (provider, of_b) in [(counting_closure(), ["1", "2"]), (counting_closure().shared(), ["3", "4"])] {
        let (_sandbox, system) = pair(provider, &["next", "next"]);
        for _ in 0..2 {
            let report = host.simulate(&system, 0).unwrap();
            assert_eq!([report.assert_success().stdout("a"), report.stdout("b")], [["1", "2"], of_b]);
        }
    }
}

#[test]
fn a_closure_that_fails_or_returns_the_wrong_type_traps_its_caller() {
    let (_sandbox, system) = pair(
        Provider::closure(|call| {
            if call.instance == "a" { anyhow::bail!("no numbers today") } else { Ok(Some(Val::Bool(true))) }
        }),
        &["next"],
    );
    let report = host().run(&system).unwrap();
    assert_eq!((report.succeeded(), report.exit_code("a")), (false, Some(1)));
    let text = report.to_string();
    assert!(
        text.contains("`a` failed: no numbers today") && text.contains("expected `u32`, found Bool(true)"),
        "{text}"
    );
}

#[test]
fn a_closure_makes_streams_and_futures_and_a_spy_sees_a_cancelled_call() {
    let sandbox = Sandbox::new().guest("link-flow-user").guest("link-flows");
    let flows = Provider::closure(|call| {
        let words = Val::List(vec![Val::String("made".into()), Val::String("up".into())]);
        Ok(match (call.function, call.args) {
            ("words", _) => Some(Val::Tuple(vec![words, Val::Result(Ok(Some(Box::new(Val::U32(2)))))])),
            ("pass", [Val::String(name)]) if name == "future" => Some(Val::U32(8)),
            _ => None,
        })
    });
    let mut system = System::new();
    system.root().bind("test:link/flows", flows).unwrap();
    system.root().bind("test:link/jobs", Provider::component(sandbox.path("link-flows.wasm"))).unwrap();
    system.add("a", sandbox.path("link-flow-user.wasm")).unwrap().args(["words", "pass", "cancel-work"]);
    system.spy("test:link/jobs#job.work");
    let report = host().simulate(&system, 0).unwrap();
    assert_eq!(report.assert_success().stdout("a"), [r#"Some("made") ["up"] Ok(2)"#, "passed 8", "None"]);
    assert_eq!(report.calls("test:link/jobs#job.work")[0].result, Err("the call was cancelled".to_owned()));
}

struct Counter {
    owner: String,
    count: Arc<AtomicU32>,
}

impl test::link::counter::Host for Counter {
    fn next(&mut self) -> u32 {
        self.count.fetch_add(1, SeqCst) + 1
    }

    fn slowly(&mut self, _: u64) -> u32 {
        0
    }

    fn read(&mut self, key: String) -> Result<String, test::link::counter::Refusal> {
        Ok(format!("{key} of {}", self.owner))
    }

    fn crash(&mut self) {
        panic!("a provider's own assertion");
    }
}

impl test::link::wrong::Host for Counter {
    fn next(&mut self) -> String {
        self.owner.clone()
    }
}

fn maker(count: &Arc<AtomicU32>) -> impl Fn(&str) -> Counter + use<> {
    let count = count.clone();
    move |owner| Counter { owner: owner.to_owned(), count: count.clone() }
}

fn typed_counter(count: &Arc<AtomicU32>) -> Provider {
    Provider::typed(maker(count), test::link::counter::add_to_linker_instance::<_, HasSelf<Counter>>)
}

#[test]
fn a_typed_provider_is_made_for_each_instance_and_can_be_mocked_and_spied_on() {
    let count = Arc::default();
    let (_sandbox, mut system) = pair(typed_counter(&count), &["read=name", "next"]);
    system.spy("test:link/counter#read").mock("test:link/counter#next").times(1).returns("50");
    let report = host().simulate(&system, 0).unwrap();
    assert_eq!(
        [report.assert_success().stdout("a"), report.stdout("b")],
        [[r#"Ok("name of a")"#, "50"], [r#"Ok("name of b")"#, "1"]]
    );
    let calls: Vec<_> = report
        .calls("test:link/counter#read")
        .into_iter()
        .map(|call| format!("{} {} {}", call.instance, call.args, call.result.unwrap()))
        .collect();
    assert_eq!(calls, [r#"a ("name") ok("name of a")"#, r#"b ("name") ok("name of b")"#]);
    assert_eq!(count.load(SeqCst), 1);
}

#[test]
fn a_typed_provider_of_another_interface_is_refused_by_name() {
    let wrong =
        Provider::typed(maker(&Arc::default()), test::link::wrong::add_to_linker_instance::<_, HasSelf<Counter>>);
    let (_sandbox, system) = pair(wrong, &[]);
    let problems = host().run(&system).unwrap_err().to_string();
    assert!(problems.contains("does not fit") && problems.contains("`test:link/counter@1.2.0`"), "{problems}");
}

#[test]
fn a_panic_in_a_rust_provider_reaches_the_test() {
    let (_sandbox, system) = pair(typed_counter(&Arc::default()), &["crash"]);
    let host = host();
    for run in [&(|| host.run(&system)) as &dyn Fn() -> _, &|| host.simulate(&system, 0)] {
        let panic = std::panic::catch_unwind(std::panic::AssertUnwindSafe(run)).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&"a provider's own assertion"));
    }
}

#[test]
fn the_determinism_check_catches_state_that_outlives_a_run() {
    let (_sandbox, steady) = pair(counting_closure(), &["next"]);
    host().check_determinism(&steady, 1).unwrap().assert_success();
    let (_sandbox, canary) = pair(typed_counter(&Arc::default()), &["next"]);
    let report = host().check_determinism(&canary, 1).unwrap();
    assert!(!report.succeeded() && report.to_string().contains("next"), "{report}");
}

#[test]
fn binding_twice_is_an_error_and_binding_again_in_a_child_is_not() {
    let (_sandbox, mut system) = pair(Provider::named("null"), &["next"]);
    let twice = system.environment("users").bind(COUNTER, Provider::named("deny")).err().unwrap();
    assert!(twice.to_string().contains("`test:link/counter` is bound twice in `users`"), "{twice}");
    system.instance("b").unwrap().bind(COUNTER, counting_closure()).unwrap();
    let report = host().run(&system).unwrap();
    assert_eq!([report.stdout("a"), report.stdout("b")], [["0"], ["1"]]);
}

#[test]
fn two_hosts_and_two_runs_in_one_process_share_nothing() {
    let (sandbox, mut system) = pair(Provider::named("null"), &["next"]);
    system.replace(COUNTER, Provider::component(sandbox.path("link-provider.wasm")).shared()).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                let report = host().simulate(&system, 0).unwrap();
                assert_eq!([report.stdout("a"), report.stdout("b")], [["1"], ["2"]]);
            });
        }
    });
}

#[tokio::test]
async fn a_session_calls_exports_and_passes_handles_back_even_from_an_async_test() {
    let sandbox = Sandbox::new().guest("link-provider");
    let mut system = System::new();
    system.add("p", sandbox.path("link-provider.wasm")).unwrap();
    let text = |text: &str| Val::String(text.to_owned());
    for mut session in [host().start(&system).unwrap(), host().start_simulated(&system, 0).unwrap()] {
        let mut call = |function: &str, args: &[Val]| {
            session.call("p", &format!("test:link#{function}"), args).map_err(|error| format!("{error:#}"))
        };
        assert_eq!(call("thing.new", &[text("a")]), Ok(Some(text("thing#1"))));
        assert_eq!(call("thing.new", &[text("b")]), Ok(Some(text("thing#2"))));
        assert_eq!(call("thing.merge", &[text("thing#2"), text("thing#1")]), Ok(Some(text("thing#3"))));
        assert_eq!(call("thing.name", &[text("thing#3")]), Ok(Some(text("b+a"))));
        assert!(call("thing.name", &[text("thing#1")]).unwrap_err().contains("given away"));
        assert!(call("slowly", &[Val::U8(1)]).unwrap_err().contains("expected `u64`"));
        let shape = [Val::S8(-1), Val::Variant("line".into(), Some(Box::new(Val::Float32(1.5)))), Val::Float64(2.0)];
        assert_eq!(call("echo-shape", &shape), Ok(Some(Val::Tuple(shape.to_vec()))));
        assert!(call("crash", &[]).unwrap_err().contains("it failed"));
        assert!(call("next", &[]).unwrap_err().contains("an earlier call"));
        assert!(!session.stop().succeeded());
    }
}

#[test]
fn in_a_simulated_session_time_passes_only_during_calls() {
    let sandbox = Sandbox::new().guest("link-provider");
    let mut system = System::new();
    system.timeout(Duration::MAX).add("p", sandbox.path("link-provider.wasm")).unwrap();
    let mut session = host().start_simulated(&system, 0).unwrap();
    assert_eq!(session.call("p", "test:link/counter#slowly", &[Val::U64(86_400_000)]).unwrap(), Some(Val::U32(1)));
    assert_eq!(session.stop().assert_success().elapsed().as_secs(), 86_400);
}
