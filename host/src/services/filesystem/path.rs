//! The form of a guest's paths.

use super::backend::{Errno, Result};

/// Linux's `PATH_MAX`, less the final NUL.
const LONGEST_PATH: usize = 4095;

/// Refuses what no directory could hold.
pub(super) fn checked(path: &str) -> Result<&str> {
    match path.as_bytes() {
        [] => Err(Errno::NOENT),
        [b'/', ..] => Err(Errno::PERM),
        bytes if bytes.len() > LONGEST_PATH => Err(Errno::NAMETOOLONG),
        bytes if bytes.contains(&0) => Err(Errno::INVAL),
        _ => Ok(path),
    }
}

/// A name in a directory. Only the way to `parent` can leave a mount, so a backend guards only that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Place<'a> {
    /// Empty for the base directory itself.
    pub parent: &'a str,
    /// It may be `.`, but is never `..` and has no slash.
    pub name: &'a str,
    /// A slash followed the name, so it must be a directory's.
    pub slash: bool,
}

impl<'a> Place<'a> {
    /// For operations on a directory's own entry, where `a/` is still the entry `a`.
    pub fn entry(path: &'a str) -> Result<Place<'a>> {
        let trimmed = checked(path)?.trim_end_matches('/');
        let (parent, name) = match trimmed.rsplit_once('/').unwrap_or(("", trimmed)) {
            (_, "..") => (trimmed, "."),
            split => split,
        };
        Ok(Place { parent, name, slash: trimmed.len() < path.len() })
    }

    /// For the rest, where `a/` is `a/.` and so follows a link.
    pub fn object(path: &'a str) -> Result<Place<'a>> {
        let place = Place::entry(path)?;
        Ok(if place.slash { Place { parent: path, name: ".", slash: false } } else { place })
    }
}
