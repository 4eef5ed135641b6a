//! How quickly programs start, and how many can live at once.

use std::path::Path;
use std::time::Duration;

use crate::measure::{Background, Bench, best, race, row, seconds, succeed};

pub fn warm(bench: &Bench) {
    bench.guest("bench-sleep");
    let args = ["run", "bench-sleep.wasm", "0"];
    // How a program's file was written decides how many page faults its start takes, so both are fresh copies.
    let copies = [bench.envhost(&[]), bench.peer("wasmtime", &[])].map(|original| {
        let original = Path::new(original.get_program());
        let copy = bench.path("copy").with_extension(original.file_name().expect("a program has a name"));
        std::fs::copy(original, &copy).expect("the temporary folder is writable");
        bench.command(copy, &args)
    });
    let [ours, theirs] = race(100, copies).map(|time| 1e3 * time);
    row("Warm start of one small program", " ms", ours, Some(("wasmtime", theirs)));

    // A client that is given no number of zones ends at once, so this is all five starting and stopping.
    let mut game = bench.envhost(&["run", &bench.example("game")]);
    game.env("GAME_ZONES", "none");
    let start = || {
        assert!(String::from_utf8_lossy(&game.output().expect("envhost starts").stderr).contains("`client-2` exited"))
    };
    row("The game's five instances, started and stopped", " ms", 1e3 * best(10, start), None);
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
