//! Deletes the files of a table that its metadata no longer reaches. When in doubt, it deletes nothing.

use std::collections::BTreeSet;
use std::process::ExitCode;

use cleaner::table::{env, quota};

wit_bindgen::generate!({ path: "../wit", world: "app" });

const ROOT: &str = "metadata/current.meta";

fn main() -> ExitCode {
    match clean() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("giving up: {error}");
            ExitCode::FAILURE
        }
    }
}

fn clean() -> Result<(), String> {
    // List first, so that a file that is added while the metadata is being read cannot be taken for garbage.
    let mut garbage = [env::match_files("data/*")?, env::match_files("metadata/*.meta")?].concat();
    let reachable = reachable()?;
    garbage.retain(|path| !reachable.contains(path));
    if garbage.is_empty() {
        println!("nothing to delete");
        return Ok(());
    }

    let allowed = quota::acquire(garbage.len() as u32)? as usize;
    let (now, later) = garbage.split_at(allowed.min(garbage.len()));
    if !now.is_empty() {
        env::delete_files(now)?;
    }
    for path in now {
        println!("deleted {path}");
    }
    for path in later {
        println!("over quota, so {path} stays for now");
    }
    Ok(())
}

fn reachable() -> Result<BTreeSet<String>, String> {
    let mut reached = BTreeSet::from([ROOT.to_owned()]);
    let mut unread = vec![ROOT.to_owned()];
    while let Some(metadata) = unread.pop() {
        let reader = env::open_metadata(&metadata)?;
        while let Some(path) = reader.next()? {
            if reached.insert(path.clone()) && path.ends_with(".meta") {
                unread.push(path);
            }
        }
    }
    Ok(reached)
}
