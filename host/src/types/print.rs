//! Writes types as WIT.

use super::{Definition, Function, Interface, Type};

/// Writes types by the names that an interface gives them, or spells them out.
#[derive(Clone, Copy)]
pub(crate) struct Printer<'a>(pub Option<&'a Interface>);

impl Printer<'_> {
    pub fn signature(self, function: &Function) -> String {
        let params = function.params.iter().skip(usize::from(function.is_method()));
        let params = join(params.map(|(name, ty)| format!("{name}: {}", self.ty(ty))));
        let result = function.result.as_ref().map(|ty| format!(" -> {}", self.ty(ty))).unwrap_or_default();
        let asynchronous = if function.is_async { "async " } else { "" };
        format!("{}: {asynchronous}func({params}){result}", function.short_name())
    }

    pub fn ty(self, ty: &Type) -> String {
        let mut named = self.0.into_iter().flat_map(|interface| &interface.types);
        let is_it =
            |definition: &Definition| ty.is_nominal() && matches!(definition, Definition::Value(value) if value == ty);
        if let Some((name, _)) = named.find(|(_, definition)| is_it(definition)) {
            return name.clone();
        }
        let wrap = |outer: &str, inner: Option<&Type>| {
            inner.map_or(outer.to_owned(), |inner| format!("{outer}<{}>", self.ty(inner)))
        };
        match ty {
            Type::List(inner) => wrap("list", Some(inner)),
            Type::Option(inner) => wrap("option", Some(inner)),
            Type::Future(inner) => wrap("future", inner.as_deref()),
            Type::Stream(inner) => wrap("stream", inner.as_deref()),
            Type::Result(ok, None) => wrap("result", ok.as_deref()),
            Type::Result(ok, Some(err)) => {
                format!("result<{}, {}>", ok.as_ref().map_or("_".to_owned(), |ok| self.ty(ok)), self.ty(err))
            }
            Type::Tuple(items) => format!("tuple<{}>", join(items.iter().map(|item| self.ty(item)))),
            Type::Record(fields) => {
                format!("record {{ {} }}", join(fields.iter().map(|(name, ty)| format!("{name}: {}", self.ty(ty)))))
            }
            Type::Variant(cases) => {
                let case = |(name, ty): &(String, Option<Type>)| {
                    ty.as_ref().map_or(name.clone(), |ty| format!("{name}({})", self.ty(ty)))
                };
                format!("variant {{ {} }}", join(cases.iter().map(case)))
            }
            Type::Enum(names) => format!("enum {{ {} }}", names.join(", ")),
            Type::Flags(names) => format!("flags {{ {} }}", names.join(", ")),
            Type::Own(resource) => resource.name.to_string(),
            Type::Borrow(resource) => format!("borrow<{}>", resource.name),
            primitive => format!("{primitive:?}").to_lowercase(),
        }
    }
}

fn join(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}
