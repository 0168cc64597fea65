//! Finds the processes that use a mount, or have a copy of it.
//!
//! The kernel refuses to unmount only the very mount that is in use. It says nothing of a file that
//! is open through a bind mount or in a container, so `/proc` is searched for those.

use std::path::{Path, PathBuf};

use super::table::{DeviceNumber, Mounted};

/// A folder of `/proc`.
struct Process {
    id: u32,
    folder: PathBuf,
}

impl Process {
    fn all() -> impl Iterator<Item = Self> {
        let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
        entries.filter_map(|entry| {
            let (id, folder) = (entry.file_name().to_str()?.parse().ok()?, entry.path());
            Some(Self { id, folder })
        })
    }

    /// Those that may be in another mount namespace, and see the filesystem mounted.
    fn with_copy_of(device: DeviceNumber) -> Vec<Self> {
        let own = namespace(Path::new("/proc/self"));
        let has_copy = |process: &Self| {
            namespace(&process.folder) != own
                && (Mounted::seen_by(&process.folder).iter()).any(|mount| mount.device == device)
        };
        Self::all().filter(has_copy).collect()
    }

    /// Whether it has a file or a directory of the filesystem open or mapped.
    fn uses(&self, device: DeviceNumber) -> bool {
        let open = self.folder.join("fd").read_dir().into_iter().flatten();
        let open = open.flatten().map(|entry| entry.path());
        let mut links = open.chain(["cwd", "root"].map(|name| self.folder.join(name)));
        let is_mapping = |line: &str| {
            let field = line.split(' ').nth(3);
            field.and_then(|field| DeviceNumber::parse(field, 16)) == Some(device)
        };
        links.any(|link| DeviceNumber::of(&link) == Ok(device))
            || std::fs::read(self.folder.join("maps"))
                .is_ok_and(|maps| String::from_utf8_lossy(&maps).lines().any(is_mapping))
    }
}

/// `None` if the process may not be looked into.
fn namespace(process: &Path) -> Option<PathBuf> {
    process.join("ns/mnt").read_link().ok()
}

/// A process whose use of the filesystem might not stop the kernel from unmounting it.
pub fn user_of_copy(device: DeviceNumber) -> Option<u32> {
    let mut suspects = match device.mounts().len() {
        1 => Process::with_copy_of(device),
        _ => Process::all().collect(),
    };
    suspects.retain(|process| process.uses(device));
    suspects.first().map(|process| process.id)
}

/// Whether a filesystem that lives on after it was unmounted is known to have no user: other
/// namespaces have copies of it, and no process has anything open in it. With no such copy, it is
/// held by something that cannot be seen, such as an overlay.
pub fn has_only_unused_copies(device: DeviceNumber) -> bool {
    let holders = Process::with_copy_of(device);
    !holders.is_empty()
        && (holders.iter()).all(|holder| namespace(&holder.folder).is_some())
        && !Process::all().any(|process| process.uses(device))
}
