//! The WIT of the host services. Parsing all of envhost's own would take a third of a small program's start.

use anyhow::Result;
use indexmap::IndexMap;
use wit_parser::{PackageId, Resolve};

use crate::types::{Interface, wit};

#[derive(Clone, Default)]
pub(super) struct Packages {
    resolve: Resolve,
    /// The texts of envhost's own packages, each after those that it uses, and those that have been parsed.
    builtin: IndexMap<Name, (&'static str, Option<PackageId>)>,
}

/// A package and its version.
type Name = (&'static str, &'static str);

fn name_of(builtin: &'static str) -> Name {
    let name = builtin.strip_prefix("package ").and_then(|rest| rest.split_once(';')?.0.split_once('@'));
    name.expect("each built-in package starts with its name and its version")
}

impl Packages {
    pub fn offer(&mut self, builtin: &'static str) {
        self.builtin.insert(name_of(builtin), (builtin, None));
    }

    /// The interfaces of a package that was offered.
    pub fn read_builtin(&mut self, text: &'static str) -> Result<Vec<Interface>> {
        let package = self.parse_builtin(self.builtin.get_index_of(&name_of(text)).expect("it was offered"))?;
        wit::interfaces_of(&self.resolve, package)
    }

    /// The interfaces of an embedder's package, which may use any other.
    pub fn read(&mut self, text: &str) -> Result<Vec<Interface>> {
        (0..self.builtin.len()).try_for_each(|index| self.parse_builtin(index).map(drop))?;
        let package = self.resolve.push_str("host.wit", text)?;
        wit::interfaces_of(&self.resolve, package)
    }

    fn parse_builtin(&mut self, index: usize) -> Result<PackageId> {
        let (text, parsed) = self.builtin[index];
        if let Some(package) = parsed {
            return Ok(package);
        }
        for earlier in 0..index {
            let is_used = |((package, version), _): (&Name, _)| text.contains(package) && text.contains(version);
            if self.builtin.get_index(earlier).is_some_and(is_used) {
                self.parse_builtin(earlier)?;
            }
        }
        Ok(*self.builtin[index].1.insert(self.resolve.push_str("host.wit", text)?))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_builtin_service_can_be_the_first_that_is_read() {
        for index in 0..crate::services::builtin().services().len() {
            let catalog = crate::services::builtin();
            let service = &catalog.services()[index];
            let packages: Vec<_> = service.interfaces().map(|interface| interface.name.package()).collect();
            assert!(packages.len() >= service.about.wit.len());
            assert!(packages.iter().all(|package| *package == service.about.package));
        }
    }
}
