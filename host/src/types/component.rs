//! Reads the imports and exports of a component.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result, bail};
use wasmparser::component_types::{
    ComponentAnyTypeId, ComponentDefinedType, ComponentDefinedTypeId, ComponentEntityType, ComponentValType, ResourceId,
};
use wasmparser::types::Types;
use wasmparser::{
    CanonicalFunction, CanonicalOption, Parser, Payload, PrimitiveValType, ValidPayload, Validator, WasmFeatures,
};

use super::{Definition, Function, Interface, ResourceName, ServiceName, Shape, Side, Storage, Type};

#[derive(Debug)]
pub(crate) struct Component {
    /// Its file's name without the extension.
    pub stem: String,
    pub bytes: Vec<u8>,
    pub digest: blake3::Hash,
    pub imports: Vec<Interface>,
    pub exports: Vec<Interface>,
    /// It uses the async ABI, which the engine must then support.
    pub is_concurrent: bool,
    /// It was a WASI 0.1 module.
    pub was_module: bool,
    pub storage: OnceLock<Option<Storage>>,
}

impl Component {
    /// Validates all but the bodies of functions, which compiling checks.
    pub fn read(stem: &str, bytes: Vec<u8>) -> Result<Component> {
        let mut validator = validator();
        let (mut import_names, mut export_names) = (Vec::new(), Vec::new());
        let (mut depth, mut is_concurrent, mut finished) = (0, false, None);
        for payload in Parser::new(0).parse_all(&bytes) {
            let payload = payload?;
            if let ValidPayload::End(types) = validator.payload(&payload)? {
                finished = Some(types);
            }
            match payload {
                Payload::Version { .. } => depth += 1,
                Payload::End(_) => depth -= 1,
                Payload::ComponentImportSection(section) if depth == 1 => {
                    import_names.extend(section.into_iter().flatten().map(|import| import.name.name));
                }
                Payload::ComponentExportSection(section) if depth == 1 => {
                    export_names.extend(section.into_iter().flatten().map(|export| export.name.name));
                }
                Payload::ComponentCanonicalSection(section) => {
                    is_concurrent |= section.into_iter().flatten().any(|function| needs_async_abi(&function));
                }
                _ => {}
            }
        }
        let types = finished.context("it has no end")?;
        let mut reader = Reader { types: &types, resources: HashMap::new(), known: HashMap::new() };
        let imports = reader.interfaces(&import_names, Side::Import)?;
        let exports = reader.interfaces(&export_names, Side::Export)?;
        let mut functions = imports.iter().chain(&exports).flat_map(|interface| interface.functions.values());
        is_concurrent |= functions.any(|function| function.is_async || function.has_streams());
        let digest = blake3::hash(&bytes);
        Ok(Component {
            stem: stem.to_owned(),
            bytes,
            digest,
            imports,
            exports,
            is_concurrent,
            was_module: false,
            storage: OnceLock::new(),
        })
    }

    /// Counted when it is first asked for.
    pub fn storage(&self) -> Option<Storage> {
        *self.storage.get_or_init(|| Storage::of(&self.bytes))
    }

    /// Validates the bodies of its functions too.
    pub fn validate_code(&self) -> Result<()> {
        validator().validate_all(&self.bytes)?;
        Ok(())
    }

    /// The export that is compatible with `service`, an exact match first.
    pub fn export(&self, service: &ServiceName) -> Option<usize> {
        let position = |same: fn(&ServiceName, &ServiceName) -> bool| {
            self.exports.iter().position(|export| same(&export.name, service))
        };
        position(|a, b| a == b).or_else(|| position(|a, b| a.canonical() == b.canonical()))
    }

    pub fn export_named(&self, canonical: &str) -> Option<usize> {
        self.exports.iter().position(|export| **export.name.canonical() == *canonical)
    }
}

/// It leaves out the proposals that a toolchain might emit and the engine lacks, so that `check` finds those too.
fn validator() -> Validator {
    let lacking = WasmFeatures::LEGACY_EXCEPTIONS | WasmFeatures::STACK_SWITCHING | WasmFeatures::CM_IMPLEMENTS;
    Validator::new_with_features(WasmFeatures::all() - lacking)
}

fn needs_async_abi(function: &CanonicalFunction) -> bool {
    match function {
        CanonicalFunction::Lift { options, .. } | CanonicalFunction::Lower { options, .. } => {
            options.contains(&CanonicalOption::Async)
        }
        CanonicalFunction::ResourceNew { .. }
        | CanonicalFunction::ResourceDrop { .. }
        | CanonicalFunction::ResourceRep { .. } => false,
        _ => true,
    }
}

struct Reader<'a> {
    types: &'a Types,
    resources: HashMap<ResourceId, Arc<ResourceName>>,
    known: HashMap<ComponentDefinedTypeId, Type>,
}

impl Reader<'_> {
    fn interfaces(&mut self, names: &[&str], side: Side) -> Result<Vec<Interface>> {
        let types = self.types;
        let read = |name: &&str| {
            let (verb, item) = match side {
                Side::Import => ("imports", types.component_item_for_import(name)),
                Side::Export => ("exports", types.component_item_for_export(name)),
            };
            self.interface(name, side, item.context("an item has no type")?.ty)
                .with_context(|| format!("it {verb} `{name}`"))
        };
        names.iter().map(read).collect()
    }

    fn interface(&mut self, name: &str, side: Side, entity: ComponentEntityType) -> Result<Interface> {
        let mut interface = Interface::new(ServiceName::new(name), side, Shape::Instance);
        match entity {
            ComponentEntityType::Instance(id) => {
                for (name, item) in &self.types[id].exports {
                    self.add(&mut interface, name, item.ty)?;
                }
            }
            ComponentEntityType::Func(_) => {
                interface.shape = Shape::Function;
                self.add(&mut interface, name, entity)?;
            }
            _ => {
                interface.shape = Shape::Type;
                self.add(&mut interface, name, entity)?;
            }
        }
        Ok(interface)
    }

    fn add(&mut self, interface: &mut Interface, name: &str, entity: ComponentEntityType) -> Result<()> {
        match entity {
            ComponentEntityType::Func(id) => {
                let ty = &self.types[id];
                let params = ty
                    .params
                    .iter()
                    .map(|(name, ty)| Ok((name.to_string(), self.value(ty)?)))
                    .collect::<Result<_>>()?;
                let function =
                    Function { name: name.to_owned(), params, result: self.optional(&ty.result)?, is_async: ty.async_ };
                interface.functions.insert(name.to_owned(), Arc::new(function));
            }
            ComponentEntityType::Type { referenced: ComponentAnyTypeId::Resource(id), .. } => {
                let first_named = || {
                    Arc::new(ResourceName {
                        side: interface.side,
                        interface: interface.name.clone(),
                        name: name.into(),
                    })
                };
                let resource = self.resources.entry(id.resource()).or_insert_with(first_named).clone();
                interface.types.insert(name.to_owned(), Definition::Resource(resource));
            }
            ComponentEntityType::Type { referenced: ComponentAnyTypeId::Defined(id), .. } => {
                interface.types.insert(name.to_owned(), Definition::Value(self.value(&ComponentValType::Type(id))?));
            }
            _ => bail!("`{name}` is not an interface, a function or a type of WIT"),
        }
        Ok(())
    }

    fn optional(&mut self, ty: &Option<ComponentValType>) -> Result<Option<Type>> {
        ty.as_ref().map(|ty| self.value(ty)).transpose()
    }

    fn boxed(&mut self, ty: &Option<ComponentValType>) -> Result<Option<Arc<Type>>> {
        Ok(self.optional(ty)?.map(Arc::new))
    }

    fn resource(&self, id: ResourceId) -> Result<Arc<ResourceName>> {
        self.resources.get(&id).cloned().context("it uses a resource that has no name")
    }

    fn value(&mut self, ty: &ComponentValType) -> Result<Type> {
        let id = match ty {
            ComponentValType::Primitive(primitive) => return read_primitive(*primitive),
            ComponentValType::Type(id) => *id,
        };
        if let Some(known) = self.known.get(&id) {
            return Ok(known.clone());
        }
        let types = self.types;
        let ty = match &types[id] {
            ComponentDefinedType::Primitive(primitive) => read_primitive(*primitive)?,
            ComponentDefinedType::Record(record) => Type::Record(
                record
                    .fields
                    .iter()
                    .map(|(name, ty)| Ok((name.to_string(), self.value(ty)?)))
                    .collect::<Result<_>>()?,
            ),
            ComponentDefinedType::Variant(variant) => Type::Variant(
                variant
                    .cases
                    .iter()
                    .map(|(name, case)| Ok((name.to_string(), self.optional(&case.ty)?)))
                    .collect::<Result<_>>()?,
            ),
            ComponentDefinedType::List { element, .. } => Type::List(Arc::new(self.value(element)?)),
            ComponentDefinedType::Tuple(tuple) => {
                Type::Tuple(tuple.types.iter().map(|ty| self.value(ty)).collect::<Result<_>>()?)
            }
            ComponentDefinedType::Flags(names) => Type::Flags(names.iter().map(ToString::to_string).collect()),
            ComponentDefinedType::Enum(names) => Type::Enum(names.iter().map(ToString::to_string).collect()),
            ComponentDefinedType::Option { ty, .. } => Type::Option(Arc::new(self.value(ty)?)),
            ComponentDefinedType::Result { ok, err, .. } => Type::Result(self.boxed(ok)?, self.boxed(err)?),
            ComponentDefinedType::Own(id) => Type::Own(self.resource(id.resource())?),
            ComponentDefinedType::Borrow(id) => Type::Borrow(self.resource(id.resource())?),
            ComponentDefinedType::Future { ty, .. } => Type::Future(self.boxed(ty)?),
            ComponentDefinedType::Stream { ty, .. } => Type::Stream(self.boxed(ty)?),
            ComponentDefinedType::Map { .. } => bail!("the experimental `map` type is not supported"),
            ComponentDefinedType::FixedLengthList { .. } => bail!("experimental fixed-length lists are not supported"),
        };
        self.known.insert(id, ty.clone());
        Ok(ty)
    }
}

fn read_primitive(primitive: PrimitiveValType) -> Result<Type> {
    Ok(match primitive {
        PrimitiveValType::Bool => Type::Bool,
        PrimitiveValType::S8 => Type::S8,
        PrimitiveValType::U8 => Type::U8,
        PrimitiveValType::S16 => Type::S16,
        PrimitiveValType::U16 => Type::U16,
        PrimitiveValType::S32 => Type::S32,
        PrimitiveValType::U32 => Type::U32,
        PrimitiveValType::S64 => Type::S64,
        PrimitiveValType::U64 => Type::U64,
        PrimitiveValType::F32 => Type::F32,
        PrimitiveValType::F64 => Type::F64,
        PrimitiveValType::Char => Type::Char,
        PrimitiveValType::String => Type::String,
        PrimitiveValType::ErrorContext => bail!("the experimental `error-context` type is not supported"),
    })
}
