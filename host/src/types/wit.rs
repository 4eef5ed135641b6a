//! Reads the interfaces of a host service from WIT text.

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use wit_parser::{Handle, PackageId, Resolve, TypeDefKind, TypeId, TypeOwner};

use super::{Definition, Function, Interface, ResourceName, ServiceName, Shape, Side, Type};

/// Each is an export.
pub(crate) fn interfaces_of(resolve: &Resolve, package: PackageId) -> Result<Vec<Interface>> {
    let reader = Reader(resolve);
    resolve.packages[package].interfaces.values().map(|id| reader.interface(*id)).collect()
}

struct Reader<'a>(&'a Resolve);

impl Reader<'_> {
    fn name(&self, id: wit_parser::InterfaceId) -> Result<ServiceName> {
        Ok(ServiceName::new(&self.0.id_of(id).context("an interface has no name")?))
    }

    fn interface(&self, id: wit_parser::InterfaceId) -> Result<Interface> {
        let mut interface = Interface::new(self.name(id)?, Side::Export, Shape::Instance);
        for (name, ty) in &self.0.interfaces[id].types {
            let definition = match self.0.types[self.unaliased(*ty)].kind {
                TypeDefKind::Resource => Definition::Resource(self.resource(*ty)?),
                _ => Definition::Value(self.value(&wit_parser::Type::Id(*ty))?),
            };
            interface.types.insert(name.clone(), definition);
        }
        for (name, function) in &self.0.interfaces[id].functions {
            let params = function
                .params
                .iter()
                .map(|param| Ok((param.name.clone(), self.value(&param.ty)?)))
                .collect::<Result<_>>()?;
            let function = Function {
                name: name.clone(),
                params,
                result: self.optional(&function.result)?,
                is_async: function.kind.is_async(),
            };
            interface.functions.insert(name.clone(), Arc::new(function));
        }
        Ok(interface)
    }

    fn unaliased(&self, id: TypeId) -> TypeId {
        match self.0.types[id].kind {
            TypeDefKind::Type(wit_parser::Type::Id(aliased)) => self.unaliased(aliased),
            _ => id,
        }
    }

    fn resource(&self, id: TypeId) -> Result<Arc<ResourceName>> {
        let definition = &self.0.types[self.unaliased(id)];
        match (&definition.kind, definition.owner, &definition.name) {
            (TypeDefKind::Resource, TypeOwner::Interface(owner), Some(name)) => Ok(Arc::new(ResourceName {
                side: Side::Export,
                interface: self.name(owner)?,
                name: name.as_str().into(),
            })),
            _ => bail!("not a resource of an interface"),
        }
    }

    fn optional(&self, ty: &Option<wit_parser::Type>) -> Result<Option<Type>> {
        ty.as_ref().map(|ty| self.value(ty)).transpose()
    }

    fn boxed(&self, ty: &Option<wit_parser::Type>) -> Result<Option<Arc<Type>>> {
        Ok(self.optional(ty)?.map(Arc::new))
    }

    fn value(&self, ty: &wit_parser::Type) -> Result<Type> {
        use wit_parser::Type as Wit;
        Ok(match ty {
            Wit::Bool => Type::Bool,
            Wit::S8 => Type::S8,
            Wit::U8 => Type::U8,
            Wit::S16 => Type::S16,
            Wit::U16 => Type::U16,
            Wit::S32 => Type::S32,
            Wit::U32 => Type::U32,
            Wit::S64 => Type::S64,
            Wit::U64 => Type::U64,
            Wit::F32 => Type::F32,
            Wit::F64 => Type::F64,
            Wit::Char => Type::Char,
            Wit::String => Type::String,
            Wit::ErrorContext => bail!("`error-context` is not supported"),
            Wit::Id(id) => self.defined(&self.0.types[*id].kind)?,
        })
    }

    fn defined(&self, kind: &TypeDefKind) -> Result<Type> {
        Ok(match kind {
            TypeDefKind::Type(aliased) => self.value(aliased)?,
            TypeDefKind::Record(record) => Type::Record(
                record
                    .fields
                    .iter()
                    .map(|field| Ok((field.name.clone(), self.value(&field.ty)?)))
                    .collect::<Result<_>>()?,
            ),
            TypeDefKind::Variant(variant) => Type::Variant(
                variant
                    .cases
                    .iter()
                    .map(|case| Ok((case.name.clone(), self.optional(&case.ty)?)))
                    .collect::<Result<_>>()?,
            ),
            TypeDefKind::Handle(Handle::Own(id)) => Type::Own(self.resource(*id)?),
            TypeDefKind::Handle(Handle::Borrow(id)) => Type::Borrow(self.resource(*id)?),
            TypeDefKind::Flags(flags) => Type::Flags(flags.flags.iter().map(|flag| flag.name.clone()).collect()),
            TypeDefKind::Enum(cases) => Type::Enum(cases.cases.iter().map(|case| case.name.clone()).collect()),
            TypeDefKind::Tuple(tuple) => {
                Type::Tuple(tuple.types.iter().map(|ty| self.value(ty)).collect::<Result<_>>()?)
            }
            TypeDefKind::Option(inner) => Type::Option(Arc::new(self.value(inner)?)),
            TypeDefKind::List(inner) => Type::List(Arc::new(self.value(inner)?)),
            TypeDefKind::Result(result) => Type::Result(self.boxed(&result.ok)?, self.boxed(&result.err)?),
            TypeDefKind::Future(inner) => Type::Future(self.boxed(inner)?),
            TypeDefKind::Stream(inner) => Type::Stream(self.boxed(inner)?),
            other => bail!("a type of the kind `{}` is not supported", other.as_str()),
        })
    }
}
