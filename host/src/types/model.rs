//! WIT types, the same whether they come from a binary or from WIT text.

use std::sync::Arc;

use indexmap::IndexMap;

use super::ServiceName;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Type {
    Bool,
    S8,
    U8,
    S16,
    U16,
    S32,
    U32,
    S64,
    U64,
    F32,
    F64,
    Char,
    String,
    List(Arc<Type>),
    Tuple(Arc<[Type]>),
    Record(Arc<[(String, Type)]>),
    Variant(Arc<[(String, Option<Type>)]>),
    Enum(Arc<[String]>),
    Flags(Arc<[String]>),
    Option(Arc<Type>),
    Result(Option<Arc<Type>>, Option<Arc<Type>>),
    Own(Arc<ResourceName>),
    Borrow(Arc<ResourceName>),
    Future(Option<Arc<Type>>),
    Stream(Option<Arc<Type>>),
}

impl Type {
    pub fn children(&self) -> Vec<&Type> {
        match self {
            Type::List(inner) | Type::Option(inner) => vec![inner],
            Type::Tuple(items) => items.iter().collect(),
            Type::Record(fields) => fields.iter().map(|(_, ty)| ty).collect(),
            Type::Variant(cases) => cases.iter().filter_map(|(_, ty)| ty.as_ref()).collect(),
            Type::Result(ok, err) => ok.iter().chain(err).map(|ty| &**ty).collect(),
            Type::Future(inner) | Type::Stream(inner) => inner.as_deref().into_iter().collect(),
            _ => Vec::new(),
        }
    }

    /// Calls `visit` on this type and on every type inside it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Type)) {
        visit(self);
        self.children().into_iter().for_each(|child| child.walk(visit));
    }

    pub fn contains(&self, wanted: impl Fn(&Type) -> bool) -> bool {
        let mut found = false;
        self.walk(&mut |ty| found |= wanted(ty));
        found
    }

    /// Every resource that it mentions, some more than once.
    pub fn resources(&self) -> Vec<&Arc<ResourceName>> {
        let mut resources = Vec::new();
        self.walk(&mut |ty| {
            if let Type::Own(resource) | Type::Borrow(resource) = ty {
                resources.push(resource);
            }
        });
        resources
    }

    /// Whether the component model wants a name for it wherever an import or an export uses it.
    pub fn is_nominal(&self) -> bool {
        matches!(self, Type::Record(_) | Type::Variant(_) | Type::Enum(_) | Type::Flags(_))
    }

    /// How many core values it takes in the canonical ABI.
    pub fn flat_count(&self) -> usize {
        let children = || self.children().into_iter().map(Type::flat_count);
        match self {
            Type::String | Type::List(_) => 2,
            Type::Tuple(_) | Type::Record(_) => children().sum(),
            Type::Variant(_) | Type::Option(_) | Type::Result(..) => 1 + children().max().unwrap_or(0),
            _ => 1,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Side {
    Import,
    Export,
}

/// A resource, by the first of a component's imports or exports that names it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ResourceName {
    pub side: Side,
    pub interface: ServiceName,
    pub name: Arc<str>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Definition {
    Value(Type),
    Resource(Arc<ResourceName>),
}

impl Definition {
    pub fn resources(&self) -> Vec<&Arc<ResourceName>> {
        match self {
            Definition::Value(ty) => ty.resources(),
            Definition::Resource(resource) => vec![resource],
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Function {
    /// As in the binary: `open`, `[method]bucket.get`, `[constructor]bucket`.
    pub name: String,
    pub params: Vec<(String, Type)>,
    pub result: Option<Type>,
    pub is_async: bool,
}

impl Function {
    /// As a manifest writes it: `open`, `bucket.get`, `bucket.new`.
    pub fn short_name(&self) -> String {
        match self.name.split_once(']') {
            Some(("[constructor", resource)) => format!("{resource}.new"),
            Some((_, name)) => name.to_owned(),
            None => self.name.clone(),
        }
    }

    pub fn is_method(&self) -> bool {
        self.name.starts_with("[method]")
    }

    pub fn types(&self) -> impl Iterator<Item = &Type> {
        self.params.iter().map(|(_, ty)| ty).chain(&self.result)
    }

    pub fn resources(&self) -> Vec<&Arc<ResourceName>> {
        self.types().flat_map(Type::resources).collect()
    }

    /// Streams and futures belong to one store, so the host cannot carry them.
    pub fn has_streams(&self) -> bool {
        self.types().any(|ty| ty.contains(|ty| matches!(ty, Type::Stream(_) | Type::Future(_))))
    }

    pub fn flat_params(&self) -> usize {
        self.params.iter().map(|(_, ty)| ty.flat_count()).sum()
    }

    pub fn flat_results(&self) -> usize {
        self.result.as_ref().map_or(0, Type::flat_count)
    }
}

/// A world may also import or export a lone function or type. Each is an interface of one item here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Instance,
    Function,
    Type,
}

#[derive(Clone, Debug)]
pub(crate) struct Interface {
    pub name: ServiceName,
    pub side: Side,
    pub shape: Shape,
    pub types: IndexMap<String, Definition>,
    pub functions: IndexMap<String, Arc<Function>>,
}

impl Interface {
    pub fn new(name: ServiceName, side: Side, shape: Shape) -> Interface {
        Interface { name, side, shape, types: IndexMap::new(), functions: IndexMap::new() }
    }

    /// The resources that it brings, as opposed to those that it uses.
    pub fn own_resources(&self) -> impl Iterator<Item = &Arc<ResourceName>> {
        self.types.iter().filter_map(|(name, definition)| match definition {
            Definition::Resource(resource)
                if (resource.side, &resource.interface, &*resource.name) == (self.side, &self.name, name) =>
            {
                Some(resource)
            }
            _ => None,
        })
    }

    /// Every resource that it mentions, some more than once.
    pub fn resources(&self) -> Vec<&Arc<ResourceName>> {
        let of_functions = self.functions.values().flat_map(|function| function.resources());
        of_functions.chain(self.types.values().flat_map(Definition::resources)).collect()
    }

    pub fn resource(&self, name: &str) -> Option<&Arc<ResourceName>> {
        match self.types.get(name)? {
            Definition::Resource(resource) => Some(resource),
            Definition::Value(_) => None,
        }
    }

    /// An interface of plain types needs no provider.
    pub fn needs_provider(&self) -> bool {
        !self.functions.is_empty() || self.own_resources().next().is_some()
    }
}
