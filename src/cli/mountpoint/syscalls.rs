//! Looks at a mount without being held up by its daemon, which may be stopped or another user's.

#![allow(unsafe_code, reason = "statx and fork have no safe wrappers")]

use std::ffi::{CStr, CString};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::{Duration, Instant};

use nix::NixPath;
use nix::errno::Errno;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{ForkResult, Gid, Uid, fork, geteuid, setgid, setgroups, setuid};

/// The major and minor number of the filesystem that `path` leads to. No filesystem is asked, and
/// the kernel tells this much even of a mount that the caller may not enter.
pub fn device_of(path: &Path) -> nix::Result<(u32, u32)> {
    let flags = libc::AT_STATX_DONT_SYNC | libc::AT_NO_AUTOMOUNT;
    let mut status = MaybeUninit::<libc::statx>::zeroed();
    // SAFETY: the path is a C string, and `status` has room for one `statx`.
    Errno::result(path.with_nix_path(|path| unsafe {
        libc::statx(libc::AT_FDCWD, path.as_ptr(), flags, 0, status.as_mut_ptr())
    })?)?;
    // SAFETY: a `statx` consists of integers, so any bytes are a valid one.
    let status = unsafe { status.assume_init() };
    Ok((status.stx_dev_major, status.stx_dev_minor))
}

/// What a child process does to a mount.
#[derive(Clone, Copy)]
pub enum MountCall {
    /// The kernel caches `stat`, but always passes this on to the daemon.
    Statfs,
    /// Commits, with what the kernel still holds.
    Sync,
}

impl MountCall {
    fn make(self, path: &CStr) -> nix::Result<()> {
        use nix::fcntl::{OFlag, open};
        match self {
            Self::Statfs => nix::sys::statfs::statfs(path).map(drop),
            Self::Sync => {
                let top = open(path, OFlag::O_RDONLY, nix::sys::stat::Mode::empty())?;
                nix::unistd::syncfs(&top).and_then(|()| nix::unistd::fsync(&top))
            }
        }
    }

    /// Makes the call in a child, which is given up with `ETIMEDOUT` after `patience`. Root's child
    /// becomes the mount's owner, since FUSE keeps even root out.
    pub fn in_child(self, path: &Path, owner: (Uid, Gid), patience: Duration) -> nix::Result<()> {
        let path = CString::new(path.as_os_str().as_bytes()).map_err(|_| Errno::EINVAL)?;
        let become_owner = || match owner {
            (user, group) if geteuid().is_root() && !user.is_root() => {
                setgroups(&[]).and(setgid(group)).and(setuid(user))
            }
            _ => Ok(()),
        };
        // SAFETY: the child only makes system calls, and neither allocates nor takes a lock.
        let ForkResult::Parent { child } = (unsafe { fork() })? else {
            // SAFETY: the child uses no inherited descriptor, and must not keep a pipe open.
            unsafe { libc::syscall(libc::SYS_close_range, 0, u32::MAX, 0) };
            let result = become_owner().and_then(|()| self.make(&path));
            signal_hook::low_level::exit(result.err().map_or(0, |errno| errno as i32));
        };
        let start = Instant::now();
        while start.elapsed() < patience {
            match waitpid(child, Some(WaitPidFlag::WNOHANG))? {
                WaitStatus::StillAlive => std::thread::sleep(Duration::from_millis(1)),
                WaitStatus::Exited(_, 0) => return Ok(()),
                WaitStatus::Exited(_, errno) => return Err(Errno::from_raw(errno)),
                _ => return Err(Errno::EINTR),
            }
        }
        kill(child, Signal::SIGKILL).and(Err(Errno::ETIMEDOUT))
    }
}
