//! Whether an export satisfies an import.

use std::sync::Arc;

use indexmap::IndexSet;

use super::print::Printer;
use super::{Definition, Function, Interface, ResourceName, Type};

/// A function or type that an import wants and an export lacks or has otherwise.
#[derive(Debug)]
pub(crate) struct Difference {
    pub item: String,
    pub wanted: String,
    pub offered: Option<String>,
}

#[derive(Debug, Default)]
pub(crate) struct Comparison {
    pub differences: Vec<Difference>,
    /// The importer's and the exporter's resources that must turn out to be one.
    pub resources: IndexSet<(Arc<ResourceName>, Arc<ResourceName>)>,
}

/// Components must also agree on the names of parameters and types, which the host ignores.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Names {
    Matter,
    Ignored,
}

pub(crate) fn compare(import: &Interface, export: &Interface, names: Names) -> Comparison {
    let mut comparison = Comparison::default();
    for (name, wanted) in &import.functions {
        let offered = export.functions.get(name);
        if offered.is_some_and(|offered| comparison.same_function(wanted, offered, names)) {
            continue;
        }
        let print =
            |ours, theirs| (Printer(ours).signature(wanted), offered.map(|offered| Printer(theirs).signature(offered)));
        let (wanted_text, offered_text) = match print(Some(import), Some(export)) {
            // The difference hides inside a named type.
            (ours, Some(theirs)) if ours == theirs => print(None, None),
            texts => texts,
        };
        comparison.differences.push(Difference {
            item: wanted.short_name(),
            wanted: wanted_text,
            offered: offered_text,
        });
    }
    if !comparison.differences.is_empty() {
        return comparison;
    }
    for (name, wanted) in &import.types {
        let offered = export.types.get(name);
        let same = match (wanted, offered) {
            (Definition::Resource(ours), Some(Definition::Resource(theirs))) => comparison.same_resource(ours, theirs),
            (Definition::Value(_), _) if names == Names::Ignored => true,
            (Definition::Value(ours), Some(Definition::Value(theirs))) => comparison.same(ours, theirs),
            _ => false,
        };
        if !same {
            let print = |definition: &Definition| match definition {
                Definition::Resource(_) => format!("resource {name}"),
                Definition::Value(ty) => format!("type {name} = {}", Printer(None).ty(ty)),
            };
            comparison.differences.push(Difference {
                item: name.clone(),
                wanted: print(wanted),
                offered: offered.map(print),
            });
        }
    }
    comparison
}

impl Comparison {
    fn same_function(&mut self, ours: &Function, theirs: &Function, names: Names) -> bool {
        ours.is_async == theirs.is_async
            && pairwise(&ours.params, &theirs.params, |a, b| {
                (names == Names::Ignored || a.0 == b.0) && self.same(&a.1, &b.1)
            })
            && self.same_optional(ours.result.as_ref(), theirs.result.as_ref())
    }

    fn same_resource(&mut self, ours: &Arc<ResourceName>, theirs: &Arc<ResourceName>) -> bool {
        self.resources.insert((ours.clone(), theirs.clone()));
        true
    }

    fn same_optional(&mut self, ours: Option<&Type>, theirs: Option<&Type>) -> bool {
        pairwise(ours.as_slice(), theirs.as_slice(), |a, b| self.same(a, b))
    }

    fn same(&mut self, ours: &Type, theirs: &Type) -> bool {
        match (ours, theirs) {
            (Type::List(a), Type::List(b)) | (Type::Option(a), Type::Option(b)) => self.same(a, b),
            (Type::Future(a), Type::Future(b)) | (Type::Stream(a), Type::Stream(b)) => {
                self.same_optional(a.as_deref(), b.as_deref())
            }
            (Type::Result(a, x), Type::Result(b, y)) => {
                self.same_optional(a.as_deref(), b.as_deref()) && self.same_optional(x.as_deref(), y.as_deref())
            }
            (Type::Tuple(a), Type::Tuple(b)) => pairwise(a, b, |a, b| self.same(a, b)),
            (Type::Record(a), Type::Record(b)) => pairwise(a, b, |a, b| a.0 == b.0 && self.same(&a.1, &b.1)),
            (Type::Variant(a), Type::Variant(b)) => {
                pairwise(a, b, |a, b| a.0 == b.0 && self.same_optional(a.1.as_ref(), b.1.as_ref()))
            }
            (Type::Own(a), Type::Own(b)) | (Type::Borrow(a), Type::Borrow(b)) => self.same_resource(a, b),
            _ => ours == theirs,
        }
    }
}

fn pairwise<T>(ours: &[T], theirs: &[T], mut same: impl FnMut(&T, &T) -> bool) -> bool {
    ours.len() == theirs.len() && ours.iter().zip(theirs).all(|(a, b)| same(a, b))
}
