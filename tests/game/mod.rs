//! The example game, and the other examples in guests/.

mod examples;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::Shutdown;

use crate::support::{Output, Sandbox, Signal, connect, free_port};

#[track_caller]
fn assert_played_to_the_end(output: &Output) {
    output.assert_success();
    output.assert_lines(
        "client-1",
        &[
            "logged in as player-1",
            "entered zone Meadow",
            "found 1 gold, and the purse holds 1",
            "entered zone Caves",
            "found 2 gold, and the purse holds 3",
            "the journey is over",
        ],
    );
    output.assert_lines(
        "client-2",
        &[
            "logged in as player-2",
            "entered zone Caves",
            "found 2 gold, and the purse holds 2",
            "entered zone Meadow",
            "found 1 gold, and the purse holds 3",
            "the journey is over",
        ],
    );
    // A zone learns a player's name from the shared accounts, and the title through its database's network.
    for zone in ["zone1", "zone2"] {
        for arrival in ["player-1 the Ranger arrives", "player-2 the Bard arrives"] {
            assert!(output.lines(zone).contains(&arrival), "{zone} should say {arrival:?}\n{output}");
        }
    }
}

/// The most gold that each client saw in its purse, the smaller first.
fn fullest_purses(output: &Output) -> [u32; 2] {
    let mut purses = ["client-1", "client-2"].map(|client| {
        let amounts = output.lines(client).into_iter().filter_map(|line| line.split_once("purse holds "));
        amounts.map(|(_, amount)| amount.parse().unwrap()).max().unwrap_or(0)
    });
    purses.sort();
    purses
}

#[test]
fn the_game_plays_to_its_end() {
    assert_played_to_the_end(&Sandbox::example("game").envhost(&["run"]));
}

#[test]
fn the_game_plays_to_its_end_in_a_simulation_at_any_latency() {
    let game = Sandbox::example("game");
    assert_played_to_the_end(&game.envhost(&["run", "--simulate"]));

    game.write("envhost.toml", game.read("envhost.toml") + "\n[network]\nlatency = \"0ms..2s\"\n");
    for seed in 1..=5 {
        assert_played_to_the_end(&game.envhost(&["run", "--seed", &seed.to_string()]));
    }
}

#[test]
fn two_clients_have_separate_purses_until_the_binding_is_shared() {
    let game = Sandbox::example("game");
    assert_eq!(fullest_purses(game.envhost(&["run"]).assert_success()), [3, 3]);

    game.write("envhost.toml", game.read("envhost.toml").replace("shared = false", "shared = true"));
    let [earlier, last] = fullest_purses(game.envhost(&["run"]).assert_success());
    assert!(earlier < 6 && last == 6, "one purse should end with all 6 gold, but they held {earlier} and {last}");
}

#[test]
fn a_real_client_logs_in_to_the_exposed_game() {
    let game = Sandbox::example("game");
    let port = free_port();
    let mut run = game.command(&["run", "--profile", "exposed"]).env("GAME_PORT", port.to_string()).spawn();
    run.wait_for("listening on port 7000");

    let mut visitor = BufReader::new(connect(port));
    let mut ask = |line: &str| {
        visitor.get_mut().write_all(line.as_bytes()).unwrap();
        let mut reply = String::new();
        visitor.read_line(&mut reply).unwrap();
        reply
    };
    assert_eq!(ask("hello\n"), "refused say `login PLAYER` or `get KEY`\n");
    assert_eq!(ask("get alice/title\r\n"), "value the Visitor\n");
    assert_eq!(ask("login bob\n"), "refused nobody here is called bob\n");

    // As `echo login alice | nc -N` does, close the sending half before the answer comes.
    let mut alice = connect(port);
    alice.write_all(b"login alice\n").unwrap();
    alice.shutdown(Shutdown::Write).unwrap();
    let mut reply = String::new();
    alice.read_to_string(&mut reply).unwrap();
    assert!(reply.starts_with("welcome zone1:7000 "), "{reply:?}");

    run.wait_for("alice logged in");
    run.signal(Signal::INT);
    run.finish().assert_success();
}
