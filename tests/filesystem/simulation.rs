//! The stand-ins for real folders.

use std::time::{Duration, SystemTime};

use super::{assert_steps, instance, snapshot};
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
