//! A zone's data file.

use std::fs;

pub struct Map {
    pub name: String,
    /// One character for each step. `$` is a coin.
    pub trail: Vec<char>,
    /// The address of the zone at the end of the trail.
    pub exit: String,
}

impl Map {
    pub fn load(path: &str) -> Result<Map, String> {
        let text = fs::read_to_string(path).map_err(|error| format!("cannot read {path}: {error}"))?;
        let field = |key: &str| {
            let value = text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(" = "));
            value.ok_or_else(|| format!("{path} has no `{key}`"))
        };
        Ok(Map {
            name: field("name")?.to_owned(),
            trail: field("trail")?.chars().collect(),
            exit: field("exit")?.to_owned(),
        })
    }
}
