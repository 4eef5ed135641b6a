//! How quickly programs start, and how many can live at once.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::{Duration, Instant};

use crate::measure::{Background, Bench, best, row, seconds, succeed};

pub fn warm(bench: &Bench) {
    bench.guest("bench-sleep");
    let args = ["run", "bench-sleep.wasm", "0"];
    let [ours, theirs] = [bench.envhost(&args), bench.peer("wasmtime", &args)]
        .map(|mut command| 1e3 * best(30, || drop(succeed(&mut command))));
    row("Warm start of one small program", " ms", ours, Some(("wasmtime", theirs)));

    // Instances start in order, so all have started when the last one speaks.
    let until_last_speaks = |_| {
        let started = Instant::now();
        let mut game = Background(
            bench.envhost(&["run", &bench.example("game")]).stdout(Stdio::piped()).spawn().expect("envhost starts"),
        );
        let mut lines = BufReader::new(game.0.stdout.take().expect("it is piped")).lines().map_while(Result::ok);
        assert!(lines.any(|line| line.starts_with("client-2")), "the game ended early");
        started.elapsed().as_secs_f64()
    };
    row(
        "The game, until its last instance first prints",
        " ms",
        1e3 * (0..4).map(until_last_speaks).fold(f64::INFINITY, f64::min),
        None,
    );
    if bench
        .example("polyglot")
        .strip_suffix("envhost.toml")
        .is_some_and(|folder| std::path::Path::new(folder).join("build").exists())
    {
        row(
            "The system in five languages, start to end",
            " ms",
            1e3 * seconds(bench.envhost(&["run", &bench.example("polyglot")])),
            None,
        );
    }
}

pub fn live_instances(bench: &Bench) {
    const COUNT: u32 = 5000;
    bench.guest("bench-sleep");
    let peak_kib = |count: u32| {
        bench.write(
            "envhost.toml",
            format!("instances.sleeper = {{ component = 'bench-sleep.wasm', replicas = {count}, args = ['40'] }}"),
        );
        let mut run = Background::start(bench.envhost(&["run"]));
        let mut peak = 0.0;
        loop {
            if let Some(status) = run.0.try_wait().expect("it is our child") {
                assert!(status.success(), "{count} instances could not live at once");
                return peak;
            }
            let status = std::fs::read_to_string(format!("/proc/{}/status", run.0.id())).unwrap_or_default();
            peak = status
                .lines()
                .find_map(|line| line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse().ok())
                .unwrap_or(peak);
            std::thread::sleep(Duration::from_millis(100));
        }
    };
    succeed(&mut bench.envhost(&["run", "bench-sleep.wasm", "0"]));
    row(
        "Memory for each of 5,000 live instances, the guest's own included",
        " KiB",
        (peak_kib(COUNT) - peak_kib(1)) / f64::from(COUNT),
        None,
    );
}

pub fn many_tests(bench: &Bench) {
    bench.guest("bench-sleep");
    let test = |index| {
        format!(
            "tests.t{index}.mocks = [{{ call = 'wasi:clocks/monotonic-clock#subscribe-duration', delay = '{index}ms' }}]\n"
        )
    };
    let tests: String = (1..=1000).map(test).collect();
    bench.write(
        "envhost.toml",
        format!("instances.sleeper = {{ component = 'bench-sleep.wasm', args = ['1'] }}\n{tests}"),
    );
    row("1,000 small tests, each with a mock of its own", " ms", 1e3 * seconds(bench.envhost(&["test"])), None);
}
