//! Writes the types and imports of a component that we generate.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use wasm_encoder::{
    Alias, ComponentBuilder, ComponentExportKind, ComponentOuterAliasKind, ComponentTypeEncoder, ComponentTypeRef,
    ComponentValType, InstanceType, PrimitiveValType, TypeBounds,
};

use crate::plan::Origin;
use crate::types::{Definition, Function, Interface, ResourceName, Shape, Type};

/// The origin of each resource that one component imports.
pub(crate) type Origins = [(Arc<ResourceName>, Origin)];

pub(crate) fn origin_in<'a>(origins: &'a Origins, resource: &ResourceName) -> Result<&'a Origin> {
    let found = origins.iter().find(|(name, _)| **name == *resource);
    Ok(&found.with_context(|| format!("the resource `{}` is not imported", resource.name))?.1)
}

/// A component that is being written.
#[derive(Default)]
pub(super) struct Scope {
    pub builder: ComponentBuilder,
    /// Resources of one origin are one type, which the first import that needs it declares.
    pub declared: HashMap<Origin, u32>,
    pub exported_types: Vec<String>,
    names_made: usize,
}

/// How a type gets the name that an import or an export must know it by.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Naming {
    Import,
    Export,
    None,
}

impl Scope {
    /// Imports `interface` as `name`, and returns the instance's index.
    pub fn import_instance(&mut self, name: &str, interface: &Interface, origins: &Origins) -> Result<u32> {
        let mut types = Types { instance: Some(InstanceType::new()), ..self.types(origins, Naming::Import) };
        let fresh = types.declare(interface)?;
        for function in interface.functions.values() {
            let index = types.function(function)?;
            types.instance.as_mut().map(|instance| instance.export(&function.name, ComponentTypeRef::Func(index)));
        }
        let instance_type = types.instance.unwrap_or_default();
        let ty = self.builder.type_instance(None, &instance_type);
        let instance = self.builder.import(name, ComponentTypeRef::Instance(ty));
        for (origin, type_name) in fresh {
            self.declared.insert(origin, self.builder.alias_export(instance, &type_name, ComponentExportKind::Type));
        }
        Ok(instance)
    }

    /// One function of `item`, which provides `interface`.
    pub fn function_of(&mut self, item: u32, interface: &Interface, function: &Function) -> u32 {
        match interface.shape {
            Shape::Instance => self.builder.alias_export(item, &function.name, ComponentExportKind::Func),
            Shape::Function | Shape::Type => item,
        }
    }

    /// Defines types at the top level.
    pub fn types<'a>(&'a mut self, origins: &'a Origins, naming: Naming) -> Types<'a> {
        let (known, resources, imported) = Default::default();
        Types { outer: self, instance: None, naming, origins, known, resources, imported }
    }
}

/// A component that is written inside another, which gives it each import as it is made.
pub(super) struct Nested<'a> {
    pub parent: &'a mut Scope,
    pub scope: Scope,
    arguments: Vec<(String, ComponentExportKind, u32)>,
}

impl<'a> Nested<'a> {
    pub fn new(parent: &'a mut Scope) -> Nested<'a> {
        Nested { parent, scope: Scope::default(), arguments: Vec::new() }
    }

    fn import(&mut self, ty: ComponentTypeRef, item: u32) -> u32 {
        let name = format!("item{}", self.arguments.len());
        let index = self.scope.builder.import(&name, ty);
        self.arguments.push((name, ty.kind(), item));
        index
    }

    /// Imports those that it does not have yet.
    pub fn import_resources(&mut self, resources: Vec<&Arc<ResourceName>>, origins: &Origins) -> Result<()> {
        for resource in resources {
            let origin = origin_in(origins, resource)?;
            if !self.scope.declared.contains_key(origin) {
                let item = self.parent.types(origins, Naming::None).resource(resource)?;
                let index = self.import(ComponentTypeRef::Type(TypeBounds::SubResource), item);
                self.scope.declared.insert(origin.clone(), index);
            }
        }
        Ok(())
    }

    /// Imports the parent's function `item`, with the types that it uses.
    pub fn import_function(&mut self, function: &Function, origins: &Origins, item: u32) -> Result<u32> {
        self.import_resources(function.resources(), origins)?;
        let mut types = self.scope.types(origins, Naming::Import);
        let ty = types.function(function)?;
        let mut parents = self.parent.types(origins, Naming::None);
        for (name, imported) in types.imported {
            self.arguments.push((name, ComponentExportKind::Type, parents.named(imported)?));
        }
        Ok(self.import(ComponentTypeRef::Func(ty), item))
    }

    /// Returns its instance in the parent.
    pub fn instantiate(self) -> u32 {
        let component = self.parent.builder.component(None, self.scope.builder);
        self.parent.builder.instantiate(None, component, self.arguments)
    }
}

/// Defines types inside an instance type, or at the top level.
pub(super) struct Types<'a> {
    outer: &'a mut Scope,
    instance: Option<InstanceType>,
    naming: Naming,
    origins: &'a Origins,
    known: HashMap<&'a Type, u32>,
    resources: HashMap<&'a Origin, u32>,
    /// The types that it made up names for.
    imported: Vec<(String, &'a Type)>,
}

impl<'a> Types<'a> {
    fn next(&mut self) -> (u32, ComponentTypeEncoder<'_>) {
        match &mut self.instance {
            Some(instance) => (instance.type_count(), instance.ty()),
            None => self.outer.builder.ty(None),
        }
    }

    fn name(&mut self, name: &str, bounds: TypeBounds) -> u32 {
        match (&mut self.instance, self.naming, bounds) {
            (Some(instance), ..) => instance.export(name, ComponentTypeRef::Type(bounds)).type_count() - 1,
            (None, Naming::None, TypeBounds::Eq(index)) => index,
            (None, Naming::Export, TypeBounds::Eq(index)) => {
                self.outer.exported_types.push(name.to_owned());
                self.outer.builder.export(name, ComponentExportKind::Type, index, None)
            }
            (None, ..) => self.outer.builder.import(name, ComponentTypeRef::Type(bounds)),
        }
    }

    fn next_name(&self) -> String {
        format!("envhost-type{}", self.outer.names_made)
    }

    pub fn make_up_name(&mut self, index: u32) -> u32 {
        let name = self.next_name();
        self.outer.names_made += 1;
        self.name(&name, TypeBounds::Eq(index))
    }

    /// Names the types of `interface`, and returns the resources among them that are new.
    pub fn declare(&mut self, interface: &'a Interface) -> Result<Vec<(Origin, String)>> {
        let mut fresh = Vec::new();
        for (type_name, definition) in &interface.types {
            match definition {
                Definition::Resource(resource) => {
                    let origin = origin_in(self.origins, resource)?;
                    let bounds = match self.resource(resource) {
                        Ok(index) => TypeBounds::Eq(index),
                        Err(_) => {
                            fresh.push((origin.clone(), type_name.clone()));
                            TypeBounds::SubResource
                        }
                    };
                    let index = self.name(type_name, bounds);
                    // A method must mention its resource by this name, and not by an alias.
                    if **type_name == *resource.name {
                        self.resources.insert(origin, index);
                    }
                }
                Definition::Value(ty) => {
                    let defined = self.define(ty)?;
                    let index = self.name(type_name, TypeBounds::Eq(defined));
                    self.known.insert(ty, index);
                }
            }
        }
        Ok(fresh)
    }

    pub fn resource(&mut self, resource: &ResourceName) -> Result<u32> {
        let origin = origin_in(self.origins, resource)?;
        if let Some(index) = self.resources.get(origin) {
            return Ok(*index);
        }
        let mut index = *self
            .outer
            .declared
            .get(origin)
            .with_context(|| format!("the resource `{}` is not declared", resource.name))?;
        if let Some(instance) = &mut self.instance {
            index =
                instance.alias(Alias::Outer { kind: ComponentOuterAliasKind::Type, count: 1, index }).type_count() - 1;
        }
        self.resources.insert(origin, index);
        Ok(index)
    }

    pub fn function(&mut self, function: &'a Function) -> Result<u32> {
        let params: Vec<_> =
            function.params.iter().map(|(name, ty)| Ok((name.as_str(), self.value(ty)?))).collect::<Result<_>>()?;
        let result = self.optional(function.result.as_ref())?;
        let (index, encoder) = self.next();
        encoder.function().async_(function.is_async).params(params).result(result);
        Ok(index)
    }

    pub fn optional(&mut self, ty: Option<&'a Type>) -> Result<Option<ComponentValType>> {
        ty.map(|ty| self.value(ty)).transpose()
    }

    fn value(&mut self, ty: &'a Type) -> Result<ComponentValType> {
        Ok(match primitive(ty) {
            Some(primitive) => ComponentValType::Primitive(primitive),
            None => ComponentValType::Type(self.named(ty)?),
        })
    }

    /// The index of `ty`, with a name made up for it if it needs one.
    pub fn named(&mut self, ty: &'a Type) -> Result<u32> {
        if let Some(index) = self.known.get(ty) {
            return Ok(*index);
        }
        let mut index = self.define(ty)?;
        if ty.is_nominal() {
            self.imported.push((self.next_name(), ty));
            index = self.make_up_name(index);
        }
        self.known.insert(ty, index);
        Ok(index)
    }

    fn define(&mut self, ty: &'a Type) -> Result<u32> {
        let children: Vec<ComponentValType> =
            ty.children().into_iter().map(|child| self.value(child)).collect::<Result<_>>()?;
        let resource = match ty {
            Type::Own(resource) | Type::Borrow(resource) => self.resource(resource)?,
            _ => 0,
        };
        let mut children = children.into_iter();
        let (index, encoder) = self.next();
        let encoder = encoder.defined_type();
        match ty {
            Type::List(_) => encoder.list(children.as_slice()[0]),
            Type::Option(_) => encoder.option(children.as_slice()[0]),
            Type::Tuple(_) => encoder.tuple(children),
            Type::Record(fields) => encoder.record(fields.iter().map(|(name, _)| name.as_str()).zip(children)),
            Type::Variant(cases) => encoder
                .variant(cases.iter().map(|(name, ty)| (name.as_str(), ty.as_ref().and_then(|_| children.next())))),
            Type::Enum(names) => encoder.enum_type(names.iter().map(String::as_str)),
            Type::Flags(names) => encoder.flags(names.iter().map(String::as_str)),
            Type::Result(ok, _) => encoder.result(ok.as_ref().and_then(|_| children.next()), children.next()),
            Type::Own(_) => encoder.own(resource),
            Type::Borrow(_) => encoder.borrow(resource),
            Type::Future(_) => encoder.future(children.next()),
            Type::Stream(_) => encoder.stream(children.next()),
            simple => encoder.primitive(primitive(simple).context("a type is not primitive")?),
        }
        Ok(index)
    }
}

fn primitive(ty: &Type) -> Option<PrimitiveValType> {
    Some(match ty {
        Type::Bool => PrimitiveValType::Bool,
        Type::S8 => PrimitiveValType::S8,
        Type::U8 => PrimitiveValType::U8,
        Type::S16 => PrimitiveValType::S16,
        Type::U16 => PrimitiveValType::U16,
        Type::S32 => PrimitiveValType::S32,
        Type::U32 => PrimitiveValType::U32,
        Type::S64 => PrimitiveValType::S64,
        Type::U64 => PrimitiveValType::U64,
        Type::F32 => PrimitiveValType::F32,
        Type::F64 => PrimitiveValType::F64,
        Type::Char => PrimitiveValType::Char,
        Type::String => PrimitiveValType::String,
        _ => return None,
    })
}
