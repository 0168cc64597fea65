//! The packets of SFTP version 3 (draft-ietf-secsh-filexfer-02), with three of OpenSSH's extensions.
//!
//! A packet is a length, a type, an id and the arguments. No length in a reply is trusted.

use bytes::{Buf, BufMut, Bytes};

use super::error::{Denial, SftpError, SftpResult};

/// The longest reply that is accepted. OpenSSH sends a quarter of it.
pub(super) const LONGEST_PACKET: usize = 1 << 20;
pub(super) const FSYNC: &str = "fsync@openssh.com";
pub(super) const STATVFS: &str = "statvfs@openssh.com";
pub(super) const LIMITS: &str = "limits@openssh.com";
/// The greeting has the version where other packets have their id.
pub(super) const VERSION: u32 = 3;

/// The flags of an attribute record.
const SIZE: u32 = 1;
const OWNER: u32 = 2;
const MODE: u32 = 4;
const TIMES: u32 = 8;
const EXTENDED: u32 = 1 << 31;

#[derive(Clone, Copy)]
pub(super) enum OpenMode {
    Read = 0x01,
    Write = 0x02,
    /// For writing, and only if there is no such file.
    Create = 0x2a,
}

/// Text is a path, and bytes are a handle.
#[derive(Clone, Copy)]
pub(super) enum SftpRequest<'a> {
    Greet,
    Open(&'a str, OpenMode),
    Close(&'a [u8]),
    Read(&'a [u8], u64, usize),
    Write(&'a [u8], u64, &'a [u8]),
    /// Describes a link itself.
    Lstat(&'a str),
    OpenFolder(&'a str),
    ReadFolder(&'a [u8]),
    Remove(&'a str),
    MakeFolder(&'a str),
    Stat(&'a str),
    Fsync(&'a [u8]),
    Statvfs(&'a str),
    Limits,
}

struct PacketBuilder(Vec<u8>);

impl PacketBuilder {
    fn number(mut self, number: u32) -> Self {
        self.0.put_u32(number);
        self
    }

    fn offset(mut self, offset: u64) -> Self {
        self.0.put_u64(offset);
        self
    }

    fn string(self, string: impl AsRef<[u8]>) -> Self {
        let mut packet = self.number(string.as_ref().len() as u32);
        packet.0.put_slice(string.as_ref());
        packet
    }
}

impl SftpRequest<'_> {
    pub(super) fn encode(self, id: u32) -> Vec<u8> {
        let of_type = |kind| PacketBuilder(vec![0, 0, 0, 0, kind]).number(id);
        let PacketBuilder(mut packet) = match self {
            Self::Greet => of_type(1),
            Self::Open(path, mode) => {
                let open = of_type(3).string(path).number(mode as u32);
                match mode {
                    OpenMode::Create => open.number(MODE).number(0o600),
                    OpenMode::Read | OpenMode::Write => open.number(0),
                }
            }
            Self::Close(handle) => of_type(4).string(handle),
            Self::Read(handle, at, n) => of_type(5).string(handle).offset(at).number(n as u32),
            Self::Write(handle, at, data) => of_type(6).string(handle).offset(at).string(data),
            Self::Lstat(path) => of_type(7).string(path),
            Self::OpenFolder(path) => of_type(11).string(path),
            Self::ReadFolder(handle) => of_type(12).string(handle),
            Self::Remove(path) => of_type(13).string(path),
            Self::MakeFolder(path) => of_type(14).string(path).number(MODE).number(0o700),
            Self::Stat(path) => of_type(17).string(path),
            Self::Fsync(handle) => of_type(200).string(FSYNC).string(handle),
            Self::Statvfs(path) => of_type(200).string(STATVFS).string(path),
            Self::Limits => of_type(200).string(LIMITS),
        };
        let length = packet.len() as u32 - 4;
        packet[..4].copy_from_slice(&length.to_be_bytes());
        packet
    }
}

/// What a server says of a file. It may leave anything out.
#[derive(Clone, Copy)]
pub(super) struct FileFacts {
    pub(super) size: Option<u64>,
    mode: Option<u32>,
}

impl FileFacts {
    pub(super) fn is_file(self) -> bool {
        self.may_be(libc::S_IFREG)
    }

    pub(super) fn is_folder(self) -> bool {
        self.may_be(libc::S_IFDIR)
    }

    fn may_be(self, kind: u32) -> bool {
        [0, kind].contains(&(self.mode.unwrap_or(0) & libc::S_IFMT))
    }
}

/// Each method reads the reply as one type. A status in its place gives its [`Denial`].
pub(super) struct SftpReply {
    kind: u8,
    rest: Bytes,
}

impl SftpReply {
    /// The id and the reply in a packet that is without its length.
    pub(super) fn parse(mut rest: Bytes) -> SftpResult<(u32, Self)> {
        let kind = rest.try_get_u8()?;
        Ok((rest.try_get_u32()?, Self { kind, rest }))
    }

    pub(super) fn extensions(self) -> SftpResult<Vec<Bytes>> {
        let (mut reply, mut names) = (self.of_type(2)?, Vec::new());
        while reply.rest.has_remaining() {
            names.push(reply.string()?);
            reply.string()?;
        }
        Ok(names)
    }

    pub(super) fn done(self) -> SftpResult<()> {
        self.of_type(101).map(drop)
    }

    pub(super) fn handle(self) -> SftpResult<Vec<u8>> {
        let handle = self.of_type(102)?.string()?;
        let is_allowed = handle.len() <= 256;
        is_allowed.then(|| handle.into()).ok_or(SftpError::Garbled)
    }

    pub(super) fn data(self) -> SftpResult<Bytes> {
        self.of_type(103)?.string()
    }

    pub(super) fn entries(self) -> SftpResult<Vec<(Bytes, FileFacts)>> {
        let mut reply = self.of_type(104)?;
        let count = reply.rest.try_get_u32()?;
        let entry = |_| {
            let (name, _as_ls_shows_it) = (reply.string()?, reply.string()?);
            Ok((name, reply.attributes()?))
        };
        (0..count).map(entry).collect()
    }

    pub(super) fn facts(self) -> SftpResult<FileFacts> {
        self.of_type(105)?.attributes()
    }

    /// The first numbers of an extension's reply.
    pub(super) fn numbers<const N: usize>(self) -> SftpResult<[u64; N]> {
        let (mut reply, mut numbers) = (self.of_type(201)?, [0; N]);
        for number in &mut numbers {
            *number = reply.rest.try_get_u64()?;
        }
        Ok(numbers)
    }

    fn of_type(mut self, kind: u8) -> SftpResult<Self> {
        let status = (self.kind == 101).then(|| self.rest.try_get_u32());
        let denial = match status.transpose()? {
            None | Some(0) if self.kind == kind => return Ok(self),
            None | Some(0) => return Err(SftpError::Garbled),
            Some(1) => Denial::EndOfFile,
            Some(2 | 10) => Denial::NoSuchFile,
            Some(3) => Denial::Forbidden,
            Some(8) => Denial::Unsupported,
            Some(14 | 15) => Denial::NoSpace,
            Some(_) => Denial::Failure,
        };
        Err(denial.into())
    }

    fn string(&mut self) -> SftpResult<Bytes> {
        match self.rest.try_get_u32()? as usize {
            length if length <= self.rest.len() => Ok(self.rest.split_to(length)),
            _ => Err(SftpError::Garbled),
        }
    }

    fn attributes(&mut self) -> SftpResult<FileFacts> {
        let rest = &mut self.rest;
        let flags = rest.try_get_u32()?;
        let has = |flag| flags & flag != 0;
        let size = has(SIZE).then(|| rest.try_get_u64()).transpose()?;
        has(OWNER).then(|| rest.try_get_u64()).transpose()?;
        let mode = has(MODE).then(|| rest.try_get_u32()).transpose()?;
        has(TIMES).then(|| rest.try_get_u64()).transpose()?;
        let extras = has(EXTENDED).then(|| rest.try_get_u32()).transpose()?;
        for _ in 0..2 * u64::from(extras.unwrap_or(0)) {
            self.string()?;
        }
        Ok(FileFacts { size, mode })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listing_that_is_cut_or_claims_too_much_is_garbled() {
        let listing = |count| {
            let head = PacketBuilder(vec![104]).number(7).number(count);
            let entry = head.string("a").string("-rw- a").number(SIZE | EXTENDED);
            Bytes::from(entry.offset(9).number(1).string("k").string("v").0)
        };
        let entries = |packet| SftpReply::parse(packet)?.1.entries();
        let whole = entries(listing(1)).unwrap();
        assert_eq!((&whole[0].0[..], whole[0].1.size), (&b"a"[..], Some(9)));
        let cut = (0..listing(1).len()).map(|end| listing(1).slice(..end));
        for packet in cut.chain([listing(u32::MAX)]) {
            assert!(matches!(entries(packet), Err(SftpError::Garbled)));
        }
    }
}
