//! Refuses to mount under a resource limit that the daemon would run into later.

use std::path::Path;

use nix::sys::resource::{Resource, getrlimit};
use parking_lot::Mutex;

use super::failure::{Failure, Outcome};
use super::units::bytes;
use crate::fuse;

const MIB: u64 = 1 << 20;
const OPEN_FILES: u64 = 256;
/// Those that a daemon may start after its volume is open.
const THREADS: u64 = 48;
/// What the process holds beside the volume's memory.
const OVERHEAD: u64 = 64 * MIB;
/// The program, the stacks of its threads, and what the allocator reserves and never touches.
const UNTOUCHED: u64 = 512 * MIB;

/// Checks every limit, for a volume with this much `memory`.
pub fn check(memory: u64) -> Outcome {
    let resident = memory.saturating_add(OVERHEAD);
    let mapped = resident.saturating_add(fuse::BUFFER_BYTES + UNTOUCHED);
    let soft = |resource| getrlimit(resource).map_or(u64::MAX, |(soft, _)| soft);
    for (what, limit, needed) in [
        (
            "address space (ulimit -v)",
            soft(Resource::RLIMIT_AS),
            mapped,
        ),
        ("data (ulimit -d)", soft(Resource::RLIMIT_DATA), mapped),
        ("the stack (ulimit -s)", soft(Resource::RLIMIT_STACK), MIB),
        (
            "a file's size (ulimit -f)",
            soft(Resource::RLIMIT_FSIZE),
            resident,
        ),
        ("this control group's memory", group_memory(), resident),
    ] {
        if limit < needed {
            return Err(too_low(what, &bytes(limit), &bytes(needed)));
        }
    }
    let open_files = soft(Resource::RLIMIT_NOFILE);
    if open_files < OPEN_FILES {
        let [limit, needed] = [open_files, OPEN_FILES].map(|count| count.to_string());
        return Err(too_low("open files (ulimit -n)", &limit, &needed));
    }
    let seconds = soft(Resource::RLIMIT_CPU);
    if seconds != libc::RLIM_INFINITY {
        let limit = format!("{seconds} s");
        return Err(too_low("processor time (ulimit -t)", &limit, "none"));
    }
    try_threads()
}

/// The memory that this process can have: the machine's, or less in a control group.
pub fn machine_memory() -> u64 {
    let machine = nix::sys::sysinfo::sysinfo().map_or(u64::MAX, |machine| machine.ram_total());
    machine.min(group_memory())
}

fn too_low(what: &str, limit: &str, needed: &str) -> Failure {
    Failure::other(format!(
        "the limit on {what} is {limit}, and this mount needs {needed}; raise the limit"
    ))
}

/// Several limits count threads, some of them together with other processes', so this tries.
fn try_threads() -> Outcome {
    let gate = Mutex::new(());
    let started = std::thread::scope(|scope| {
        let _shut = gate.lock();
        (0..THREADS).try_for_each(|_| {
            let thread = std::thread::Builder::new().stack_size(64 << 10);
            thread.spawn_scoped(scope, || drop(gate.lock())).map(drop)
        })
    });
    started.map_err(|error| {
        Failure::other(format!(
            "a mount needs {THREADS} more threads, and cannot start them: {error}; raise the limit \
             on processes (ulimit -u, or TasksMax)"
        ))
    })
}

/// The least memory that this process's control groups, or those above them, allow.
fn group_memory() -> u64 {
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let limits = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (top, file) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max"),
            "memory" => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit = |group: &Path| {
            let text = std::fs::read_to_string(Path::new(top).join(group).join(file));
            text.ok()?.trim().parse().ok()
        };
        Path::new(group).ancestors().filter_map(limit).min()
    });
    limits.min().unwrap_or(u64::MAX)
}
