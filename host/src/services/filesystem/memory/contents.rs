//! The bytes of one file: sparse chunks, over a real file that shows wherever they have nothing.

use std::collections::BTreeMap;

use super::origin::Origin;
use crate::runtime::limits::Charge;
use crate::services::filesystem::backend::{Errno, Result, errno};
use crate::services::filesystem::user::User;

const CHUNK: usize = 64 * 1024;
const SMALLEST_CHUNK: usize = 64;
/// About what a chunk costs besides its bytes.
const CHUNK_OVERHEAD: usize = 128;

#[derive(Default)]
pub(super) struct Contents {
    size: u64,
    chunks: BTreeMap<u64, Chunk>,
    beneath: Beneath,
}

/// Holds a prefix of its range of the file. It never gives capacity back, so undoing a change needs no new space.
struct Chunk {
    bytes: Vec<u8>,
    _charge: Charge,
}

/// The first `length` bytes of a real file, and then zeroes.
#[derive(Default)]
struct Beneath {
    origin: Option<Origin>,
    length: u64,
}

/// What a change of size took away.
pub(super) struct Tail {
    size: u64,
    length_beneath: u64,
    rest_of_last_chunk: Vec<u8>,
    chunks: BTreeMap<u64, Chunk>,
}

impl Tail {
    /// The bytes in it that nobody is charged for.
    pub fn uncharged(&self) -> usize {
        self.rest_of_last_chunk.len()
    }
}

fn locate(offset: u64) -> (u64, usize) {
    (offset / CHUNK as u64, (offset % CHUNK as u64) as usize)
}

/// Cuts a range at the edges of chunks, into the index of each, the start within it and a length.
fn pieces(mut offset: u64, mut length: usize) -> impl Iterator<Item = (u64, usize, usize)> {
    std::iter::from_fn(move || {
        let (index, start) = locate(offset);
        let piece = length.min(CHUNK - start);
        offset += piece as u64;
        length -= piece;
        (piece > 0).then_some((index, start, piece))
    })
}

impl Contents {
    pub fn copy_of(origin: Origin, size: u64) -> Contents {
        let beneath = Beneath { origin: Some(origin), length: size };
        Contents { size, chunks: BTreeMap::new(), beneath }
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn origin(&self) -> Option<&Origin> {
        self.beneath.origin.as_ref()
    }

    pub fn read(&self, offset: u64, most: usize) -> Result<Vec<u8>> {
        let length = self.size.saturating_sub(offset).min(most as u64) as usize;
        let mut bytes = Vec::with_capacity(length);
        for (index, start, length) in pieces(offset, length) {
            let held = self.chunks.get(&index).and_then(|chunk| chunk.bytes.get(start..)).unwrap_or_default();
            let held = &held[..held.len().min(length)];
            bytes.extend_from_slice(held);
            self.beneath.append_to(
                &mut bytes,
                index * CHUNK as u64 + (start + held.len()) as u64,
                length - held.len(),
            )?;
        }
        Ok(bytes)
    }

    /// Writes as much as there is space for, and fails only if that is nothing.
    pub fn write(&mut self, user: &User, offset: u64, bytes: &[u8]) -> Result<usize> {
        let mut written = 0;
        for (index, start, length) in pieces(offset, bytes.len()) {
            match self.write_piece(user, index, start, &bytes[written..][..length]) {
                Ok(()) => written += length,
                Err(error) if written == 0 => return Err(error),
                Err(_) => break,
            }
        }
        self.size = self.size.max(offset + written as u64);
        Ok(written)
    }

    fn write_piece(&mut self, user: &User, index: u64, start: usize, bytes: &[u8]) -> Result<()> {
        let (base, end) = (index * CHUNK as u64, start + bytes.len());
        let (held, room) = self.chunks.get(&index).map_or((0, 0), |chunk| (chunk.bytes.len(), chunk.bytes.capacity()));
        if end > held && base + end as u64 > self.beneath.length && user.disk_is_full() {
            return Err(Errno::NOSPC);
        }
        if end > room {
            let room = end.next_power_of_two().max(SMALLEST_CHUNK);
            let charge = user.charge(room + CHUNK_OVERHEAD)?;
            let mut bytes = self.chunks.remove(&index).map(|chunk| chunk.bytes).unwrap_or_default();
            bytes.reserve_exact(room - held);
            self.chunks.insert(index, Chunk { bytes, _charge: charge });
        }
        let chunk = &mut self.chunks.get_mut(&index).expect("a chunk with room exists").bytes;
        self.beneath.append_to(chunk, base + held as u64, start.saturating_sub(held))?;
        let (replacing, extending) = bytes.split_at(bytes.len().min(chunk.len() - start));
        chunk[start..][..replacing.len()].copy_from_slice(replacing);
        chunk.extend_from_slice(extending);
        Ok(())
    }

    /// Puts back `bytes`, which the latest write to their range replaced.
    pub fn unwrite(&mut self, offset: u64, mut bytes: &[u8]) {
        for (index, start, length) in pieces(offset, bytes.len()) {
            let chunk = self.chunks.get_mut(&index).expect("the write made this chunk");
            chunk.bytes[start..][..length].copy_from_slice(&bytes[..length]);
            bytes = &bytes[length..];
        }
    }

    pub fn resize(&mut self, size: u64) -> Tail {
        let (index, end) = locate(size);
        let chunks = self.chunks.split_off(&size.div_ceil(CHUNK as u64));
        let last = self.chunks.get_mut(&index).filter(|chunk| chunk.bytes.len() > end);
        let rest_of_last_chunk = last.map(|chunk| chunk.bytes.split_off(end)).unwrap_or_default();
        let tail = Tail { size: self.size, length_beneath: self.beneath.length, rest_of_last_chunk, chunks };
        self.size = size;
        self.beneath.length = self.beneath.length.min(size);
        tail
    }

    /// Undoes the `resize` that returned `tail`, when all later changes are undone.
    pub fn unresize(&mut self, mut tail: Tail) {
        if let Some(last) = self.chunks.get_mut(&locate(self.size).0) {
            last.bytes.extend_from_slice(&tail.rest_of_last_chunk);
        }
        self.chunks.append(&mut tail.chunks);
        self.resize(tail.size);
        self.beneath.length = tail.length_beneath;
    }
}

impl Beneath {
    /// Adds all `length` bytes from `offset` on, or none.
    fn append_to(&self, bytes: &mut Vec<u8>, offset: u64, length: usize) -> Result<()> {
        let start = bytes.len();
        bytes.resize(start + length, 0);
        let real = self.length.saturating_sub(offset).min(length as u64) as usize;
        let Some(origin) = self.origin.as_ref().filter(|_| real > 0) else { return Ok(()) };
        origin.read_exact_at(&mut bytes[start..][..real], offset).map_err(errno).inspect_err(|_| bytes.truncate(start))
    }
}
