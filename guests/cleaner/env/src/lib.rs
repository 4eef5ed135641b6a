//! The cleaner's real `env`: a thin layer over the file system. A metadata file has one path on each line.

use std::cell::RefCell;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Lines};

use exports::cleaner::table::env::{Guest, GuestMetadataReader, MetadataReader};

wit_bindgen::generate!({ path: "../wit", world: "env-provider" });

struct Env;
export!(Env);

impl Guest for Env {
    type MetadataReader = Reader;

    fn match_files(pattern: String) -> Result<Vec<String>, String> {
        let folder = pattern.rsplit_once('/').map(|(folder, _)| folder);
        let mut paths = Vec::new();
        for entry in fs::read_dir(folder.unwrap_or(".")).map_err(about(&pattern))? {
            let entry = entry.map_err(about(&pattern))?;
            let name = entry.file_name().to_string_lossy().into_owned();
            let path = folder.map_or(name.clone(), |folder| format!("{folder}/{name}"));
            if matches(&pattern, &path) && entry.file_type().map_err(about(&path))?.is_file() {
                paths.push(path);
            }
        }
        paths.sort();
        Ok(paths)
    }

    fn delete_files(paths: Vec<String>) -> Result<(), String> {
        paths.iter().try_for_each(|path| fs::remove_file(path).map_err(about(path)))
    }

    fn open_metadata(path: String) -> Result<MetadataReader, String> {
        let file = File::open(&path).map_err(about(&path))?;
        Ok(MetadataReader::new(Reader { path, lines: RefCell::new(BufReader::new(file).lines()) }))
    }
}

struct Reader {
    path: String,
    lines: RefCell<Lines<BufReader<File>>>,
}

impl GuestMetadataReader for Reader {
    fn next(&self) -> Result<Option<String>, String> {
        self.lines.borrow_mut().next().transpose().map_err(about(&self.path))
    }
}

fn matches(pattern: &str, path: &str) -> bool {
    match pattern.split_once('*') {
        Some((start, end)) => path.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)),
        None => path == pattern,
    }
}

fn about(path: &str) -> impl Fn(io::Error) -> String {
    move |error| format!("{path}: {error}")
}
