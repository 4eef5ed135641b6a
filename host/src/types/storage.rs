//! Counts the memories and the tables that one instance of a component has.

use wasmparser::{
    ComponentAlias, ComponentExternalKind, ComponentInstance, ComponentOuterAliasKind, Instance, Parser, Payload,
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Storage {
    pub memories: u32,
    pub tables: u32,
    /// In elements, at its start.
    pub largest_table: u64,
}

/// A module or a component that is being read.
#[derive(Default)]
struct Scope {
    is_module: bool,
    own: Storage,
    modules: Vec<Storage>,
    components: Vec<Storage>,
}

impl Storage {
    pub const MOST_IN_A_MODULE: u32 = 4;

    /// `None` if it has a memory that is shared or not of the usual size, more in one module than
    /// [`Storage::MOST_IN_A_MODULE`], or modules and components that it passes around as values.
    pub fn of(component: &[u8]) -> Option<Storage> {
        let mut scopes: Vec<Scope> = Vec::new();
        for payload in Parser::new(0).parse_all(component) {
            match payload.ok()? {
                Payload::Version { encoding, .. } => {
                    scopes.push(Scope { is_module: encoding == wasmparser::Encoding::Module, ..Scope::default() });
                }
                Payload::End(_) => {
                    let Scope { is_module, own, .. } = scopes.pop()?;
                    match scopes.last_mut() {
                        None => return Some(own),
                        Some(_) if is_module && own.memories.max(own.tables) > Storage::MOST_IN_A_MODULE => {
                            return None;
                        }
                        Some(parent) if is_module => parent.modules.push(own),
                        Some(parent) => parent.components.push(own),
                    }
                }
                payload => scopes.last_mut()?.read(payload)?,
            }
        }
        None
    }

    fn add(&mut self, other: Storage) {
        self.memories = self.memories.saturating_add(other.memories);
        self.tables = self.tables.saturating_add(other.tables);
        self.largest_table = self.largest_table.max(other.largest_table);
    }
}

impl Scope {
    fn read(&mut self, payload: Payload<'_>) -> Option<()> {
        let is_code = |kind| matches!(kind, ComponentExternalKind::Module | ComponentExternalKind::Component);
        match payload {
            Payload::MemorySection(section) => {
                for memory in section {
                    memory.ok().filter(|it| !it.shared && !it.memory64 && it.page_size_log2.is_none())?;
                    self.own.memories += 1;
                }
            }
            Payload::TableSection(section) => {
                for table in section {
                    self.own.add(Storage { memories: 0, tables: 1, largest_table: table.ok()?.ty.initial });
                }
            }
            Payload::InstanceSection(section) => {
                for instance in section {
                    if let Instance::Instantiate { module_index, .. } = instance.ok()? {
                        self.own.add(*self.modules.get(module_index as usize)?);
                    }
                }
            }
            Payload::ComponentInstanceSection(section) => {
                for instance in section {
                    if let ComponentInstance::Instantiate { component_index, .. } = instance.ok()? {
                        self.own.add(*self.components.get(component_index as usize)?);
                    }
                }
            }
            // Each of these would take an index that the lists above lack.
            Payload::ComponentImportSection(section) => {
                section.into_iter().all(|import| import.is_ok_and(|import| !is_code(import.ty.kind()))).then_some(())?;
            }
            Payload::ComponentExportSection(section) => {
                section.into_iter().all(|export| export.is_ok_and(|export| !is_code(export.kind))).then_some(())?;
            }
            Payload::ComponentAliasSection(section) => {
                use ComponentOuterAliasKind::{Component, CoreModule};
                for alias in section {
                    match alias.ok()? {
                        ComponentAlias::InstanceExport { kind, .. } if is_code(kind) => return None,
                        ComponentAlias::Outer { kind: CoreModule | Component, .. } => return None,
                        _ => {}
                    }
                }
            }
            _ => {}
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn storage(body: &str) -> Option<(u32, u32, u64)> {
        let Storage { memories, tables, largest_table } =
            Storage::of(&wat::parse_str(format!("(component {body})")).unwrap())?;
        Some((memories, tables, largest_table))
    }

    #[test]
    fn a_module_counts_once_for_each_time_that_it_is_instantiated() {
        let body = "(core module $unused (memory 1))
            (component $twice
              (core module $m (memory 1) (table 7 funcref) (table 9 funcref))
              (core instance (instantiate $m)) (core instance (instantiate $m)))
            (instance (instantiate $twice)) (instance (instantiate $twice)) (instance (instantiate $twice))";
        assert_eq!(storage(body), Some((6, 12, 9)));
    }

    #[test]
    fn what_a_pool_cannot_hold_or_a_reader_cannot_count_has_no_count() {
        for body in [
            "(core module (memory 1 1 shared))",
            "(core module (memory i64 1))",
            "(core module (memory 1) (memory 1) (memory 1) (memory 1) (memory 1))",
            r#"(component (import "m" (core module)))"#,
            "(core module $m) (component (core instance (instantiate $m)))",
            r#"(component $c) (export "c" (component $c))"#,
        ] {
            assert_eq!(storage(body), None, "{body}");
        }
    }
}
