//! From WAVE text to the bytes of a message.

use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use wasm_wave::ast::{Node, NodeType};
use wasm_wave::parser::ParserError;
use wasm_wave::untyped::UntypedValue;

use crate::diagnostic::nearest;
use crate::doubles::null;
use crate::link::message::{Contents, Held, Message};
use crate::link::relay::Opaque;
use crate::link::route::Route;
use crate::runtime::world::Member;
use crate::types::print::Printer;
use crate::types::{Function, ResourceName, Type};

const DEEPEST: usize = 100;

/// A value whose handles are only described.
#[derive(Clone, Default)]
pub(crate) struct Value {
    message: Message,
    handles: Vec<Described>,
}

#[derive(Clone)]
enum Described {
    /// With its number, if the text gives one.
    Handle(Arc<ResourceName>, Option<u64>),
    /// What a stream or a future holds. Among arguments it is any stream or future, and holds nothing.
    Contents(Vec<Value>),
}

/// What is wrong, and where in the text.
#[derive(Debug)]
pub(crate) struct Mistake {
    pub at: Range<usize>,
    pub reason: String,
}

impl From<ParserError> for Mistake {
    fn from(error: ParserError) -> Mistake {
        let reason = error.detail().map_or(error.kind().to_string(), |detail| format!("{}: {detail}", error.kind()));
        Mistake { at: error.span(), reason }
    }
}

impl Value {
    /// The value as a call's result, with a new inert handle for each that it has.
    pub fn answer(&self, route: &Route, caller: Option<&Member>) -> wasmtime::Result<Message> {
        let mut message = self.message.clone();
        for described in &self.handles {
            message.handles.push(match described {
                Described::Handle(resource, number) => {
                    let object = null::inert(resource, route)?;
                    caller.map(|caller| super::number(caller, &resource.name, &object, *number));
                    Held { object, owned: true }
                }
                Described::Contents(values) => {
                    let values = values.iter().map(|value| value.answer(route, caller));
                    Contents(values.collect::<wasmtime::Result<_>>()?).into()
                }
            });
        }
        Ok(message)
    }

    /// Its bytes alone, since text cannot conjure up a handle.
    #[cfg(test)]
    pub fn into_message(self) -> Message {
        self.message
    }

    pub fn matches(&self, message: &Message, caller: &Member) -> bool {
        let is_it = |(described, held): (&Described, &Held)| match described {
            Described::Handle(resource, Some(number)) => {
                !held.object.is::<Opaque>() && *number == super::number(caller, &resource.name, &held.object, None)
            }
            Described::Handle(_, None) | Described::Contents(_) => true,
        };
        self.message.bytes == message.bytes && self.handles.iter().zip(&message.handles).all(is_it)
    }
}

fn syntax(text: &str) -> Result<UntypedValue<'_>, Mistake> {
    // The parser recurses, so nesting is bounded first.
    let mut depth = 0usize;
    for (token, at) in wasm_wave::lex::Lexer::new(text).spanned() {
        use wasm_wave::lex::Token::{BraceClose, BraceOpen, BracketClose, BracketOpen, ParenClose, ParenOpen};
        match token {
            Ok(BraceOpen | BracketOpen | ParenOpen) if depth == DEEPEST => {
                return Err(Mistake { at, reason: format!("nested more than {DEEPEST} deep") });
            }
            Ok(BraceOpen | BracketOpen | ParenOpen) => depth += 1,
            Ok(BraceClose | BracketClose | ParenClose) => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(UntypedValue::parse(text)?)
}

pub(crate) fn parse(text: &str, ty: &Type) -> Result<Value, Mistake> {
    let mut reader = Reader { text, value: Value::default(), is_pattern: false };
    reader.read(syntax(text)?.node(), ty)?;
    Ok(reader.value)
}

/// Reads a tuple of arguments. A method's own handle may be left out, and so may the parentheses of one argument.
pub(crate) fn parse_params(text: &str, function: &Function) -> Result<Value, Mistake> {
    let is_empty = text.split_whitespace().collect::<String>() == "()";
    let syntax = (!is_empty).then(|| syntax(text)).transpose()?;
    let nodes: Vec<&Node> = match syntax.as_ref().map(UntypedValue::node) {
        Some(node) if node.ty() == NodeType::Tuple => node.as_tuple()?.collect(),
        node => node.into_iter().collect(),
    };
    let mut reader = Reader { text, value: Value::default(), is_pattern: true };
    let mut types = function.params.iter().map(|(_, ty)| ty);
    if function.is_method()
        && nodes.len() + 1 == types.len()
        && let Some(Type::Borrow(resource)) = types.next()
    {
        reader.value.handles.push(Described::Handle(resource.clone(), None));
    }
    if nodes.len() != types.len() {
        let wanted = function.params.len() - usize::from(function.is_method());
        return Err(Mistake {
            at: 0..text.len(),
            reason: format!("expected {wanted} argument{}, found {}", if wanted == 1 { "" } else { "s" }, nodes.len()),
        });
    }
    nodes.into_iter().zip(types).try_for_each(|(node, ty)| reader.read(node, ty))?;
    Ok(reader.value)
}

struct Reader<'a> {
    text: &'a str,
    value: Value,
    /// It reads arguments to match, and not a result to make.
    is_pattern: bool,
}

fn expected(node: &Node, ty: &Type) -> Mistake {
    Mistake { at: node.span(), reason: format!("expected `{}`", Printer(None).ty(ty)) }
}

fn position<'a>(
    node: &Node,
    what: &str,
    name: &str,
    names: impl Iterator<Item = &'a String> + Clone,
) -> Result<usize, Mistake> {
    names.clone().position(|known| known == name).ok_or_else(|| {
        let hint = match nearest(name, names.clone().map(String::as_str)) {
            Some(near) => format!("did you mean `{near}`?"),
            None => format!("there are {}", names.map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ")),
        };
        Mistake { at: node.span(), reason: format!("no {what} `{name}`; {hint}") }
    })
}

impl Reader<'_> {
    fn number<T: FromStr, const N: usize>(
        &mut self,
        node: &Node,
        ty: &Type,
        bytes: fn(T) -> [u8; N],
    ) -> Result<(), Mistake> {
        let number = node.as_number(self.text).map_err(|_| expected(node, ty))?;
        self.value.message.bytes.extend(bytes(number));
        Ok(())
    }

    fn word(&mut self, word: usize) {
        self.value.message.push_word(word as u32);
    }

    fn case(&mut self, node: &Node, case: usize, payload: Option<&Node>, ty: Option<&Type>) -> Result<(), Mistake> {
        self.word(case);
        match (payload, ty) {
            (Some(payload), Some(ty)) => self.read(payload, ty),
            (None, None) => Ok(()),
            (Some(payload), None) => Err(Mistake { at: payload.span(), reason: "this case takes no value".to_owned() }),
            (None, Some(ty)) => {
                Err(Mistake { at: node.span(), reason: format!("this case takes a `{}`", Printer(None).ty(ty)) })
            }
        }
    }

    fn read(&mut self, node: &Node, ty: &Type) -> Result<(), Mistake> {
        let text = self.text;
        let wrong = |_| expected(node, ty);
        // WAVE lets `some` and `ok` be left off a value that is not itself an option or a result.
        let can_be_bare = |inner: &Type| !matches!(inner, Type::Option(_) | Type::Result(..));
        match ty {
            Type::Bool => self.value.message.bytes.push(node.as_bool().map_err(wrong)?.into()),
            Type::S8 => self.number(node, ty, i8::to_le_bytes)?,
            Type::U8 => self.number(node, ty, u8::to_le_bytes)?,
            Type::S16 => self.number(node, ty, i16::to_le_bytes)?,
            Type::U16 => self.number(node, ty, u16::to_le_bytes)?,
            Type::S32 => self.number(node, ty, i32::to_le_bytes)?,
            Type::U32 => self.number(node, ty, u32::to_le_bytes)?,
            Type::S64 => self.number(node, ty, i64::to_le_bytes)?,
            Type::U64 => self.number(node, ty, u64::to_le_bytes)?,
            Type::F32 => self.number(node, ty, f32::to_le_bytes)?,
            Type::F64 => self.number(node, ty, f64::to_le_bytes)?,
            Type::Char => self.word(node.as_char(text).map_err(wrong)? as usize),
            Type::String => self.value.message.push_string(&node.as_str(text).map_err(wrong)?),
            Type::List(element) if **element == Type::U8 && node.ty() == NodeType::String => {
                self.value.message.push_string(&node.as_str(text)?)
            }
            Type::List(element) => {
                let mut items = node.as_list().map_err(wrong)?;
                self.word(items.len());
                items.try_for_each(|item| self.read(item, element))?;
            }
            Type::Tuple(types) => {
                let items = node
                    .as_tuple()
                    .ok()
                    .filter(|items| items.len() == types.len())
                    .ok_or_else(|| expected(node, ty))?;
                items.zip(types.iter()).try_for_each(|(item, ty)| self.read(item, ty))?;
            }
            Type::Record(fields) => self.record(node, ty, fields)?,
            Type::Variant(cases) => {
                let (name, payload) = node.as_variant(text).map_err(wrong)?;
                let case = position(node, "case", name, cases.iter().map(|(name, _)| name))?;
                self.case(node, case, payload, cases[case].1.as_ref())?;
            }
            Type::Enum(names) => self.word(position(node, "case", node.as_enum(text).map_err(wrong)?, names.iter())?),
            Type::Flags(names) => {
                let set = node.as_flags(text).map_err(wrong)?.try_fold(0, |set, name| {
                    Ok::<_, Mistake>(set | 1 << position(node, "flag", name, names.iter())?)
                })?;
                self.word(set);
            }
            Type::Option(inner) => match node.as_option() {
                Ok(None) => self.word(0),
                Ok(payload) => self.case(node, 1, payload, Some(inner))?,
                Err(_) if can_be_bare(inner) => self.case(node, 1, Some(node), Some(inner))?,
                Err(_) => return Err(expected(node, ty)),
            },
            Type::Result(ok, err) => match node.as_result() {
                Ok(Ok(payload)) => self.case(node, 0, payload, ok.as_deref())?,
                Ok(Err(payload)) => self.case(node, 1, payload, err.as_deref())?,
                Err(_) if ok.as_deref().is_some_and(can_be_bare) => self.case(node, 0, Some(node), ok.as_deref())?,
                Err(_) => return Err(expected(node, ty)),
            },
            Type::Own(resource) | Type::Borrow(resource) => self.handle(node, resource)?,
            Type::Future(payload) | Type::Stream(payload) => {
                let contents = self.contents(node, ty, payload.as_deref())?;
                self.value.handles.push(Described::Contents(contents));
            }
        }
        Ok(())
    }

    /// A stream is written as a list of its items, and a future as its value. With no type, that is the word `unit`.
    fn contents(&self, node: &Node, ty: &Type, payload: Option<&Type>) -> Result<Vec<Value>, Mistake> {
        let mistake = |reason| Mistake { at: node.span(), reason };
        let unit = Type::Enum(["unit".to_owned()].into());
        let item = |node| {
            let mut reader = Reader { text: self.text, value: Value::default(), is_pattern: false };
            reader.read(node, payload.unwrap_or(&unit)).map(|()| reader.value)
        };
        let (name, text) = (super::channel_name(ty), node.as_str(self.text));
        match (ty, text) {
            (_, Ok(text)) if self.is_pattern && text == name => Ok(Vec::new()),
            _ if self.is_pattern => Err(mistake(format!("expected \"{name}\", which matches any {name}"))),
            (Type::Future(_), _) => Ok(vec![item(node)?]),
            (_, Ok(text)) if payload == Some(&Type::U8) => {
                let byte =
                    |byte| Value { message: Message { bytes: vec![byte], handles: Vec::new() }, handles: Vec::new() };
                Ok(text.bytes().map(byte).collect())
            }
            _ => node
                .as_list()
                .map_err(|_| mistake("expected a list of the stream's items".to_owned()))?
                .map(item)
                .collect(),
        }
    }

    fn record(&mut self, node: &Node, ty: &Type, fields: &[(String, Type)]) -> Result<(), Mistake> {
        let given: Vec<(&str, &Node)> = node.as_record(self.text).map_err(|_| expected(node, ty))?.collect();
        for (name, value) in &given {
            position(value, "field", name, fields.iter().map(|(name, _)| name))?;
        }
        for (name, ty) in fields {
            match (given.iter().find(|(given, _)| given == name), ty) {
                (Some((_, value)), _) => self.read(value, ty)?,
                (None, Type::Option(_)) => self.word(0),
                (None, _) => return Err(Mistake { at: node.span(), reason: format!("the field `{name}` is missing") }),
            }
        }
        Ok(())
    }

    fn handle(&mut self, node: &Node, resource: &Arc<ResourceName>) -> Result<(), Mistake> {
        let text = node.as_str(self.text).unwrap_or_default();
        let number = match text.strip_prefix(&*resource.name) {
            Some("" | "#*") => Some(None),
            Some(rest) => rest.strip_prefix('#').and_then(|number| number.parse().ok()).map(Some),
            None => None,
        };
        let reason = || format!("expected a handle: \"{0}#1\" for the first, or \"{0}\" for any", resource.name);
        let number = number.ok_or_else(|| Mistake { at: node.span(), reason: reason() })?;
        self.value.handles.push(Described::Handle(resource.clone(), number));
        Ok(())
    }
}
