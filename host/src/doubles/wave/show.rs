//! From a message to WAVE text. A long string or list is cut, and says its size.

use std::fmt::Write;

use wasmtime::{Result, format_err};

use crate::link::message::{Held, Message, Reader};
use crate::runtime::world::Member;
use crate::types::{Function, Type};

const LONGEST_STRING: usize = 256;
const LONGEST_LIST: usize = 64;
const LONGEST_TEXT: usize = 4096;

pub(crate) fn show_params(function: &Function, message: &Message, caller: &Member) -> String {
    show(message, caller, |writer| {
        writer.sequence("(", ")", function.params.iter(), |writer, (_, ty)| writer.value(ty))
    })
}

pub(crate) fn show_result(function: &Function, message: &Message, caller: &Member) -> String {
    show(message, caller, |writer| function.result.iter().try_for_each(|ty| writer.value(ty)))
}

fn show(message: &Message, caller: &Member, write: impl FnOnce(&mut Writer<'_>) -> Result<()>) -> String {
    let mut writer =
        Writer { bytes: Reader(&message.bytes), handles: message.handles.iter(), caller, text: String::new() };
    write(&mut writer).map_or_else(|error| format!("<{error}>"), |()| writer.text)
}

struct Writer<'a> {
    bytes: Reader<'a>,
    handles: std::slice::Iter<'a, Held>,
    caller: &'a Member,
    text: String,
}

fn size_of_number(ty: &Type) -> Option<usize> {
    Some(match ty {
        Type::S8 | Type::U8 => 1,
        Type::S16 | Type::U16 => 2,
        Type::S32 | Type::U32 | Type::F32 => 4,
        Type::S64 | Type::U64 | Type::F64 => 8,
        _ => return None,
    })
}

impl Writer<'_> {
    fn sequence<T>(
        &mut self,
        open: &str,
        close: &str,
        items: impl Iterator<Item = T>,
        mut write: impl FnMut(&mut Self, T) -> Result<()>,
    ) -> Result<()> {
        self.text += open;
        for (index, item) in items.enumerate() {
            self.text += if index == 0 { "" } else { ", " };
            write(self, item)?;
        }
        self.text += close;
        Ok(())
    }

    fn case(&mut self, name: &str, payload: Option<&Type>) -> Result<()> {
        self.text += name;
        payload.map_or(Ok(()), |ty| self.sequence("(", ")", [ty].into_iter(), Self::value))
    }

    fn named_case<'a, T>(&mut self, cases: &'a [T], name: fn(&T) -> &String) -> Result<&'a T> {
        let case = cases.get(self.bytes.word()? as usize).ok_or_else(|| format_err!("no such case"))?;
        if ["true", "false", "some", "none", "ok", "err", "inf", "nan"].contains(&name(case).as_str()) {
            self.text.push('%');
        }
        Ok(case)
    }

    fn float(&mut self, value: impl std::fmt::Display) {
        self.text += &value.to_string().replace("NaN", "nan");
    }

    fn quoted(&mut self, quote: char, text: &str) -> Result<()> {
        self.text.push(quote);
        for character in text.chars() {
            match character {
                '\\' | '\n' | '\r' | '\t' => self.text.extend(character.escape_default()),
                _ if character == quote => write!(self.text, "\\{quote}")?,
                _ if character.is_control() => self.text.extend(character.escape_unicode()),
                _ => self.text.push(character),
            }
        }
        self.text.push(quote);
        Ok(())
    }

    fn value(&mut self, ty: &Type) -> Result<()> {
        let size = size_of_number(ty).unwrap_or(0);
        match ty {
            Type::Bool => write!(self.text, "{}", self.bytes.unsigned(1)? != 0)?,
            Type::S8 | Type::S16 | Type::S32 | Type::S64 => write!(self.text, "{}", self.bytes.signed(size)?)?,
            Type::U8 | Type::U16 | Type::U32 | Type::U64 => write!(self.text, "{}", self.bytes.unsigned(size)?)?,
            Type::F32 => self.bytes.word().map(|bits| self.float(f32::from_bits(bits)))?,
            Type::F64 => self.bytes.unsigned(8).map(|bits| self.float(f64::from_bits(bits)))?,
            Type::Char => {
                let character = char::try_from(self.bytes.word()?)?;
                self.quoted('\'', character.encode_utf8(&mut [0; 4]))?;
            }
            Type::String => {
                let text = self.bytes.string()?;
                self.quoted('"', &text[..text.floor_char_boundary(LONGEST_STRING)])?;
                if text.len() > LONGEST_STRING {
                    write!(self.text, "… ({} bytes)", text.len())?;
                }
            }
            Type::List(element) => self.list(element)?,
            Type::Tuple(types) => self.sequence("(", ")", types.iter(), Self::value)?,
            Type::Record(fields) => self.sequence("{", "}", fields.iter(), |writer, (name, ty)| {
                write!(writer.text, "{name}: ")?;
                writer.value(ty)
            })?,
            Type::Variant(cases) => self
                .named_case(cases, |(name, _)| name)
                .and_then(|(name, payload)| self.case(name, payload.as_ref()))?,
            Type::Enum(names) => self.named_case(names, |name| name).and_then(|name| self.case(name, None))?,
            Type::Flags(names) => {
                let set = self.bytes.word()?;
                self.sequence(
                    "{",
                    "}",
                    names.iter().enumerate().filter(|(bit, _)| set >> bit & 1 == 1),
                    |writer, (_, name)| writer.case(name, None),
                )?;
            }
            Type::Option(inner) => match self.bytes.word()? {
                0 => self.case("none", None)?,
                _ => self.case("some", Some(inner))?,
            },
            Type::Result(ok, err) => match self.bytes.word()? {
                0 => self.case("ok", ok.as_deref())?,
                _ => self.case("err", err.as_deref())?,
            },
            Type::Own(resource) | Type::Borrow(resource) => {
                let held = self.handles.next().ok_or_else(|| format_err!("a handle is missing"))?;
                write!(self.text, "\"{}\"", super::name(self.caller, &resource.name, &held.object))?;
            }
            Type::Future(_) | Type::Stream(_) => {
                self.handles.next();
                write!(self.text, "\"{}\"", super::channel_name(ty))?;
            }
        }
        Ok(())
    }

    fn list(&mut self, element: &Type) -> Result<()> {
        let length = self.bytes.word()? as usize;
        let mut shown = 0;
        self.text.push('[');
        while shown < length.min(LONGEST_LIST) && self.text.len() < LONGEST_TEXT {
            self.text += if shown == 0 { "" } else { ", " };
            self.value(element)?;
            shown += 1;
        }
        self.text.push(']');
        if shown == length {
            return Ok(());
        }
        let end = self.text.len();
        match size_of_number(element) {
            Some(size) => self.bytes.take((length - shown) * size).map(|_| ())?,
            // The rest is read only to get past it, and to number its handles.
            None => (shown..length).try_for_each(|_| self.value(element).map(|()| self.text.truncate(end)))?,
        }
        Ok(write!(self.text, "… ({length} items)")?)
    }
}
