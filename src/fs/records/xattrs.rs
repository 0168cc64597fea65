//! Extended attributes. An inode's are stored together, as one long value.

use std::ops::Range;

use super::codec::{FieldReader, record};
use crate::fs::error::FsResult;

/// The two lengths that come before each attribute.
const HEADER: usize = 5;

/// The stored list, with an index. A change leaves most of the list where it was, so that it costs
/// little however long the list is.
#[derive(Default)]
pub struct Xattrs {
    bytes: Vec<u8>,
    /// Where each attribute starts, sorted by name.
    starts: Vec<u32>,
}

impl Xattrs {
    /// Room for the longest value that Linux allows, while the list of names stays within its
    /// limit.
    pub const MAX_SIZE: usize = 65 << 10;

    pub fn decode(bytes: &[u8]) -> FsResult<Self> {
        let (mut reader, mut starts) = (FieldReader::new(bytes, "extended attribute"), Vec::new());
        while !reader.rest().is_empty() {
            starts.push((bytes.len() - reader.rest().len()) as u32);
            let (name, value) = (reader.u8()?.into(), reader.u32()? as usize);
            reader.bytes(name).and(reader.bytes(value))?;
        }
        starts.sort_by_key(|&start| &bytes[spans(bytes, start).0]);
        Ok(Self {
            bytes: bytes.to_vec(),
            starts,
        })
    }

    /// The stored form.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The bytes that one attribute takes.
    pub fn size_of(name: &[u8], value: &[u8]) -> usize {
        HEADER + name.len() + value.len()
    }

    pub fn names(&self) -> impl Iterator<Item = &[u8]> {
        self.starts.iter().map(|&start| self.name_at(start))
    }

    pub fn get(&self, name: &[u8]) -> Option<&[u8]> {
        let start = self.starts[self.search(name).ok()?];
        Some(&self.bytes[spans(&self.bytes, start).1])
    }

    /// Sets an attribute, or removes it. Returns the bytes of the stored form that have changed,
    /// which reach to its end if its length has.
    pub fn set(&mut self, name: &[u8], value: Option<&[u8]>) -> Range<usize> {
        let (found, mut changed) = (self.search(name), self.bytes.len());
        if let Ok(at) = found {
            let old = spans(&self.bytes, self.starts[at]).1;
            if let Some(value) = value.filter(|value| value.len() == old.len()) {
                self.bytes[old.clone()].copy_from_slice(value);
                return old;
            }
            let gone = self.starts.remove(at);
            changed = gone as usize;
            let length = self.bytes.drain(changed..old.end).len() as u32;
            for start in &mut self.starts {
                *start -= if *start > gone { length } else { 0 };
            }
        }
        if let Some(value) = value {
            let (Ok(at) | Err(at)) = found;
            self.starts.insert(at, self.bytes.len() as u32);
            self.bytes
                .extend(record![name.len() as u8, value.len() as u32]);
            self.bytes.extend([name, value].concat());
        }
        changed..self.bytes.len()
    }

    fn name_at(&self, start: u32) -> &[u8] {
        &self.bytes[spans(&self.bytes, start).0]
    }

    fn search(&self, name: &[u8]) -> Result<usize, usize> {
        self.starts
            .binary_search_by_key(&name, |&start| self.name_at(start))
    }
}

/// Where the name and the value are of the attribute that starts here, in a checked list.
fn spans(bytes: &[u8], start: u32) -> (Range<usize>, Range<usize>) {
    let (header, name) = (&bytes[start as usize..], start as usize + HEADER);
    let value = name + usize::from(header[0]);
    let length = u32::from_le_bytes([header[1], header[2], header[3], header[4]]);
    (name..value, value..value + length as usize)
}
