//! What a binding's keys give a guest.

use super::{assert_steps, check, instance};
use crate::support::Sandbox;

#[test]
fn a_guest_has_no_directories_by_default() {
    let sandbox = Sandbox::new().guest("file-ops");
    sandbox.envhost(&["run", "file-ops.wasm", "--", "mounts"]).assert_success().assert_stdout("mounts -> \n");
}

#[test]
fn mounts_appear_in_order_and_inherit_read_only() {
    let sandbox = Sandbox::new().guest("file-ops").file("a/f", "A").file("b/f", "B");
    let mounts = r#"[{ path = "a", at = "/z" }, { path = "b", at = "/y", read-only = false }]"#;
    let steps = [("mounts", "/z /y"), ("cat 0:f", "A"), ("put 0:f x", "read-only"), ("put 1:f x", "ok")];
    check(&sandbox, &format!(r#"use = "dir", read-only = true, mounts = {mounts}"#), &steps);
    assert_eq!((sandbox.read("a/f"), sandbox.read("b/f")), ("A".to_owned(), "x".to_owned()));
    check(&sandbox, r#"use = "memory", at = "/tmp""#, &[("mounts", "/tmp")]);
}

#[test]
fn memory_is_private_to_an_instance_unless_it_is_shared() {
    let manifest = |shared: bool| {
        format!(
            r#"
            services."wasi:filesystem" = {{ use = "memory", path = "data", shared = {shared} }}
            instances.writer = {{ component = "file-ops.wasm", args = ["put f new"] }}
            instances.reader = {{ component = "file-ops.wasm", args = ["sleep 1000", "cat f"] }}
            "#
        )
    };
    let sandbox = Sandbox::new().guest("file-ops").file("data/f", "old");
    for (shared, seen) in [(false, "old"), (true, "new")] {
        sandbox.write("envhost.toml", manifest(shared));
        assert_steps(&sandbox.envhost(&["run", "--simulate"]), "reader", &[("sleep 1000", "ok"), ("cat f", seen)]);
    }
    assert_eq!(sandbox.read("data/f"), "old");
}

#[test]
fn memory_copies_only_the_part_of_a_real_file_that_changes() {
    let sandbox = Sandbox::new().guest("file-ops").file("data/huge", "head");
    std::fs::File::options().write(true).open(sandbox.path("data/huge")).unwrap().set_len(1 << 36).unwrap();
    let steps = [("open 1 huge rw", "ok"), ("pwrite 1 1 i", "ok"), ("read 1 0 5", r"hiad\x00")];
    let manifest = instance("ops", r#"use = "memory", path = "data""#, &steps) + r#"limits.files = "4KiB""#;
    assert_steps(&sandbox.manifest(manifest).envhost(&["run"]), "ops", &steps);
}

#[test]
fn a_wrong_binding_is_refused_with_its_cause() {
    let sandbox = Sandbox::new().guest("file-ops").file("data/file", "");
    for (binding, cause) in [
        (r#"use = "dir""#, "`path` is missing"),
        (r#"use = "dir", mounts = [{ at = "/a" }]"#, "`path` is missing"),
        (r#"use = "dir", path = "absent""#, "absent` does not exist"),
        (r#"use = "memory", path = "data/file""#, "file` is not a folder"),
        (r#"use = "memory", at = """#, "expected the path that the guest sees"),
        (r#"use = "memory", readonly = true"#, "did you mean `read-only`?"),
        (r#"use = "memory", mounts = [{ at = "/a" }, { at = "/a/" }]"#, "an earlier mount is already at"),
        (r#"use = "dir", path = "data", mounts = [{ path = "data" }]"#, "each mount has its own `path`"),
    ] {
        sandbox.write("envhost.toml", instance("ops", binding, &[]));
        sandbox.envhost(&["run"]).assert_code(2).assert_stderr(cause).assert_stderr("envhost.toml:4");
    }
}
