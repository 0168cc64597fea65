//! Settings of the whole process: secrets, panics and limits.

use std::os::unix::ffi::OsStringExt;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use parking_lot::Mutex;
use zeroize::Zeroizing;

use super::failure::code;

pub const PASSWORD_VARIABLE: &str = "MELFS_PASSWORD";

static PASSWORD: Mutex<Option<Zeroizing<Vec<u8>>>> = Mutex::new(None);

/// Turns off core dumps and debuggers, and takes the password out of what children inherit.
/// No other thread may be running yet.
pub fn protect_secrets() {
    let _ = setrlimit(Resource::RLIMIT_CORE, 0, 0);
    let _ = nix::sys::prctl::set_dumpable(false);
    if let Some(value) = std::env::var_os(PASSWORD_VARIABLE) {
        *PASSWORD.lock() = Some(Zeroizing::new(value.into_vec()));
        #[allow(unsafe_code, reason = "the environment has no safe interface")]
        // SAFETY: there is one thread. `getenv` points into the writable string that the kernel
        // laid out, and that /proc would go on showing; it is overwritten up to its terminator.
        unsafe {
            let original = libc::getenv(c"MELFS_PASSWORD".as_ptr());
            original.write_bytes(0, libc::strlen(original));
            std::env::remove_var(PASSWORD_VARIABLE);
        }
    }
}

/// What `MELFS_PASSWORD` held, once.
pub fn take_password_variable() -> Option<Zeroizing<Vec<u8>>> {
    PASSWORD.lock().take()
}

/// A panic in one worker would leave its request unanswered for ever, so it ends the process. That
/// is a crash, from which the next mount recovers. Its message might hold a name or a block number,
/// so only its place is logged.
pub fn end_on_panic() {
    std::panic::set_hook(Box::new(|panic| {
        let place = panic
            .location()
            .map(ToString::to_string)
            .unwrap_or_default();
        log::error!("a bug at {place} ended melfs; please report it. What was committed is safe");
        signal_hook::low_level::exit(code::OTHER.into());
    }));
}

/// Allows as many open files as the system does, and keeps the allocator from hoarding.
pub fn set_limits() {
    if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
    }
    // A trace that outgrows the limit on a file's size then gets an error, and kills nothing.
    let _ = signal_hook::flag::register(libc::SIGXFSZ, std::sync::Arc::default());
    // Left alone, glibc gives each thread an arena, and serves ever larger buffers from arenas
    // that it seldom shrinks.
    #[cfg(target_env = "gnu")]
    for (parameter, value) in [
        (libc::M_ARENA_MAX, 2),
        // Just above the longest read that the kernel asks for.
        (libc::M_MMAP_THRESHOLD, 1025 << 10),
        (libc::M_TRIM_THRESHOLD, 4 << 20),
    ] {
        #[allow(unsafe_code, reason = "mallopt has no safe wrapper")]
        // SAFETY: it takes two integers, and no other thread is allocating yet.
        unsafe {
            libc::mallopt(parameter, value);
        }
    }
}
