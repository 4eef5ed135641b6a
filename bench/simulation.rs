//! The simulator, against turmoil and madsim.

use crate::measure::{Bench, race, row, seconds, succeed};

pub fn bounce(bench: &Bench) {
    bench.guest("bench-ping");
    bench.guest("bench-pong");
    for (pairs, rounds) in [(1, 1_000_000), (100, 10_000), (1000, 1000)] {
        let manifest = format!(
            "instances.pong = {{ component = 'bench-pong.wasm', replicas = {pairs} }}
            instances.ping = {{ component = 'bench-ping.wasm', replicas = {pairs}, args = ['pong-${{replica}}', '{rounds}'] }}"
        );
        bench.write("envhost.toml", manifest);
        let rate = |time: f64| f64::from(pairs * rounds) / time;
        let (count, rounds) = (pairs.to_string(), rounds.to_string());
        let ours = bench.envhost(&["run", "--simulate"]);
        let madsim = bench.peer("madsim-peer", &["bounce", &count, &rounds]);
        let work = format!("Simulated round trips, {count} pair{}", if pairs == 1 { "" } else { "s" });
        if pairs == 1 {
            let [ours, turmoil, madsim] =
                race(5, [ours, bench.peer("turmoil-peer", &[&count, &rounds]), madsim]).map(rate);
            row(&work, "/s", ours, Some(("turmoil", turmoil)));
            row(&work, "/s", ours, Some(("madsim", madsim)));
        } else {
            let [ours, madsim] = race(if pairs == 1000 { 3 } else { 5 }, [ours, madsim]).map(rate);
            row(&work, "/s", ours, Some(("madsim", madsim)));
        }
    }
}

pub fn sleep(bench: &Bench) {
    bench.guest("bench-sleep");
    bench.write(
        "envhost.toml",
        "instances.sleeper = { component = 'bench-sleep.wasm', replicas = 5, args = ['500000'] }",
    );
    let commands = [bench.envhost(&["run", "--simulate"]), bench.peer("madsim-peer", &["sleep", "5", "500000"])];
    let [ours, theirs] = race(5, commands).map(|time| 50_000.0 / time);
    row("5 instances that sleep 100 ms in a loop", "× real time", ours, Some(("madsim", theirs)));

    // The game is made long enough for its start not to count, and its length is that of a shorter real run, scaled.
    let game = |zones: u32, flags: &[&str]| {
        let mut command = bench.envhost(&[&["run", &bench.example("game")], flags].concat());
        command.env("GAME_ZONES", zones.to_string());
        command
    };
    let a_zone = (seconds(game(6, &[])) - seconds(game(2, &[]))) / 4.0;
    row("The game, 2,000 zones long", "× real time", a_zone * 2000.0 / seconds(game(2000, &["--simulate"])), None);
}

pub fn seeds(bench: &Bench) {
    let manifest = bench.example("replicated");
    let sweep = |seeds: &str, jobs| {
        bench.envhost(&[
            "test",
            &manifest,
            "--filter",
            "no-acknowledged-write-is-lost",
            "--seeds",
            seeds,
            "--jobs",
            jobs,
        ])
    };
    succeed(&mut sweep("1", "1"));
    let [one, two] = race(5, ["1", "2"].map(|jobs| sweep("2000", jobs))).map(|time| 2000.0 / time);
    row("Seeds of the replicated store, on 2 cores", "/s", two, Some(("1 core", one)));
}
