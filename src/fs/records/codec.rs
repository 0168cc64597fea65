//! Little-endian fields, read with bounds checks.

use crate::fs::error::{FsError, FsResult};

/// Takes fields off the front of a record.
pub struct FieldReader<'a> {
    rest: &'a [u8],
    what: &'static str,
}

impl<'a> FieldReader<'a> {
    /// `what` names the record in errors.
    pub fn new(rest: &'a [u8], what: &'static str) -> Self {
        Self { rest, what }
    }

    pub fn bytes(&mut self, length: usize) -> FsResult<&'a [u8]> {
        let taken = self.rest.split_off(..length);
        taken.ok_or(FsError::Malformed(self.what))
    }

    pub fn array<const N: usize>(&mut self) -> FsResult<[u8; N]> {
        let mut array = [0; N];
        array.copy_from_slice(self.bytes(N)?);
        Ok(array)
    }

    pub fn u8(&mut self) -> FsResult<u8> {
        self.array().map(u8::from_le_bytes)
    }

    pub fn u16(&mut self) -> FsResult<u16> {
        self.array().map(u16::from_le_bytes)
    }

    pub fn u32(&mut self) -> FsResult<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> FsResult<u64> {
        self.array().map(u64::from_le_bytes)
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    /// Refuses the record unless the condition holds.
    pub fn require(&self, condition: bool) -> FsResult<()> {
        condition.then_some(()).ok_or(FsError::Malformed(self.what))
    }
}

/// Joins integers into a record, little-endian.
macro_rules! record {
    ($($field:expr),* $(,)?) => { [$(&$field.to_le_bytes()[..]),*].concat() };
}
pub(in crate::fs) use record;
