//! Writes the imports of a component that we generate.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use wasm_encoder::{
    Alias, ComponentBuilder, ComponentExportKind, ComponentOuterAliasKind, ComponentTypeEncoder, ComponentTypeRef,
    ComponentValType, InstanceType, PrimitiveValType, TypeBounds,
};

use crate::plan::Origin;
use crate::types::{Definition, Function, Interface, ResourceName, Type};

/// The origin of each resource that one component imports.
pub(crate) type Origins = [(Arc<ResourceName>, Origin)];

pub(crate) fn origin_in<'a>(origins: &'a Origins, resource: &ResourceName) -> Result<&'a Origin> {
    let found = origins.iter().find(|(name, _)| **name == *resource);
    Ok(&found.with_context(|| format!("the resource `{}` is not imported", resource.name))?.1)
}

#[derive(Default)]
pub(super) struct Outer {
    pub builder: ComponentBuilder,
    /// Resources of one origin are one type, which the first import that needs it declares.
    declared: HashMap<Origin, u32>,
    names_made: usize,
}

impl Outer {
    /// Imports `interface` as `name`, and returns the instance's index.
    pub fn import_instance(&mut self, name: &str, interface: &Interface, origins: &Origins) -> Result<u32> {
        let mut types = Types { instance: Some(InstanceType::new()), ..self.types(origins) };
        let mut fresh = Vec::new();
        for (type_name, definition) in &interface.types {
            match definition {
                Definition::Resource(resource) => {
                    let origin = origin_in(origins, resource)?;
                    let bounds = match types.resource(resource) {
                        Ok(index) => TypeBounds::Eq(index),
                        Err(_) => {
                            fresh.push((origin, type_name));
                            TypeBounds::SubResource
                        }
                    };
                    let index = types.name(type_name, bounds);
                    // A method must mention its resource by this name, and not by an alias.
                    if **type_name == *resource.name {
                        types.resources.insert(origin, index);
                    }
                }
                Definition::Value(ty) => {
                    let defined = types.define(ty)?;
                    let index = types.name(type_name, TypeBounds::Eq(defined));
                    types.known.insert(ty, index);
                }
            }
        }
        for function in interface.functions.values() {
            let index = types.function(function)?;
            types.instance.as_mut().map(|instance| instance.export(&function.name, ComponentTypeRef::Func(index)));
        }
        let instance_type = types.instance.unwrap_or_default();
        let ty = self.builder.type_instance(None, &instance_type);
        let instance = self.builder.import(name, ComponentTypeRef::Instance(ty));
        for (origin, type_name) in fresh {
            self.declared
                .insert(origin.clone(), self.builder.alias_export(instance, type_name, ComponentExportKind::Type));
        }
        Ok(instance)
    }

    /// Defines types at the top level.
    pub fn types<'a>(&'a mut self, origins: &'a Origins) -> Types<'a> {
        Types { outer: self, instance: None, origins, known: HashMap::new(), resources: HashMap::new() }
    }
}

/// Defines types inside an instance type, or at the top level.
pub(super) struct Types<'a> {
    outer: &'a mut Outer,
    instance: Option<InstanceType>,
    origins: &'a Origins,
    known: HashMap<&'a Type, u32>,
    resources: HashMap<&'a Origin, u32>,
}

impl<'a> Types<'a> {
    fn next(&mut self) -> (u32, ComponentTypeEncoder<'_>) {
        match &mut self.instance {
            Some(instance) => (instance.type_count(), instance.ty()),
            None => self.outer.builder.ty(None),
        }
    }

    fn name(&mut self, name: &str, bounds: TypeBounds) -> u32 {
        match &mut self.instance {
            Some(instance) => instance.export(name, ComponentTypeRef::Type(bounds)).type_count() - 1,
            None => self.outer.builder.import(name, ComponentTypeRef::Type(bounds)),
        }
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

    fn optional(&mut self, ty: Option<&'a Type>) -> Result<Option<ComponentValType>> {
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
            self.outer.names_made += 1;
            index = self.name(&format!("envhost-type{}", self.outer.names_made), TypeBounds::Eq(index));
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
