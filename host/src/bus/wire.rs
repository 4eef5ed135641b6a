//! What the two ends of a session say to each other.

use bytes::Bytes;
use wasmtime::{Result, bail, ensure, format_err};

use crate::link::message::Reader;
use crate::types::Type;

#[derive(Debug, PartialEq)]
pub(super) enum Note {
    /// From the caller. It gets one `Answer` or `Failure` with the same number.
    Request(u64, Request),
    /// From the caller, which has no more use for an entry of its table.
    Release(u64),
    Answer(u64, Values),
    Failure(u64, String),
}

#[derive(Debug, PartialEq)]
pub(super) enum Request {
    /// Of a function, by its place in the list that opened the session.
    Call(u32, Values),
    /// Runs the destructors of what was released.
    Destroy,
    /// Asks for a ticket with which another process can have an entry.
    Vouch {
        entry: u64,
        owned: bool,
    },
    Redeem(u128),
}

/// A message between stores, with a reference in the place of each handle.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Values {
    pub bytes: Vec<u8>,
    pub handles: Vec<Reference>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Reference {
    /// In the table that the provider keeps for this session. Unused when a caller passes a ticket.
    pub entry: u64,
    pub owned: bool,
    /// For a resource that another shared component defines. The entry then only keeps the ticket good.
    pub ticket: Option<Ticket>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Ticket {
    /// The shared component that redeems it.
    pub definer: String,
    pub number: u128,
}

#[derive(Default)]
struct Writer(Vec<u8>);

impl Writer {
    fn head(&mut self, tag: u8, number: u64) -> &mut Writer {
        self.0.push(tag);
        self.put(&number.to_le_bytes())
    }

    fn put(&mut self, bytes: &[u8]) -> &mut Writer {
        self.0.extend_from_slice(bytes);
        self
    }

    fn text(&mut self, text: &str) -> &mut Writer {
        self.put(&(text.len() as u32).to_le_bytes()).put(text.as_bytes())
    }

    fn values(&mut self, values: &Values) -> &mut Writer {
        self.put(&(values.handles.len() as u32).to_le_bytes());
        for Reference { entry, owned, ticket } in &values.handles {
            self.head(u8::from(*owned) | u8::from(ticket.is_some()) << 1, *entry);
            if let Some(Ticket { definer, number }) = ticket {
                self.text(definer).put(&number.to_le_bytes());
            }
        }
        self.put(&values.bytes)
    }
}

impl Note {
    pub fn encode(&self) -> Bytes {
        let mut writer = Writer(Vec::with_capacity(64));
        match self {
            Note::Request(number, Request::Call(function, params)) => {
                writer.head(0, *number).put(&function.to_le_bytes()).values(params)
            }
            Note::Request(number, Request::Destroy) => writer.head(1, *number),
            Note::Request(number, Request::Vouch { entry, owned }) => {
                writer.head(2, *number).head(u8::from(*owned), *entry)
            }
            Note::Request(number, Request::Redeem(ticket)) => writer.head(3, *number).put(&ticket.to_le_bytes()),
            Note::Release(entry) => writer.head(4, *entry),
            Note::Answer(number, result) => writer.head(5, *number).values(result),
            Note::Failure(number, report) => writer.head(6, *number).text(report),
        };
        writer.0.into()
    }

    pub fn decode(bytes: &[u8]) -> Result<Note> {
        let reader = &mut Reader(bytes);
        let (tag, number) = (reader.unsigned(1)?, reader.unsigned(8)?);
        Ok(match tag {
            0 => Note::Request(number, Request::Call(reader.word()?, read_values(reader)?)),
            1 => Note::Request(number, Request::Destroy),
            2 => Note::Request(number, Request::Vouch { owned: reader.unsigned(1)? != 0, entry: reader.unsigned(8)? }),
            3 => Note::Request(number, Request::Redeem(read_ticket_number(reader)?)),
            4 => Note::Release(number),
            5 => Note::Answer(number, read_values(reader)?),
            6 => Note::Failure(number, reader.string()?.to_owned()),
            _ => bail!("no note has the tag {tag}"),
        })
    }
}

fn read_ticket_number(reader: &mut Reader<'_>) -> Result<u128> {
    Ok(u128::from_le_bytes(reader.take(16)?.try_into()?))
}

fn read_values(reader: &mut Reader<'_>) -> Result<Values> {
    let mut handles = Vec::new();
    for _ in 0..reader.word()? {
        let (flags, entry) = (reader.unsigned(1)?, reader.unsigned(8)?);
        let ticket = match flags & 2 {
            0 => None,
            _ => Some(Ticket { definer: reader.string()?.to_owned(), number: read_ticket_number(reader)? }),
        };
        handles.push(Reference { entry, owned: flags & 1 != 0, ticket });
    }
    Ok(Values { bytes: reader.0.to_vec(), handles })
}

impl Values {
    /// Values that are not of their types would fail the store that they enter, so they are turned away before it.
    pub fn check<'a>(&self, types: impl IntoIterator<Item = &'a Type>) -> Result<()> {
        let (mut bytes, mut handles) = (Reader(&self.bytes), self.handles.iter());
        types.into_iter().try_for_each(|ty| skip(ty, &mut bytes, &mut handles))?;
        ensure!(bytes.0.is_empty() && handles.len() == 0, "a value is longer than its type says");
        Ok(())
    }
}

fn size_of_number(ty: &Type) -> Option<usize> {
    match ty {
        Type::S8 | Type::U8 => Some(1),
        Type::S16 | Type::U16 => Some(2),
        Type::S32 | Type::U32 | Type::F32 => Some(4),
        Type::S64 | Type::U64 | Type::F64 => Some(8),
        _ => None,
    }
}

fn skip(ty: &Type, bytes: &mut Reader<'_>, handles: &mut std::slice::Iter<'_, Reference>) -> Result<()> {
    let mut case = |count: usize| match bytes.word()? as usize {
        case if case < count => Ok(case),
        case => Err(format_err!("case {case} of a variant that has {count} cases")),
    };
    let payload = match ty {
        Type::Variant(cases) => cases[case(cases.len())?].1.as_ref(),
        Type::Enum(names) => case(names.len()).map(|_| None)?,
        Type::Option(some) => [None, Some(&**some)][case(2)?],
        Type::Result(ok, err) => [ok, err][case(2)?].as_deref(),
        Type::Tuple(items) => return items.iter().try_for_each(|item| skip(item, bytes, handles)),
        Type::Record(fields) => return fields.iter().try_for_each(|(_, field)| skip(field, bytes, handles)),
        Type::List(element) => {
            let length = bytes.word()? as usize;
            return match size_of_number(element) {
                Some(size) => bytes.take(length.saturating_mul(size)).map(drop),
                None => (0..length).try_for_each(|_| skip(element, bytes, handles)),
            };
        }
        Type::String => return bytes.string().map(drop),
        Type::Flags(_) => return bytes.word().map(drop),
        _ => {
            let is_valid = match ty {
                Type::Bool => bytes.unsigned(1)? <= 1,
                Type::Char => char::from_u32(bytes.word()?).is_some(),
                Type::Own(_) => handles.next().is_some_and(|handle| handle.owned),
                Type::Borrow(_) => handles.next().is_some(),
                _ => size_of_number(ty).is_some_and(|size| bytes.take(size).is_ok()),
            };
            ensure!(is_valid, "a value is not of its type");
            None
        }
    };
    payload.map_or(Ok(()), |payload| skip(payload, bytes, handles))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_note_is_read_as_it_was_written_and_a_cut_one_is_not_read_as_whole() {
        let values = || Values {
            bytes: vec![1, 2, 3],
            handles: vec![
                Reference { entry: 1, owned: true, ticket: None },
                Reference { entry: 2, owned: false, ticket: Some(Ticket { definer: "é".into(), number: u128::MAX }) },
            ],
        };
        let requests = [
            Request::Call(7, values()),
            Request::Destroy,
            Request::Vouch { entry: 3, owned: true },
            Request::Redeem(9),
        ];
        let others = [Note::Release(4), Note::Answer(5, values()), Note::Failure(6, "why".into())];
        for note in requests.into_iter().map(|request| Note::Request(u64::MAX, request)).chain(others) {
            let bytes = note.encode();
            assert_eq!(Note::decode(&bytes).unwrap(), note);
            assert!((0..bytes.len()).all(|length| Note::decode(&bytes[..length]).ok().as_ref() != Some(&note)));
        }
    }

    #[test]
    fn values_must_be_exactly_of_their_types() {
        let ty = Type::Option(Type::List(Type::Bool.into()).into());
        let fits = |bytes: &[u8]| Values { bytes: bytes.to_vec(), handles: Vec::new() }.check([&ty]).is_ok();
        assert!(fits(&[0, 0, 0, 0]) && fits(&[1, 0, 0, 0, 1, 0, 0, 0, 1]));
        let wrong: [&[u8]; 5] =
            [&[], &[0; 5], &[2, 0, 0, 0], &[1, 0, 0, 0, 1, 0, 0, 0, 2], &[1, 0, 0, 0, 255, 255, 255, 255, 1]];
        assert!(!wrong.into_iter().any(fits));
    }
}
