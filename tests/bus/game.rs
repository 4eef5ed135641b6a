//! The game's `split` profile.

use super::splits::without_contact;
use super::stop;
use crate::support::{Output, Sandbox, Server, free_port};

#[track_caller]
fn assert_journeys_end(output: &Output) {
    for (client, last_find) in [("client-1", 2), ("client-2", 1)] {
        let ending = [&format!("found {last_find} gold, and the purse holds 3"), "the journey is over"];
        assert!(output.assert_success().lines(client).ends_with(&ending), "{output}");
    }
}

#[test]
fn the_game_plays_to_its_end_across_three_processes() {
    let (game, nats) = (Sandbox::example("game"), Server::nats());
    let ports = ["GAME_PORT", "GAME_ZONE1_PORT", "GAME_ZONE2_PORT"].map(|name| (name, free_port().to_string()));
    let start = |only: &[&str]| {
        let command = game.command(&[&["run", "--profile", "split", "--only"], only].concat());
        ports.iter().fold(command.env("NATS_URL", nats.url()), |command, (name, port)| command.env(name, port)).spawn()
    };
    let [clients, zones, login] = [&["client"][..], &["zone1", "zone2"], &["login", "accounts"]].map(start);
    assert_journeys_end(&clients.finish());
    // A zone learns a player's name over the bus, and the title through the login server's exposed port.
    let zones = stop(zones);
    for zone in ["zone1", "zone2"] {
        assert!(zones.lines(zone).contains(&"player-1 the Ranger arrives"), "{zones}");
    }
    stop(login).assert_stdout("player-2 logged in").assert_absent("arrives");
}

#[test]
fn the_same_profile_is_simulated_in_one_process() {
    without_contact(|bus| {
        let game = Sandbox::example("game");
        assert_journeys_end(&game.command(&["run", "--profile", "split", "--simulate"]).env("NATS_URL", bus).output());
    });
}
