//! Between messages and wasmtime's `Val`. A handle is a string, as it is in WAVE.

use wasmtime::component::Val;
use wasmtime::{Result, ensure, format_err};

use crate::doubles::wave;
use crate::link::message::{Contents, Held, Message, Reader};
use crate::runtime::table::Object;
use crate::runtime::world::Member;
use crate::types::print::Printer;
use crate::types::{ResourceName, Type};

/// `keep` is told each handle's text and object.
pub(super) fn read<'a>(
    types: impl Iterator<Item = &'a Type>,
    message: &Message,
    holder: &Member,
    mut keep: impl FnMut(&str, &Object),
) -> Result<Vec<Val>> {
    let (mut bytes, mut handles) = (Reader(&message.bytes), message.handles.iter());
    let mut handle = |ty: &Type| {
        let object = &handles.next().ok_or_else(|| format_err!("a handle is missing"))?.object;
        let (Type::Own(resource) | Type::Borrow(resource)) = ty else { return Ok(wave::channel_name(ty).to_owned()) };
        let text = wave::name(holder, &resource.name, object);
        keep(&text, object);
        Ok(text)
    };
    types.map(|ty| read_one(ty, &mut bytes, &mut handle)).collect()
}

fn read_one(ty: &Type, bytes: &mut Reader<'_>, handle: &mut dyn FnMut(&Type) -> Result<String>) -> Result<Val> {
    let no_case = || format_err!("a variant has no such case");
    let mut boxed =
        |ty: Option<&Type>, bytes: &mut Reader<'_>| ty.map(|ty| read_one(ty, bytes, handle).map(Box::new)).transpose();
    Ok(match ty {
        Type::Bool => Val::Bool(bytes.unsigned(1)? != 0),
        Type::S8 => Val::S8(bytes.signed(1)? as i8),
        Type::U8 => Val::U8(bytes.unsigned(1)? as u8),
        Type::S16 => Val::S16(bytes.signed(2)? as i16),
        Type::U16 => Val::U16(bytes.unsigned(2)? as u16),
        Type::S32 => Val::S32(bytes.word()? as i32),
        Type::U32 => Val::U32(bytes.word()?),
        Type::S64 => Val::S64(bytes.signed(8)?),
        Type::U64 => Val::U64(bytes.unsigned(8)?),
        Type::F32 => Val::Float32(f32::from_bits(bytes.word()?)),
        Type::F64 => Val::Float64(f64::from_bits(bytes.unsigned(8)?)),
        Type::Char => Val::Char(bytes.word()?.try_into()?),
        Type::String => Val::String(bytes.string()?.to_owned()),
        Type::List(element) => {
            Val::List((0..bytes.word()?).map(|_| read_one(element, bytes, handle)).collect::<Result<_>>()?)
        }
        Type::Tuple(types) => Val::Tuple(types.iter().map(|ty| read_one(ty, bytes, handle)).collect::<Result<_>>()?),
        Type::Record(fields) => Val::Record(
            fields.iter().map(|(name, ty)| Ok((name.clone(), read_one(ty, bytes, handle)?))).collect::<Result<_>>()?,
        ),
        Type::Variant(cases) => {
            let (name, payload) = cases.get(bytes.word()? as usize).ok_or_else(no_case)?;
            Val::Variant(name.clone(), boxed(payload.as_ref(), bytes)?)
        }
        Type::Enum(names) => Val::Enum(names.get(bytes.word()? as usize).ok_or_else(no_case)?.clone()),
        Type::Flags(names) => {
            let set = bytes.word()?;
            Val::Flags(
                names.iter().enumerate().filter(|(bit, _)| set >> bit & 1 == 1).map(|(_, name)| name.clone()).collect(),
            )
        }
        Type::Option(inner) => Val::Option(boxed((bytes.word()? == 1).then_some(inner), bytes)?),
        Type::Result(ok, err) => Val::Result(match bytes.word()? {
            0 => Ok(boxed(ok.as_deref(), bytes)?),
            _ => Err(boxed(err.as_deref(), bytes)?),
        }),
        Type::Own(_) | Type::Borrow(_) | Type::Future(_) | Type::Stream(_) => Val::String(handle(ty)?),
    })
}

/// `find` gives the object that a handle's text stands for.
pub(super) fn write<'a>(
    types: impl ExactSizeIterator<Item = &'a Type>,
    values: &'a [Val],
    mut find: impl FnMut(&ResourceName, &str) -> Result<Object>,
) -> Result<Message> {
    let mut writer = Writer { message: Message::default(), find: &mut find };
    writer.all(types, values.iter())?;
    Ok(writer.message)
}

struct Writer<'a> {
    message: Message,
    find: &'a mut dyn FnMut(&ResourceName, &str) -> Result<Object>,
}

impl Writer<'_> {
    fn all<'a>(
        &mut self,
        types: impl ExactSizeIterator<Item = &'a Type>,
        values: impl ExactSizeIterator<Item = &'a Val>,
    ) -> Result<()> {
        ensure!(types.len() == values.len(), "expected {} values, found {}", types.len(), values.len());
        types.zip(values).try_for_each(|(ty, value)| self.one(ty, value))
    }

    fn case(&mut self, case: usize, ty: Option<&Type>, payload: &Option<Box<Val>>) -> Result<()> {
        self.message.push_word(case as u32);
        self.all(ty.into_iter(), payload.as_deref().into_iter())
    }

    fn contents(&mut self, ty: Option<&Type>, values: &[Val]) -> Result<()> {
        let message = |value| {
            let mut writer = Writer { message: Message::default(), find: self.find };
            ty.map_or(Ok(()), |ty| writer.one(ty, value)).map(|()| writer.message)
        };
        let contents = Contents(values.iter().map(message).collect::<Result<_>>()?);
        self.message.handles.push(contents.into());
        Ok(())
    }

    fn one(&mut self, ty: &Type, value: &Val) -> Result<()> {
        let wrong = || format_err!("expected `{}`, found {value:?}", Printer(None).ty(ty));
        let position = |names: &[String], name| names.iter().position(|known| known == name).ok_or_else(wrong);
        let bytes = &mut self.message.bytes;
        match (ty, value) {
            (Type::Bool, Val::Bool(value)) => bytes.push(u8::from(*value)),
            (Type::S8, Val::S8(value)) => bytes.extend(value.to_le_bytes()),
            (Type::U8, Val::U8(value)) => bytes.push(*value),
            (Type::S16, Val::S16(value)) => bytes.extend(value.to_le_bytes()),
            (Type::U16, Val::U16(value)) => bytes.extend(value.to_le_bytes()),
            (Type::S32, Val::S32(value)) => bytes.extend(value.to_le_bytes()),
            (Type::U32, Val::U32(value)) => bytes.extend(value.to_le_bytes()),
            (Type::S64, Val::S64(value)) => bytes.extend(value.to_le_bytes()),
            (Type::U64, Val::U64(value)) => bytes.extend(value.to_le_bytes()),
            (Type::F32, Val::Float32(value)) => bytes.extend(value.to_le_bytes()),
            (Type::F64, Val::Float64(value)) => bytes.extend(value.to_le_bytes()),
            (Type::Char, Val::Char(value)) => self.message.push_word(u32::from(*value)),
            (Type::String, Val::String(text)) => self.message.push_string(text),
            (Type::List(element), Val::List(items)) => {
                self.message.push_word(u32::try_from(items.len())?);
                items.iter().try_for_each(|item| self.one(element, item))?;
            }
            (Type::Tuple(types), Val::Tuple(items)) => self.all(types.iter(), items.iter())?,
            (Type::Record(fields), Val::Record(given)) if fields.len() == given.len() => {
                for (name, ty) in fields.iter() {
                    self.one(ty, &given.iter().find(|(given, _)| given == name).ok_or_else(wrong)?.1)?;
                }
            }
            (Type::Variant(cases), Val::Variant(name, payload)) => {
                let case = cases.iter().position(|(known, _)| known == name).ok_or_else(wrong)?;
                self.case(case, cases[case].1.as_ref(), payload)?;
            }
            (Type::Enum(names), Val::Enum(name)) => self.case(position(names, name)?, None, &None)?,
            (Type::Flags(names), Val::Flags(set)) => self
                .message
                .push_word(set.iter().try_fold(0, |set, name| position(names, name).map(|bit| set | 1 << bit))?),
            (Type::Option(inner), Val::Option(payload)) => {
                self.case(usize::from(payload.is_some()), payload.as_ref().map(|_| &**inner), payload)?
            }
            (Type::Result(ok, _), Val::Result(Ok(payload))) => self.case(0, ok.as_deref(), payload)?,
            (Type::Result(_, err), Val::Result(Err(payload))) => self.case(1, err.as_deref(), payload)?,
            (Type::Own(resource) | Type::Borrow(resource), Val::String(text))
                if text.split('#').next() == Some(&resource.name) =>
            {
                self.message
                    .handles
                    .push(Held { object: (self.find)(resource, text)?, owned: matches!(ty, Type::Own(_)) });
            }
            (Type::Stream(item), Val::List(items)) => self.contents(item.as_deref(), items)?,
            (Type::Future(payload), _) => self.contents(payload.as_deref(), std::slice::from_ref(value))?,
            _ => return Err(wrong()),
        }
        Ok(())
    }
}
