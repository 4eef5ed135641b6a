//! `memory` answers as the kernel does behind `dir`.

use std::collections::BTreeSet;
use std::os::unix::fs::symlink;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{instance, snapshot};
use crate::support::Sandbox;

const SEEDS: u64 = 60;
const COMMANDS_A_SEED: usize = 500;

/// Draws commands for `file-ops` from so few names that they often meet. Slot 1 is the seed's own folder.
struct Script(ChaCha8Rng);

impl Script {
    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices.choose(&mut self.0).unwrap()
    }

    fn relative(&mut self) -> String {
        let names: Vec<String> = (0..*[1, 1, 1, 1, 2, 2, 3].choose(&mut self.0).unwrap())
            .map(|_| match self.0.random_range(0..100) {
                0..5 => "..".to_owned(),
                5..9 => ".".to_owned(),
                9 => "n".repeat(256),
                _ => self.pick(&["a", "b", "c", "d"]).to_owned(),
            })
            .collect();
        match self.0.random_range(0..100) {
            0 => String::new(),
            1 => names.join("//"),
            2..9 => names.join("/") + "/",
            _ => names.join("/"),
        }
    }

    fn path(&mut self) -> String {
        format!("{}:{}", self.pick(&["1", "1", "1", "1", "1", "2", "3"]), self.relative())
    }

    fn offset(&mut self) -> u64 {
        [0, 0, 0, 100, 65_500, 131_000].choose(&mut self.0).unwrap() + self.0.random_range(0..80)
    }

    fn command(&mut self) -> String {
        let (slot, follow, text) =
            (self.pick(&["2", "3", "4"]), self.pick(&["f", "-"]), self.pick(&["x", "yz", "123"]));
        let times = self.pick(&["1", "7", "50", "30000"]);
        match self.0.random_range(0..28) {
            0..5 => {
                let flags =
                    self.pick(&["r", "rw", "rw", "w", "rwc", "rwc", "wcx", "rwt", "rwct", "rd", "rd", "wd", "cd"]);
                format!("open {slot} {} {flags}{follow}", self.path())
            }
            5 => format!("put {} {text}", self.path()),
            6 => format!("cat {}", self.path()),
            7 => format!("write {slot} {} {text} {times}", self.offset()),
            8 => format!("pwrite {slot} {} {text}", self.offset()),
            9 => format!("append {slot} {text} {times}"),
            10 | 11 => format!("read {slot} {} {}", self.offset(), self.offset()),
            12 => format!("size {slot} {}", self.offset()),
            13 => format!("fstat {slot}"),
            14 => format!("stat {} {follow}", self.path()),
            15 => format!("list {}", self.pick(&["1", "2", "3"])),
            16 | 17 => format!("mkdir {}", self.path()),
            18 => format!("rmdir {}", self.path()),
            19 | 20 => format!("rm {}", self.path()),
            21 | 22 => format!("mv {} {}", self.path(), self.path()),
            23 => format!("ln {} {}", self.path(), self.path()),
            24 => format!("symlink {} {}", self.relative(), self.path()),
            25 => format!("readlink {}", self.path()),
            26 => format!("touch {} {} {follow}", self.path(), self.0.random_range(1..1000)),
            _ => format!("same {slot} {}", self.pick(&["1", "2", "3"])),
        }
    }
}

#[test]
fn random_operations_give_equal_results_on_dir_on_memory_and_in_a_simulation() {
    let mut sandbox = Sandbox::new().guest("file-ops");
    let mut input = String::new();
    for seed in 0..SEEDS {
        sandbox = sandbox.folder(&format!("data/{seed}"));
        if seed % 2 == 1 {
            sandbox.write(&format!("data/{seed}/a/b"), "real");
            sandbox.write(&format!("data/{seed}/b"), "0123456789".repeat(10_000));
            symlink("../b", sandbox.path(&format!("data/{seed}/a/c"))).unwrap();
        }
        input += &format!("open 1 {seed} rd\nclose 2\nclose 3\nclose 4\n");
        let mut script = Script(ChaCha8Rng::seed_from_u64(seed));
        input.extend((0..COMMANDS_A_SEED).map(|_| script.command() + "\n"));
    }
    sandbox.write("script/commands", &input);
    let run = |provider: &str, args: &[&str]| {
        let binding =
            format!(r#"use = "{provider}", mounts = [{{ path = "data" }}, {{ path = "script", at = "/script" }}]"#);
        sandbox.write("envhost.toml", instance("ops", &binding, &[]));
        sandbox.envhost(args)
    };

    let before = snapshot(&sandbox.path("data"));
    let copies = [run("memory", &["run"]), run("dir", &["run", "--simulate"])];
    assert_eq!(snapshot(&sandbox.path("data")), before);
    let real = run("dir", &["run"]);
    let expected = real.assert_success().lines("ops");
    assert_eq!(expected.len(), input.lines().count());
    for copy in copies {
        let lines = copy.assert_success().lines("ops");
        if let Some(first) = (0..expected.len()).find(|&index| lines.get(index) != expected.get(index)) {
            let history = expected[first - first % (COMMANDS_A_SEED + 4)..=first].join("\n");
            panic!("on dir:\n{history}\nbut in memory the last is:\n{:?}", lines.get(first));
        }
    }

    let results: BTreeSet<&str> = expected.iter().filter_map(|line| Some(line.split_once(" -> ")?.1)).collect();
    let codes = "ok bad-descriptor busy exist invalid is-directory loop name-too-long no-entry not-directory not-empty";
    assert_eq!(codes.split(' ').find(|code| !results.contains(code)), None, "the script never met this result");
}

#[test]
fn a_program_with_plain_std_fs_works_as_a_component_and_as_a_module() {
    let sandbox = Sandbox::new().guest("file-load").guest_p1("file-load").folder("data");
    for component in ["file-load.wasm", "file-load.p1.wasm"] {
        for binding in [r#"{ use = "dir", path = "data" }"#, r#""memory""#] {
            let manifest = format!("services.\"wasi:filesystem\" = {binding}\ninstances.a.component = \"{component}\"");
            sandbox.write("envhost.toml", manifest);
            sandbox.envhost(&["run"]).assert_success().assert_stdout("64 KiB blocks");
        }
    }
}
