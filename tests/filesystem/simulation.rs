//! The stand-ins for real folders, and their faults.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use super::{Step, assert_steps, instance, snapshot};
use crate::support::Sandbox;

#[test]
fn instances_that_share_a_real_folder_or_part_of_one_share_its_stand_in() {
    let sandbox = Sandbox::new().guest("file-ops").file("data/a/inner/f", "real");
    std::os::unix::fs::symlink("data/a/inner", sandbox.path("alias")).unwrap();
    let outer = [("await a/inner/ready", "ok"), ("cat a/inner/f", "changed"), ("put a/inner/reply x", "ok")];
    let inner = [("put f changed", "ok"), ("put ready x", "ok"), ("await reply", "ok")];
    let alias = [("await reply", "ok"), ("cat f", "changed")];
    let mut instances = [
        instance("outer", r#"use = "dir", path = "data""#, &outer),
        instance("inner", r#"use = "dir", path = "data/a/inner""#, &inner),
        instance("alias", r#"use = "dir", path = "alias""#, &alias),
    ];
    let before = snapshot(&sandbox.path("data"));
    for _ in 0..instances.len() {
        instances.rotate_left(1);
        sandbox.write("envhost.toml", instances.concat());
        let output = sandbox.envhost(&["run", "--simulate"]);
        assert_steps(&output, "outer", &outer);
        assert_steps(&output, "inner", &inner);
        assert_steps(&output, "alias", &alias);
    }
    assert_eq!(snapshot(&sandbox.path("data")), before);
}

#[test]
fn a_folder_cannot_move_into_itself_through_an_inner_mount() {
    let sandbox = Sandbox::new().guest("file-ops").folder("data/a/b/inner");
    let steps = [("mv 1:a 0:a", "invalid")];
    let binding = r#"use = "dir", mounts = [{ path = "data/a/b/inner", at = "/inner" }, { path = "data" }]"#;
    assert_steps(&sandbox.manifest(instance("ops", binding, &steps)).envhost(&["run", "--simulate"]), "ops", &steps);
}

#[test]
fn the_order_times_inodes_and_link_counts_of_the_host_stay_hidden() {
    let steps =
        ["order 0", "details .", "details a", "details q", "details sub", "details sub/f"].map(|step| (step, ""));
    let run = |names: [&str; 4], age: u64| {
        let sandbox =
            Sandbox::new().guest("file-ops").manifest(instance("ops", r#"use = "dir", path = "data""#, &steps));
        for name in names {
            sandbox.write(&format!("data/{name}"), "same");
            let file = std::fs::File::open(sandbox.path(&format!("data/{name}"))).unwrap();
            file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(age)).unwrap();
        }
        std::fs::hard_link(sandbox.path(&format!("data/{}", names[0])), sandbox.path("elsewhere")).unwrap();
        [sandbox.envhost(&["run", "--simulate"]), sandbox.envhost(&["run"])]
            .map(|run| run.assert_success().stdout.clone())
    };
    let [simulated, real] = run(["a", "m", "q", "sub/f"], 1_000_000);
    let [other_simulated, other_real] = run(["sub/f", "q", "m", "a"], 2_000_000);
    assert_eq!(simulated, other_simulated);
    assert!(simulated.contains("order 0 -> a m q sub/\n"), "{simulated}");
    assert_ne!(real, other_real);
}

/// A test in which `fault` strikes the instance `ops` from 1 s to 2 s.
fn with_fault(fault: &str, steps: &[Step<'_>]) -> Sandbox {
    let test = format!(r#"tests.fault.faults = [{{ at = "1s", for = "1s", {fault} = "ops" }}]"#);
    let manifest = test + "\n" + &instance("ops", r#"use = "dir", path = "data""#, steps);
    Sandbox::new().guest("file-ops").folder("data").manifest(manifest)
}

#[test]
fn a_crash_keeps_what_was_synced_and_the_seed_decides_the_rest() {
    let steps = ["open 1 log rwc", "read 1 0 99", "append 1 S 1", "sync 1", "append 1 uu 1", "sleep 5000"];
    let sandbox = with_fault("crash", &steps.map(|step| (step, "")));
    let after_restart = |seed: u32| {
        let output = sandbox.envhost(&["test", "--show-output", "--seed", &seed.to_string()]);
        let (_, last_read) = output.assert_success().stdout.rsplit_once("read 1 0 99 -> ").unwrap();
        last_read.lines().next().unwrap().to_owned()
    };
    assert_eq!((0..20).map(after_restart).collect::<BTreeSet<_>>(), ["S", "Su", "Suu"].map(str::to_owned).into());
    assert_eq!(snapshot(&sandbox.path("data")), [""; 0]);
}

#[test]
fn a_disk_is_full_for_as_long_as_its_fault_lasts() {
    let steps = [
        ("put before x", "ok"),
        ("sleep 1500", "ok"),
        ("put during x", "insufficient-space"),
        ("sleep 1000", "ok"),
        ("put after x", "ok"),
    ];
    let output = with_fault("disk-full", &steps).envhost(&["test", "--show-output"]);
    for (command, result) in steps {
        output.assert_success().assert_stdout(&format!("{command} -> {result}"));
    }
}
