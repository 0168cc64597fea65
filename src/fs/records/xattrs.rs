//! Extended attributes. An inode's are stored together, as one long value.

use std::collections::BTreeMap;

use super::codec::{FieldReader, record};
use crate::fs::error::FsResult;

/// The two lengths that come before each attribute.
const HEADER: usize = 5;

/// Values by name.
#[derive(Default)]
pub struct Xattrs(pub BTreeMap<Vec<u8>, Vec<u8>>);

impl Xattrs {
    /// Room for the longest value that Linux allows, while the list of names stays within its
    /// limit.
    pub const MAX_SIZE: usize = 65 << 10;

    /// The length of the stored form.
    pub fn size(&self) -> usize {
        self.0
            .iter()
            .map(|(name, value)| HEADER + name.len() + value.len())
            .sum()
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (name, value) in &self.0 {
            bytes.extend(record![name.len() as u8, value.len() as u32]);
            bytes.extend(name.iter().chain(value));
        }
        bytes
    }

    pub fn decode(bytes: &[u8]) -> FsResult<Self> {
        let (mut reader, mut xattrs) = (
            FieldReader::new(bytes, "extended attribute"),
            Self::default(),
        );
        while !reader.rest().is_empty() {
            let (name, value) = (reader.u8()?.into(), reader.u32()? as usize);
            xattrs
                .0
                .insert(reader.bytes(name)?.to_vec(), reader.bytes(value)?.to_vec());
        }
        Ok(xattrs)
    }
}
