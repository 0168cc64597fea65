//! `O_DIRECT` beside the kernel's cache.

#![allow(unsafe_code, reason = "Linux's asynchronous I/O has no safe wrapper")]

use std::fs::{File, OpenOptions};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::ptr::null;
use std::sync::atomic::{AtomicBool, Ordering};

use super::*;

/// More than one request to the daemon can carry.
const SIZE: usize = 640 << 10;
const ROUNDS: usize = 600;

/// A context of `io_setup(2)`.
struct AsyncIo(libc::c_ulong);

impl AsyncIo {
    fn new() -> Self {
        let mut context = 0;
        // SAFETY: the kernel writes one word, to `context`.
        let result = unsafe { libc::syscall(libc::SYS_io_setup, 1, &raw mut context) };
        assert_eq!(result, 0);
        Self(context)
    }

    /// Submits a write to the start of the file, and waits until the kernel says that it is done.
    fn write(&self, file: &File, data: &[u8]) {
        const WRITE: u16 = 1;
        // An `io_event` is four words, of which the third is the result.
        let mut event = [0i64; 4];
        // SAFETY: an `iocb` is plain integers. It and `data` outlive the request, which has ended
        // when `io_getevents` returns it.
        unsafe {
            let mut request: libc::iocb = std::mem::zeroed();
            (request.aio_lio_opcode, request.aio_fildes) = (WRITE, file.as_raw_fd() as u32);
            (request.aio_buf, request.aio_nbytes) = (data.as_ptr() as u64, data.len() as u64);
            let (list, events) = ([&raw const request], event.as_mut_ptr());
            assert_eq!(libc::syscall(libc::SYS_io_submit, self.0, 1, &list), 1);
            let forever = null::<libc::timespec>();
            let ended = libc::syscall(libc::SYS_io_getevents, self.0, 1, 1, events, forever);
            assert_eq!(ended, 1);
        }
        assert_eq!(event[2], data.len() as i64);
    }
}

/// Sets a flag when it is dropped, so that a failed assertion ends the other thread too.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::SeqCst);
    }
}

#[test]
fn a_finished_direct_write_is_seen_by_every_later_read() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let path = mount.join("f");
    std::fs::write(&path, vec![0; SIZE]).unwrap();
    let mut options = OpenOptions::new();
    let direct = options.write(true).custom_flags(libc::O_DIRECT).open(&path);
    let (direct, buffered) = (direct.unwrap(), File::open(&path).unwrap());
    let (context, done) = (AsyncIo::new(), AtomicBool::new(false));
    std::thread::scope(|scope| {
        let _end = SetOnDrop(&done);
        // This reader fills the kernel's cache while each write is under way.
        scope.spawn(|| {
            let mut bytes = vec![0; SIZE];
            while !done.load(Ordering::SeqCst) {
                buffered.read_exact_at(&mut bytes, 0).unwrap();
            }
        });
        let mut found = vec![0; SIZE];
        for round in 1..=ROUNDS {
            let written = vec![round as u8; SIZE];
            match round % 8 {
                0 => direct.write_all_at(&written, 0).unwrap(),
                _ => context.write(&direct, &written),
            }
            buffered.read_exact_at(&mut found, 0).unwrap();
            assert!(found == written, "old bytes in round {round}");
        }
    });
    drop((direct, buffered));
    finish(&sandbox, mount);
}
