//! Values on their way between the kernel and the filesystem.

use std::time::UNIX_EPOCH;

use fuser::{
    Errno, FileAttr, FileType, INodeNo, Owner, RenameFlags, ReplyData, ReplyEmpty, ReplyXattr,
    TimeOrNow,
};

use crate::fs::{
    Allocate, Attributes, FileKind, FsError, FsResult, Ino, NewInode, Rename, Seek, Time,
};

/// The errno for a failure. A cause that it cannot carry goes to the log.
pub fn errno(error: FsError) -> Errno {
    if !matches!(error, FsError::Refused(_)) {
        log::error!("{error}");
    }
    Errno::from_i32(error.errno() as i32)
}

pub fn inode(number: INodeNo) -> Ino {
    Ino::new(number.0)
}

pub fn reply_empty(reply: ReplyEmpty, result: FsResult<()>) {
    match result {
        Ok(()) => reply.ok(),
        Err(error) => reply.error(errno(error)),
    }
}

pub fn reply_data(reply: ReplyData, result: FsResult<Vec<u8>>) {
    match result {
        Ok(data) => reply.data(&data),
        Err(error) => reply.error(errno(error)),
    }
}

/// Answers with the value, or with its length if the caller offers no room.
pub fn reply_xattr(reply: ReplyXattr, room: u32, result: FsResult<Vec<u8>>) {
    match result {
        Ok(value) if room == 0 => reply.size(value.len() as u32),
        Ok(value) if value.len() <= room as usize => reply.data(&value),
        Ok(_) => reply.error(Errno::ERANGE),
        Err(error) => reply.error(errno(error)),
    }
}

pub fn file_attr(attributes: &Attributes, io_size: u32) -> FileAttr {
    FileAttr {
        ino: INodeNo(attributes.ino.expose()),
        size: attributes.size,
        blocks: attributes.allocated.div_ceil(512),
        atime: attributes.atime.into(),
        mtime: attributes.mtime.into(),
        ctime: attributes.ctime.into(),
        crtime: attributes.btime.into(),
        kind: file_type(attributes.kind),
        perm: attributes.permissions as u16,
        nlink: attributes.links,
        uid: attributes.uid,
        gid: attributes.gid,
        rdev: attributes.rdev,
        blksize: io_size,
        flags: 0,
    }
}

/// An entry with inode 0 lets the kernel remember that a name does not exist.
pub const ABSENT: FileAttr = FileAttr {
    ino: INodeNo(0),
    size: 0,
    blocks: 0,
    atime: UNIX_EPOCH,
    mtime: UNIX_EPOCH,
    ctime: UNIX_EPOCH,
    crtime: UNIX_EPOCH,
    kind: FileType::RegularFile,
    perm: 0,
    nlink: 0,
    uid: 0,
    gid: 0,
    rdev: 0,
    blksize: 0,
    flags: 0,
};

fn file_type(kind: FileKind) -> FileType {
    match kind {
        FileKind::Fifo => FileType::NamedPipe,
        FileKind::CharDevice => FileType::CharDevice,
        FileKind::Directory => FileType::Directory,
        FileKind::BlockDevice => FileType::BlockDevice,
        FileKind::File => FileType::RegularFile,
        FileKind::Symlink => FileType::Symlink,
        FileKind::Socket => FileType::Socket,
    }
}

pub fn new_inode(kind: FileKind, permissions: u32, umask: u32, owner: Owner) -> NewInode<'static> {
    NewInode {
        kind,
        permissions,
        umask,
        uid: owner.uid,
        gid: owner.gid,
        rdev: 0,
        target: &[],
    }
}

pub fn time(time: TimeOrNow) -> Time {
    match time {
        TimeOrNow::SpecificTime(time) => time.into(),
        TimeOrNow::Now => Time::now(),
    }
}

pub fn rename(flags: RenameFlags) -> FsResult<Rename> {
    match flags.bits() & !libc::RENAME_WHITEOUT {
        0 => Ok(Rename::Replace),
        libc::RENAME_NOREPLACE => Ok(Rename::NoReplace),
        libc::RENAME_EXCHANGE => Ok(Rename::Exchange),
        _ => Err(nix::Error::EINVAL.into()),
    }
}

pub fn allocate(mode: i32) -> FsResult<Allocate> {
    let extend = mode & libc::FALLOC_FL_KEEP_SIZE == 0;
    match mode & !libc::FALLOC_FL_KEEP_SIZE {
        0 => Ok(Allocate {
            zero: false,
            promise: true,
            extend,
        }),
        libc::FALLOC_FL_ZERO_RANGE => Ok(Allocate {
            zero: true,
            promise: true,
            extend,
        }),
        libc::FALLOC_FL_PUNCH_HOLE if !extend => Ok(Allocate {
            zero: true,
            promise: false,
            extend,
        }),
        _ => Err(nix::Error::EOPNOTSUPP.into()),
    }
}

pub fn seek(offset: i64, whence: i32) -> FsResult<(u64, Seek)> {
    let offset = u64::try_from(offset).map_err(|_| nix::Error::ENXIO)?;
    match whence {
        libc::SEEK_DATA => Ok((offset, Seek::Data)),
        libc::SEEK_HOLE => Ok((offset, Seek::Hole)),
        _ => Err(nix::Error::EINVAL.into()),
    }
}
