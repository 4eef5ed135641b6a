//! Crashes, over more seeds than real guests could run quickly.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use rand::{RngExt, SeedableRng};

use super::Disk;
use crate::runtime::handle::{Random, Runtime};
use crate::runtime::limits::{Budget, Limit, Limits};
use crate::services::filesystem::backend::{Access, Errno, Kind, Open, Position, Result};
use crate::services::filesystem::descriptor::Descriptor;
use crate::services::filesystem::user::{FullDisk, User};
use crate::sim::executor::Executor;

const SPACE: u64 = 4 << 20;

struct Simulation {
    executor: Arc<Executor>,
    disk: Arc<Disk>,
    root: super::Root,
}

impl Simulation {
    fn new(seed: u64, folder: Option<&std::path::Path>) -> Simulation {
        let executor = Executor::new(seed, Duration::ZERO);
        let disk = Arc::new(Disk::new(Runtime::Simulated(executor.clone())));
        let root = folder.map_or_else(|| disk.mount_empty(), |folder| disk.mount_copy(folder).unwrap());
        Simulation { executor, disk, root }
    }

    fn user(&self, name: &str) -> (Arc<User>, Descriptor) {
        let mut limits = Limits::default();
        limits.set(Limit::Files, SPACE);
        let runtime = Runtime::Simulated(self.executor.clone());
        let user = Arc::new(User::new(name.into(), Budget::new(name.into(), limits), runtime));
        (user.clone(), Descriptor::preopen(self.root.open(&user), false))
    }

    fn sync(&self, file: &Descriptor) {
        let runtime = Runtime::Simulated(self.executor.clone());
        let mut sync = std::pin::pin!(file.sync(&runtime, false));
        while sync.as_mut().poll(&mut Context::from_waker(Waker::noop())) != Poll::Ready(Ok(())) {
            assert!(self.executor.advance(Duration::MAX));
        }
    }
}

fn create(base: &Descriptor, path: &str) -> Result<Descriptor> {
    base.open(path, Open { create: true, access: Access { read: true, ..Access::default() }, ..Open::default() })
}

fn put(base: &Descriptor, path: &str, text: &str) -> Descriptor {
    let file = create(base, path).unwrap();
    file.write_all(&mut Position::End, text.as_bytes()).unwrap();
    file
}

fn text(base: &Descriptor, path: &str) -> Option<String> {
    Some(String::from_utf8(base.open(path, Open::default()).ok()?.read(0, u64::MAX).unwrap()).unwrap())
}

/// Each path under `base` with its inode, after checking that link counts match the names.
fn names(base: &Descriptor) -> BTreeMap<String, u64> {
    let (mut found, mut folders) = (BTreeMap::new(), vec![".".to_owned()]);
    while let Some(folder) = folders.pop() {
        for entry in base.open(&folder, Open::default()).unwrap().entries().unwrap() {
            let (name, kind) = entry.unwrap();
            let path = format!("{folder}/{name}");
            folders.extend((kind == Kind::Directory).then(|| path.clone()));
            found.insert(path.clone(), base.stat_at(&path, false).unwrap());
        }
    }
    for (path, stat) in &found {
        assert_eq!(stat.links, found.values().filter(|other| other.inode == stat.inode).count() as u64, "{path}");
    }
    found.into_iter().map(|(path, stat)| (path, stat.inode)).collect()
}

/// Makes a change of names, which may well fail.
fn shuffle(base: &Descriptor, random: &mut Random) {
    let [a, b] = [(); 2].map(|()| ["a", "b", "c", "a/a", "a/b", "b/a", "a/a/a"][random.random_range(0..7)]);
    let _refused = match random.random_range(0..8) {
        0 => create(base, a).and_then(|file| file.write_all(&mut Position::End, b"text")),
        1 | 2 => base.create_directory(a),
        3 => base.remove_file(a),
        4 => base.remove_directory(a),
        5 => base.link(a, false, base, b),
        _ => base.rename(a, base, b),
    };
}

fn overwrite(file: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    if !bytes.is_empty() {
        file.resize(file.len().max(offset + bytes.len()), 0);
        file[offset..][..bytes.len()].copy_from_slice(bytes);
    }
}

#[test]
fn a_crash_leaves_a_file_as_it_was_at_some_byte_of_its_unsynced_edits() {
    let folder = tempfile::tempdir().unwrap();
    let original = b"real".repeat(20_000);
    std::fs::write(folder.path().join("f"), &original).unwrap();
    let mut outcomes = BTreeSet::new();
    for seed in 0..200 {
        let (simulation, mut random) = (Simulation::new(seed, Some(folder.path())), Random::seed_from_u64(seed));
        let (user, root) = simulation.user("a");
        let file = create(&root, "f").unwrap();
        // Several crashes in a row, as each must leave a file that the next can roll back.
        let mut possible = vec![(original.clone(), "synced")];
        for marker in 1..=12 {
            let mut now = possible.last().unwrap().0.clone();
            let offset = [0, 65_530, 65_536, 80_000, 131_070][random.random_range(0..5)] + random.random_range(0..3);
            if random.random_bool(0.3) {
                file.set_size(offset as u64).unwrap();
                now.resize(offset, 0);
            } else {
                file.write_all(&mut Position::At(offset as u64), &[marker; 8]).unwrap();
                for length in 1..8 {
                    overwrite(&mut now, offset, &[marker; 8][..length]);
                    possible.push((now.clone(), "torn"));
                }
                overwrite(&mut now, offset, &[marker; 8]);
            }
            assert!(file.read(0, u64::MAX).unwrap() == now, "seed {seed}");
            possible.push((now.clone(), "whole"));
            if random.random_bool(0.1) {
                simulation.sync(&file);
                possible = vec![(now, "synced")];
            } else if marker % 4 == 0 {
                user.crash();
                let left = file.read(0, u64::MAX).unwrap();
                outcomes.insert(possible.iter().find(|(state, _)| *state == left).expect("a state that it was in").1);
                possible = vec![(left, "synced")];
            }
        }
    }
    assert_eq!(outcomes, BTreeSet::from(["synced", "torn", "whole"]));
    assert!(std::fs::read(folder.path().join("f")).unwrap() == original);
}

#[test]
fn a_crash_leaves_the_names_as_they_were_after_some_change() {
    let mut lost_some = false;
    for seed in 0..200 {
        let (simulation, mut random) = (Simulation::new(seed, None), Random::seed_from_u64(seed));
        let (user, root) = simulation.user("a");
        for _ in 0..3 {
            let mut history = vec![names(&root)];
            for _ in 0..25 {
                shuffle(&root, &mut random);
                history.push(names(&root));
            }
            user.crash();
            assert!(history.contains(&names(&root)), "seed {seed}");
            lost_some |= history.last() != Some(&names(&root));
        }
    }
    assert!(lost_some);
}

#[test]
fn crashes_of_instances_that_share_a_disk_leave_it_whole_and_leak_no_space() {
    for seed in 0..300 {
        let (simulation, mut random) = (Simulation::new(seed, None), Random::seed_from_u64(seed));
        let users = ["a", "b"].map(|name| simulation.user(name));
        for _ in 0..150 {
            let (user, root) = &users[random.random_range(0..2)];
            if random.random_bool(0.05) { user.crash() } else { shuffle(root, &mut random) }
        }
        let root = &users[0].1;
        for path in names(root).keys().rev() {
            root.remove_file(path).or_else(|_| root.remove_directory(path)).unwrap();
        }
        simulation.disk.0.lock().sync_everything();
        assert!(users.iter().all(|(user, _)| user.charge(SPACE as usize).is_ok()), "seed {seed}");
    }
}

/// What `look` sees after `work` and a crash of the first of two instances, over many seeds.
fn after_crashes<T: Ord>(
    work: impl Fn(&Simulation, &Descriptor, &Descriptor),
    look: impl Fn(&Descriptor) -> T,
) -> BTreeSet<T> {
    let outcome = |seed| {
        let simulation = Simulation::new(seed, None);
        let ((crasher, first), (_, second)) = (simulation.user("a"), simulation.user("b"));
        work(&simulation, &first, &second);
        crasher.crash();
        look(&second)
    };
    (0..100).map(outcome).collect()
}

fn texts(texts: &[&str]) -> BTreeSet<Option<String>> {
    texts.iter().map(|text| Some(text.to_string())).collect()
}

#[test]
fn syncing_a_new_file_keeps_its_name_and_the_folders_above_it() {
    let work = |simulation: &Simulation, root: &Descriptor, _: &Descriptor| {
        root.create_directory("d").unwrap();
        simulation.sync(&put(root, "d/f", "kept"));
        put(root, "d/f", "12");
    };
    assert_eq!(after_crashes(work, |root| text(root, "d/f")), texts(&["kept", "kept1", "kept12"]));
}

#[test]
fn replacing_a_file_is_safe_only_with_a_sync_of_it_and_of_its_folder() {
    let outcomes = |syncs_file: bool, syncs_folder: bool| {
        let work = |simulation: &Simulation, root: &Descriptor, _: &Descriptor| {
            simulation.sync(&put(root, "f", "old"));
            let new = put(root, "new", "N");
            syncs_file.then(|| simulation.sync(&new));
            root.rename("new", root, "f").unwrap();
            syncs_folder.then(|| simulation.sync(root));
        };
        after_crashes(work, |root| text(root, "f"))
    };
    assert_eq!(outcomes(false, false), texts(&["old", "", "N"]));
    assert_eq!(outcomes(true, false), texts(&["old", "N"]));
    assert_eq!(outcomes(false, true), texts(&["", "N"]));
    assert_eq!(outcomes(true, true), texts(&["N"]));
}

#[test]
fn a_crash_loses_nothing_that_another_instance_wrote() {
    let work = |_: &Simulation, crasher: &Descriptor, other: &Descriptor| {
        put(crasher, "shared", "a");
        put(other, "shared", "b");
        put(other, "own", "b");
        put(crasher, "shared", "c");
    };
    let both = |root: &Descriptor| Some(text(root, "shared")? + " " + &text(root, "own")?);
    assert_eq!(after_crashes(work, both), texts(&["ab b", "abc b"]));
}

#[test]
fn a_file_opened_for_synchronous_writes_needs_no_sync() {
    let work = |_: &Simulation, root: &Descriptor, _: &Descriptor| {
        let how = Open { create: true, access: Access { sync_data: true, ..Access::default() }, ..Open::default() };
        root.open("f", how).unwrap().write_all(&mut Position::End, b"kept").unwrap();
    };
    assert_eq!(after_crashes(work, |root| text(root, "f")), texts(&["kept"]));
}

#[test]
fn a_full_disk_refuses_only_what_needs_space_and_only_to_its_instance() {
    let simulation = Simulation::new(0, None);
    let ((user, root), (_, other)) = (simulation.user("a"), simulation.user("b"));
    let file = put(&root, "f", "text");
    let full = FullDisk::new(user);
    assert_eq!(file.write(Position::End, b"!"), Err(Errno::NOSPC));
    assert_eq!(create(&root, "g").err(), Some(Errno::NOSPC));
    assert_eq!(root.create_directory("d"), Err(Errno::NOSPC));
    assert_eq!(root.symlink("f", "s"), Err(Errno::NOSPC));
    assert_eq!(root.link("f", false, &root, "l"), Err(Errno::NOSPC));
    assert_eq!(file.write(Position::At(0), b"n"), Ok(1));
    root.rename("f", &root, "g").unwrap();
    put(&other, "g", "?");
    drop(full);
    assert_eq!(file.write(Position::End, b"!"), Ok(1));
    assert_eq!(text(&root, "g").unwrap(), "next?!");
}

#[test]
fn deleting_a_file_frees_its_space_without_a_sync() {
    let simulation = Simulation::new(0, None);
    let (user, root) = simulation.user("a");
    for _ in 0..10 {
        put(&root, "f", &"x".repeat(3 << 20));
        root.remove_file("f").unwrap();
    }
    assert!(user.budget.take_last_refusal().is_none());
}
