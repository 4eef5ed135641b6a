//! A view of a checked tree in which each value knows its key, its place and its shape.

use super::keys::{Record, Shape};
use super::options::{Entry, Table, Value};
use crate::diagnostic::{Span, Spanned};

/// One value. An item of a list has the list's key.
#[derive(Clone, Copy)]
pub(super) struct Field<'a> {
    pub name: &'a str,
    pub key_span: Span,
    pub value: &'a Spanned<Value>,
    pub shape: &'a Shape,
}

/// A table with fixed keys.
#[derive(Clone, Copy)]
pub(super) struct Fields<'a> {
    pub table: &'a Table,
    pub record: &'a Record,
    pub span: Span,
}

impl<'a> Field<'a> {
    fn new((name, entry): (&'a String, &'a Entry), shape: &'a Shape) -> Field<'a> {
        Field { name, key_span: entry.key_span, value: &entry.value, shape }
    }

    pub fn span(self) -> Span {
        self.value.span
    }

    /// Whether its mistake has been reported already. It then has no fields, items or entries.
    pub fn is_unknown(self) -> bool {
        matches!(self.value.value, Value::Unknown)
    }

    pub fn fields(self) -> Option<Fields<'a>> {
        match (&self.value.value, self.shape) {
            (Value::Table(table), Shape::Record(record) | Shape::Binding(record)) => {
                Some(Fields { table, record, span: self.span() })
            }
            _ => None,
        }
    }

    pub fn items(self) -> impl Iterator<Item = Field<'a>> {
        let items = match &self.value.value {
            Value::List(items) => items.as_slice(),
            _ => &[],
        };
        items.iter().map(move |value| Field { value, shape: self.inner_shape(), ..self })
    }

    pub fn entries(self) -> impl Iterator<Item = Field<'a>> {
        self.table().into_iter().flat_map(|table| &table.0).map(move |pair| Field::new(pair, self.inner_shape()))
    }

    pub fn entry(self, name: &str) -> Option<Field<'a>> {
        self.table()?.0.get_key_value(name).map(|pair| Field::new(pair, self.inner_shape()))
    }

    fn table(self) -> Option<&'a Table> {
        match &self.value.value {
            Value::Table(table) => Some(table),
            _ => None,
        }
    }

    fn inner_shape(self) -> &'a Shape {
        match self.shape {
            Shape::List(inner) | Shape::Map(inner) => inner,
            _ => &Shape::Any,
        }
    }
}

impl<'a> Fields<'a> {
    pub fn new(table: &'a Table, record: &'a Record) -> Fields<'a> {
        Fields { table, record, span: Span::NONE }
    }

    pub fn get(self, name: &str) -> Option<Field<'a>> {
        debug_assert!(self.record.key(name).is_some(), "`{name}` is not in the key table of {}", self.record.noun);
        Some(Field::new(self.table.0.get_key_value(name)?, &self.record.key(name)?.shape))
    }

    pub fn items(self, name: &str) -> impl Iterator<Item = Field<'a>> + use<'a> {
        self.get(name).into_iter().flat_map(Field::items)
    }

    pub fn entries(self, name: &str) -> impl Iterator<Item = Field<'a>> + use<'a> {
        self.get(name).into_iter().flat_map(Field::entries)
    }

    /// Those of `names` that are present, in written order.
    pub fn among(self, names: &[&str]) -> Vec<Field<'a>> {
        let mut present: Vec<Field<'a>> = names.iter().filter_map(|name| self.get(name)).collect();
        present.sort_by_key(|field| field.key_span);
        present
    }

    /// The keys that are not in its record.
    pub fn others(self) -> impl Iterator<Item = Field<'a>> {
        self.table
            .0
            .iter()
            .filter(|(name, _)| self.record.key(name).is_none())
            .map(|pair| Field::new(pair, &Shape::Any))
    }
}
