//! A guest stays inside its mounts, changes no read-only one, and holds no more than its limit.

use std::os::unix::fs::symlink;
use std::process::Command;

use super::{Step, assert_steps, check, instance, snapshot};
use crate::support::Sandbox;

const PROVIDERS: [&str; 2] = ["memory", "dir"];

/// `tree/data` is to be mounted. Beside it lies `tree/outside`, to which its links lead.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new().guest("file-ops").folder("tree/data/sub").folder("tree/outside/empty");
    let sandbox = sandbox.file("tree/data/file", "inside").file("tree/outside/secret", "outside");
    symlink("../outside", sandbox.path("tree/data/relative")).unwrap();
    symlink(sandbox.path("tree/outside"), sandbox.path("tree/data/absolute")).unwrap();
    symlink("../outside/secret", sandbox.path("tree/data/to-secret")).unwrap();
    symlink("../outside/new", sandbox.path("tree/data/dangling")).unwrap();
    sandbox
}

fn all<'a>(commands: &'a [impl AsRef<str>], result: &'a str) -> Vec<Step<'a>> {
    commands.iter().map(|command| (command.as_ref(), result)).collect()
}

#[test]
fn no_path_leads_out_of_a_mount() {
    let sandbox = sandbox();
    let absolute = sandbox.path("tree/outside").display().to_string();
    let through = "cat @/secret,put @/new x,open 5 @/ rd,open 5 @/. r,stat @/secret -,stat @/ -,stat @/. -,\
        touch @/secret 5 -,touch @/ 5 -,touch @ 5 f,readlink @/,mkdir @/new,rmdir @/empty,rmdir @/,rm @/secret,\
        mv @/secret taken,mv file @/new,ln @/secret taken,ln @/ taken,ln file @/new,symlink file @/new";
    let ways = ["../outside", "sub/../../outside", "relative", "absolute", "made", "sub/../relative", &absolute];
    let mut commands: Vec<String> =
        ways.iter().flat_map(|way| through.split(',').map(move |command| command.replace('@', way))).collect();
    let at_the_end = "cat to-secret,put to-secret x,put dangling x,stat to-secret f,touch to-secret 5 f,\
        readlink absolute,stat .. -,touch .. 5 -,cat ../data/file,cat 1:../file";
    commands.extend(at_the_end.split(',').map(str::to_owned).chain([format!("symlink {absolute} rooted")]));
    let setup = all(&["symlink ../outside made", "open 1 sub rd"], "ok");
    let steps = [setup, all(&commands, "not-permitted"), vec![("cat sub/../file", "inside")]].concat();

    let before = snapshot(&sandbox.path("tree/outside"));
    for provider in PROVIDERS {
        check(&sandbox, &format!(r#"use = "{provider}", path = "tree/data""#), &steps);
        assert_eq!(snapshot(&sandbox.path("tree/outside")), before);
    }
}

#[test]
fn a_read_only_mount_refuses_every_change() {
    let sandbox = sandbox().file("writable/own", "own");
    let changes = "put file x,put new x,open 4 file w,open 4 file t,open 4 new c,open 4 sub dm,write 2 0 x 1,\
        pwrite 2 0 x,append 2 x 1,size 2 0,ftouch 2 5,ftouch 0 5,ftouch 3 5,touch file 5 f,touch file 5 -,mkdir new,\
        mkdir 3:new,put 3:new x,rmdir sub,rm file,symlink file new,mv file new,ln file new,\
        mv file 1:new,ln file 1:new,mv 1:own new,ln 1:own new";
    let changes: Vec<&str> = changes.split(',').collect();
    let allowed = vec![("cat file", "inside"), ("sync 2", "ok"), ("mkdir sub", "exist"), ("cat 1:own", "own")];
    let setup = all(&["open 2 file r", "open 3 sub rd", "put 1:other x"], "ok");
    let steps = [setup, all(&changes, "read-only"), allowed].concat();

    let before = snapshot(&sandbox.path("tree"));
    for provider in PROVIDERS {
        let mounts = r#"[{ path = "tree/data", read-only = true }, { path = "writable", at = "/w" }]"#;
        check(&sandbox, &format!(r#"use = "{provider}", mounts = {mounts}"#), &steps);
        assert_eq!(snapshot(&sandbox.path("tree")), before);
    }
}

#[test]
fn huge_offsets_and_lengths_allocate_nothing() {
    let steps = [
        ("open 1 sparse rwc", "ok"),
        ("pwrite 1 1099511627776 x", "ok"),
        ("read 1 1099511627774 18446744073709551615", r"\x00\x00x"),
        ("size 1 2199023255552", "ok"),
        ("fstat 1", "size=2199023255552 links=1"),
        ("pwrite 1 18446744073709551615 x", "invalid"),
        ("write 1 9223372036854775807 x 1", "invalid"),
        ("read 1 18446744073709551615 1", "invalid"),
        ("size 1 18446744073709551615", "invalid"),
        ("touch sparse 18446744073709551615 f", "overflow"),
        ("rm sparse", "ok"),
    ];
    let sandbox = Sandbox::new().guest("file-ops").folder("data");
    for provider in PROVIDERS {
        let binding = format!(r#"use = "{provider}", path = "data""#);
        sandbox.write("envhost.toml", instance("ops", &binding, &steps) + r#"limits.files = "4KiB""#);
        assert_steps(&sandbox.envhost(&["run"]), "ops", &steps);
    }
}

#[test]
fn memory_files_stop_at_their_limit_and_deleting_makes_room() {
    let steps = [
        ("open 1 big rwc", "ok"),
        ("append 1 x 900000", "ok"),
        ("append 1 x 900000", "insufficient-space"),
        ("rm big", "ok"),
        ("open 2 next rwc", "ok"),
        ("append 2 x 500000", "insufficient-space"),
        ("close 1", "ok"),
        ("append 2 x 500000", "ok"),
    ];
    let manifest = instance("ops", r#"use = "memory""#, &steps) + r#"limits.files = "1MiB""#;
    let sandbox = Sandbox::new().guest("file-ops").manifest(manifest);
    assert_steps(&sandbox.envhost(&["run"]), "ops", &steps);
    assert_steps(&sandbox.envhost(&["run", "--simulate"]), "ops", &steps);
}

#[test]
fn a_guest_that_fails_at_the_limit_is_told_which_key_raises_it() {
    let sandbox = Sandbox::new().guest("file-load").manifest(
        r#"
        services."wasi:filesystem" = "memory"
        instances.hog = { component = "file-load.wasm", limits.files = "512KiB" }
        "#,
    );
    sandbox.envhost(&["run"]).assert_code(1).assert_stderr("`hog` reached its files limit of 512 KiB; `limits.files`");
}

#[test]
fn a_named_pipe_in_a_folder_blocks_nobody() {
    let sandbox = Sandbox::new().guest("file-ops").folder("data");
    assert!(Command::new("mkfifo").arg(sandbox.path("data/pipe")).status().unwrap().success());
    let steps = [("cat pipe", "invalid-seek"), ("put pipe x", "no-such-device"), ("touch pipe 5 f", "ok")];
    check(&sandbox, r#"use = "dir", path = "data""#, &steps);
    check(&sandbox, r#"use = "memory", path = "data""#, &[("cat pipe", "no-entry")]);
}

#[test]
fn an_instance_that_leaks_real_files_leaves_descriptors_for_the_others() {
    let mut leak: Vec<String> = (1..400).map(|slot| format!("open {slot} file r")).collect();
    leak.extend(["mkdir leaked", "await done"].map(str::to_owned));
    let bystander = [("await leaked", "ok"), ("cat file", "inside"), ("mkdir done", "ok")];
    let binding = r#"use = "dir", path = "tree/data""#;
    let sandbox =
        sandbox().manifest(instance("leak", binding, &all(&leak, "")) + &instance("other", binding, &bystander));
    let mut limited = Command::new("sh");
    limited.args(["-c", r#"ulimit -n 256 && exec "$0" run"#, env!("CARGO_BIN_EXE_envhost")]);
    let output = limited.current_dir(sandbox.root()).env("ENVHOST_CACHE_DIR", sandbox.path("cache")).output().unwrap();
    let stdout = String::from_utf8(output.stdout).unwrap();
    assert!(stdout.contains("open 100 file r -> ok"), "{stdout}");
    assert!(stdout.contains("open 130 file r -> insufficient-memory"), "{stdout}");
    assert!(stdout.contains("cat file -> inside"), "{stdout}");
}
