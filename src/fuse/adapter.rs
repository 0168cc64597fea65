//! One method for each kernel request.
//!
//! Every change passes through the kernel, so it may cache names, attributes and data for as long
//! as it likes. Requests that carry no information (open, release, flush) are declined once, and
//! never sent again. Locks and `copy_file_range` are left to the kernel in the same way.

use std::cell::LazyCell;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use fuser::*;

use super::caller::{Requester, is_privileged};
use super::convert::{self, errno, inode, new_inode, reply_empty, reply_xattr};
use super::options::MountOptions;
use crate::fs::{self, AttributeChanges, Attributes, FileKind, FsResult, NewInode, SetXattr};

const MAX_WRITE: u32 = 512 << 10;
/// Read-ahead requests at one time: fewer than the workers, so that slow ones leave some free.
const MAX_BACKGROUND: u16 = 8;
/// The bytes of a `readdirplus` entry with the shortest name.
const LEAST_ENTRY: usize = 160;
/// Inode numbers are never reused.
const GENERATION: Generation = Generation(0);

type RevocationRule = fn(&Requester, &Attributes) -> bool;

pub struct KernelAdapter {
    fs: Arc<fs::Filesystem>,
    notifier: Arc<OnceLock<Notifier>>,
    /// How long the kernel may trust a name or an attribute.
    ttl: Duration,
    io_size: u32,
    /// Whether the kernel must go on sending opens.
    hear_opens: bool,
    /// The kernel syncs writes on a `sync` mount by itself, but not changes to directories.
    sync_names: bool,
    /// The user and group that every file is shown to belong to.
    own: Option<(u32, u32)>,
}

impl KernelAdapter {
    pub fn new(fs: Arc<fs::Filesystem>, options: &MountOptions) -> Self {
        Self {
            io_size: fs.usage().block_size as u32,
            fs,
            notifier: Arc::default(),
            ttl: options.trust_time(),
            hear_opens: options.hears_opens(),
            sync_names: options.is_synchronous(),
            own: options.own,
        }
    }

    /// Where the session, once it exists, leaves its way of speaking to the kernel.
    pub fn notifier(&self) -> Arc<OnceLock<Notifier>> {
        self.notifier.clone()
    }

    /// Commits a change to a directory, if the mount options ask for that.
    fn synced<T>(&self, result: FsResult<T>) -> FsResult<T> {
        if self.sync_names && result.is_ok() {
            self.fs.sync()?;
        }
        result
    }

    fn shown(&self, stored: Attributes) -> Attributes {
        let (uid, gid) = self.own.unwrap_or((stored.uid, stored.gid));
        Attributes { uid, gid, ..stored }
    }

    fn attr(&self, attributes: &Attributes) -> FileAttr {
        convert::file_attr(&self.shown(*attributes), self.io_size)
    }

    /// Where owners are not shown, a new file gets that of its directory. So it fits in on the
    /// machine that the volume came from.
    fn owned<'a>(&self, parent: INodeNo, new: NewInode<'a>) -> FsResult<NewInode<'a>> {
        if self.own.is_none() {
            return Ok(new);
        }
        let Attributes { uid, gid, .. } = self.fs.attributes(inode(parent))?;
        Ok(NewInode { uid, gid, ..new })
    }

    fn create_in(
        &self,
        parent: INodeNo,
        name: Option<&OsStr>,
        new: NewInode,
    ) -> FsResult<Attributes> {
        self.fs.create(
            inode(parent),
            name.map(OsStr::as_bytes),
            self.owned(parent, new)?,
        )
    }

    fn reply_entry(&self, reply: ReplyEntry, result: FsResult<Attributes>) {
        match result {
            Ok(attributes) => reply.entry(&self.ttl, &self.attr(&attributes), GENERATION),
            Err(error) => reply.error(errno(error)),
        }
    }

    fn reply_attr(&self, reply: ReplyAttr, result: FsResult<Attributes>) {
        match result {
            Ok(attributes) => reply.attr(&self.ttl, &self.attr(&attributes)),
            Err(error) => reply.error(errno(error)),
        }
    }

    fn reply_open(&self, reply: ReplyOpen, ino: INodeNo, flags: FopenFlags) {
        match self.hear_opens.then(|| self.fs.attributes(inode(ino))) {
            Some(Ok(_)) => reply.opened(FileHandle(0), flags | FopenFlags::FOPEN_KEEP_CACHE),
            Some(Err(error)) => reply.error(errno(error)),
            None => reply.error(Errno::ENOSYS),
        }
    }

    fn make(&self, reply: ReplyEntry, parent: INodeNo, name: &OsStr, new: NewInode) {
        self.reply_entry(reply, self.synced(self.create_in(parent, Some(name), new)));
    }

    /// The bits of setuid and setgid that a request costs a file, if `applies` says that it does.
    fn revoked(&self, request: &Request, ino: INodeNo, applies: RevocationRule) -> FsResult<u32> {
        let file = self.shown(self.fs.attributes(inode(ino))?);
        let caller = is_privileged(&file).then(|| Requester::of(request));
        let caller = caller.filter(|caller| applies(caller, &file));
        Ok(caller.map_or(0, |caller| caller.revokes(&file) & file.permissions))
    }

    /// Clears them in a request whose reply carries no attributes.
    fn drop_privileges(
        &self,
        request: &Request,
        ino: INodeNo,
        applies: RevocationRule,
    ) -> FsResult<()> {
        let revoked = self.revoked(request, ino, applies)?;
        if revoked == 0 {
            return Ok(());
        }
        let changes = AttributeChanges {
            revoked,
            ..AttributeChanges::default()
        };
        self.fs.set_attributes(inode(ino), changes)?;
        if let Some(notifier) = self.notifier.get() {
            // This fails only if the kernel no longer has the inode, or its old mode.
            notifier.inval_inode(ino, -1, 0).ok();
        }
        Ok(())
    }
}

#[rustfmt::skip] // One argument a line would triple the length of these signatures.
impl Filesystem for KernelAdapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        let needed = InitFlags::FUSE_DO_READDIRPLUS | InitFlags::FUSE_POSIX_ACL
            | InitFlags::FUSE_DONT_MASK;
        // FUSE_ASYNC_DIO is left out on purpose. With it, the kernel does not drop its cached pages
        // when an asynchronous O_DIRECT write ends, so a page that was read meanwhile stays stale.
        let wanted = InitFlags::FUSE_PARALLEL_DIROPS | InitFlags::FUSE_CACHE_SYMLINKS
            | InitFlags::FUSE_HANDLE_KILLPRIV_V2;
        let silent = InitFlags::FUSE_NO_OPEN_SUPPORT | InitFlags::FUSE_NO_OPENDIR_SUPPORT;
        self.hear_opens |= !config.capabilities().contains(silent);
        let accepted = config.add_capabilities(needed | wanted & config.capabilities()).is_ok()
            && config.set_max_write(MAX_WRITE).is_ok()
            && config.set_max_background(MAX_BACKGROUND).is_ok()
            && config.set_congestion_threshold(MAX_BACKGROUND).is_ok();
        accepted.then_some(()).ok_or_else(|| std::io::Error::other("Linux 4.9 or later is needed"))
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        match self.fs.lookup(inode(parent), name.as_bytes()).transpose() {
            Some(result) => self.reply_entry(reply, result),
            None => reply.entry(&self.ttl, &convert::ABSENT, GENERATION),
        }
    }

    fn forget(&self, _: &Request, ino: INodeNo, references: u64) {
        self.fs.forget(inode(ino), references).map_err(errno).ok();
    }

    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.reply_attr(reply, self.fs.attributes(inode(ino)));
    }

    fn statx(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, _: u32, _: StatxMask,
             reply: ReplyStatx) {
        match self.fs.attributes(inode(ino)).map(|attributes| self.attr(&attributes)) {
            Ok(attr) => reply.statx(&self.ttl, &StatxAttr { btime: Some(attr.crtime), ..attr.into() }),
            Err(error) => reply.error(errno(error)),
        }
    }

    fn setattr(&self, request: &Request, ino: INodeNo, permissions: Option<u32>, uid: Option<u32>,
               gid: Option<u32>, size: Option<u64>, atime: Option<TimeOrNow>,
               mtime: Option<TimeOrNow>, _: Option<SystemTime>, _: Option<FileHandle>,
               _: Option<SystemTime>, _: Option<SystemTime>, _: Option<SystemTime>,
               _: Option<BsdFileFlags>, drop_privileges: bool, reply: ReplyAttr) {
        let (atime, mtime) = (atime.map(convert::time), mtime.map(convert::time));
        let is_empty = (permissions, uid, gid, size, atime, mtime) == Default::default();
        let revoked = match (drop_privileges, is_empty) {
            (true, _) => self.revoked(request, ino, |_, _| true),
            // This is `chown` with no new owner. But the kernel sends the same when a write drops
            // a file's capabilities, and there a privileged writer keeps the bits.
            (_, true) => self.revoked(request, ino, |by, file| by.owns(file) && !by.keeps_privileges()),
            _ => Ok(0),
        };
        // Giving a file to the owner that it is shown to have must not change the stored one.
        let uid = uid.filter(|&uid| self.own.is_none_or(|own| uid != own.0));
        let gid = gid.filter(|&gid| self.own.is_none_or(|own| gid != own.1));
        self.reply_attr(reply, revoked.and_then(|revoked| {
            let changes = AttributeChanges { permissions, uid, gid, size, atime, mtime, revoked };
            self.fs.set_attributes(inode(ino), changes)
        }));
    }

    fn readlink(&self, _: &Request, ino: INodeNo, reply: ReplyData) {
        convert::reply_data(reply, self.fs.read_link(inode(ino)));
    }

    /// Regular files are made here too, because the kernel would follow each `create` with a
    /// `release`, which is one more request.
    fn mknod(&self, _: &Request, parent: INodeNo, name: &OsStr, mode: u32, umask: u32, rdev: u32,
             owner: Owner, reply: ReplyEntry) {
        let Some(kind) = FileKind::of(mode) else { return reply.error(Errno::EINVAL) };
        self.make(reply, parent, name, NewInode { rdev, ..new_inode(kind, mode, umask, owner) });
    }

    fn create(&self, _: &Request, _: INodeNo, _: &OsStr, _: u32, _: u32, _: i32, _: bool,
              _: Owner, reply: ReplyCreate) {
        reply.error(Errno::ENOSYS);
    }

    fn mkdir(&self, _: &Request, parent: INodeNo, name: &OsStr, mode: u32, umask: u32,
             owner: Owner, reply: ReplyEntry) {
        self.make(reply, parent, name, new_inode(FileKind::Directory, mode, umask, owner));
    }

    fn symlink(&self, _: &Request, parent: INodeNo, name: &OsStr, target: &Path, owner: Owner,
               reply: ReplyEntry) {
        let new = new_inode(FileKind::Symlink, 0o777, 0, owner);
        self.make(reply, parent, name, NewInode { target: target.as_os_str().as_bytes(), ..new });
    }

    fn tmpfile(&self, _: &Request, parent: INodeNo, mode: u32, umask: u32, _: i32, _: bool,
               owner: Owner, reply: ReplyCreate) {
        match self.create_in(parent, None, new_inode(FileKind::File, mode, umask, owner)) {
            Ok(attributes) => {
                // For O_TMPFILE the kernel subtracts one from the count that it is told.
                let attr = FileAttr { nlink: 1, ..self.attr(&attributes) };
                let flags = FopenFlags::FOPEN_KEEP_CACHE;
                reply.created(&self.ttl, &attr, GENERATION, FileHandle(0), flags);
            }
            Err(error) => reply.error(errno(error)),
        }
    }

    fn link(&self, _: &Request, ino: INodeNo, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let linked = self.fs.link(inode(ino), inode(parent), name.as_bytes());
        self.reply_entry(reply, self.synced(linked));
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        reply_empty(reply, self.synced(self.fs.unlink(inode(parent), name.as_bytes())));
    }

    fn rmdir(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        reply_empty(reply, self.synced(self.fs.rmdir(inode(parent), name.as_bytes())));
    }

    fn rename(&self, _: &Request, parent: INodeNo, name: &OsStr, new_parent: INodeNo,
              new_name: &OsStr, flags: RenameFlags, owner: Option<Owner>, reply: ReplyEmpty) {
        let from = (inode(parent), name.as_bytes());
        let to = (inode(new_parent), new_name.as_bytes());
        let whiteout = owner.map(|owner| new_inode(FileKind::CharDevice, 0, 0, owner));
        let result = convert::rename(flags).and_then(|how| match whiteout {
            Some(new) => self.fs.rename_leaving(from, to, how, self.owned(parent, new)?),
            None if flags.contains(RenameFlags::RENAME_WHITEOUT) => Err(nix::Error::EINVAL.into()),
            None => self.fs.rename(from, to, how),
        });
        reply_empty(reply, self.synced(result));
    }

    fn open(&self, _: &Request, ino: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        self.reply_open(reply, ino, FopenFlags::empty());
    }

    fn opendir(&self, _: &Request, ino: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        // `df` opens the root too, so there only a listing counts as use, and it must come here.
        let is_root = ino == INodeNo::ROOT;
        let flags = if is_root { FopenFlags::empty() } else { FopenFlags::FOPEN_CACHE_DIR };
        self.reply_open(reply, ino, flags);
    }

    fn read(&self, _: &Request, ino: INodeNo, _: FileHandle, offset: u64, size: u32,
            _: OpenFlags, _: Option<LockOwner>, reply: ReplyData) {
        convert::reply_data(reply, self.fs.read(inode(ino), offset, size as usize));
    }

    fn write(&self, request: &Request, ino: INodeNo, _: FileHandle, offset: u64, data: &[u8],
             flags: WriteFlags, _: OpenFlags, _: Option<LockOwner>, reply: ReplyWrite) {
        let dropped = match flags.contains(WriteFlags::FUSE_WRITE_KILL_SUIDGID) {
            true => self.drop_privileges(request, ino, |_, _| true),
            false => Ok(()),
        };
        match dropped.and_then(|()| self.fs.write(inode(ino), offset, data)) {
            Ok(written) => reply.written(written as u32),
            Err(error) => reply.error(errno(error)),
        }
    }

    fn flush(&self, _: &Request, _: INodeNo, _: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        reply.error(Errno::ENOSYS);
    }

    fn fsync(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        reply_empty(reply, self.fs.sync());
    }

    fn fsyncdir(&self, request: &Request, ino: INodeNo, handle: FileHandle, data_only: bool,
                reply: ReplyEmpty) {
        self.fsync(request, ino, handle, data_only, reply);
    }

    fn readdirplus(&self, _: &Request, ino: INodeNo, _: FileHandle, offset: u64,
                   mut reply: ReplyDirectoryPlus) {
        let limit = reply.remaining_capacity() / LEAST_ENTRY;
        let listed = self.fs.list(inode(ino), offset, limit, |entry| {
            let (attr, name) = (self.attr(&entry.attributes), OsStr::from_bytes(&entry.name));
            !reply.add(attr.ino, entry.position, name, &self.ttl, &attr, GENERATION)
        });
        match listed {
            Ok(()) => reply.ok(),
            Err(error) => reply.error(errno(error)),
        }
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let usage = self.fs.usage();
        let blocks = |bytes| bytes / usage.block_size;
        let (total, free) = (usage.total_bytes, usage.total_bytes - usage.used_bytes);
        let (more_files, size) = (usage.room_for_files(), usage.block_size as u32);
        reply.statfs(blocks(total), blocks(free), blocks(usage.available_bytes),
                     usage.files + more_files, more_files, size, fs::MAX_NAME as u32, size);
    }

    fn setxattr(&self, request: &Request, ino: INodeNo, name: &OsStr, value: &[u8], flags: i32,
                _: u32, reply: ReplyEmpty) {
        let outsider = |file: Attributes| {
            file.permissions & libc::S_ISGID != 0 
                && !Requester::of(request).may_setgid(&self.shown(file))
        };
        let how = SetXattr {
            create: flags & libc::XATTR_CREATE != 0,
            replace: flags & libc::XATTR_REPLACE != 0,
            drop_setgid: name == "system.posix_acl_access"
                && self.fs.attributes(inode(ino)).is_ok_and(outsider),
        };
        reply_empty(reply, self.fs.set_xattr(inode(ino), name.as_bytes(), value, how));
    }

    fn getxattr(&self, _: &Request, ino: INodeNo, name: &OsStr, size: u32, reply: ReplyXattr) {
        reply_xattr(reply, size, self.fs.xattr(inode(ino), name.as_bytes()));
    }

    fn listxattr(&self, request: &Request, ino: INodeNo, size: u32, reply: ReplyXattr) {
        let is_trusted = LazyCell::new(|| Requester::of(request).sees_trusted_attributes());
        let visible = |name: &Vec<u8>| !name.starts_with(b"trusted.") || *is_trusted;
        let list = self.fs.xattr_names(inode(ino)).map(|names| {
            names.into_iter().filter(visible).flat_map(|name| name.into_iter().chain([0])).collect()
        });
        reply_xattr(reply, size, list);
    }

    fn removexattr(&self, _: &Request, ino: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        reply_empty(reply, self.fs.remove_xattr(inode(ino), name.as_bytes()));
    }

    fn fallocate(&self, request: &Request, ino: INodeNo, _: FileHandle, offset: u64, length: u64,
                 mode: i32, reply: ReplyEmpty) {
        reply_empty(reply, convert::allocate(mode).and_then(|how| {
            self.drop_privileges(request, ino, |caller, _| !caller.keeps_privileges())?;
            self.fs.allocate(inode(ino), offset, length, how)
        }));
    }

    fn lseek(&self, _: &Request, ino: INodeNo, _: FileHandle, offset: i64, whence: i32,
             reply: ReplyLseek) {
        let seek = |(from, what)| self.fs.seek(inode(ino), from, what);
        match convert::seek(offset, whence).and_then(seek) {
            Ok(found) => reply.offset(found.cast_signed()),
            Err(error) => reply.error(errno(error)),
        }
    }

    fn ioctl(&self, _: &Request, _: INodeNo, _: FileHandle, _: IoctlFlags, _: u32, _: &[u8],
             _: u32, reply: ReplyIoctl) {
        reply.error(Errno::ENOTTY);
    }
}
