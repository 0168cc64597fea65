//! `melfs list`.

use std::fmt::{self, Display, Formatter};

use nix::unistd::geteuid;
use serde::Serialize;

use crate::cli::args::List;
use crate::cli::failure::Outcome;
use crate::cli::mountpoint::{Health, Mounted};
use crate::cli::{control, output};

pub fn run(args: &List) -> Outcome {
    let mut mounts = Mounted::all();
    mounts.retain(|mount| geteuid().is_root() || mount.owner.0 == geteuid());
    let mut listed = Vec::new();
    while let Some(device) = mounts.first().map(|mount| mount.device) {
        let copies: Vec<_> = mounts.extract_if(.., |it| it.device == device).collect();
        listed.push(ListedMount::of(&copies[0], &copies[1..]));
    }
    output::print(&MountList { mounts: listed }, args.json)
}

#[derive(Serialize)]
struct MountList {
    mounts: Vec<ListedMount>,
}

#[derive(Serialize)]
struct ListedMount {
    store: String,
    mountpoint: String,
    bind_mounts: Vec<String>,
    uid: u32,
    read_only: bool,
    pid: Option<u32>,
    daemon: &'static str,
}

impl ListedMount {
    fn of(mount: &Mounted, copies: &[Mounted]) -> Self {
        let daemon = control::reach(mount);
        let path = |mount: &Mounted| mount.path.display().to_string();
        Self {
            store: mount.source.display().to_string(),
            mountpoint: path(mount),
            bind_mounts: copies.iter().map(path).collect(),
            uid: mount.owner.0.as_raw(),
            read_only: mount.read_only,
            pid: daemon.as_ref().ok().map(control::DaemonHandle::pid),
            daemon: match daemon {
                Ok(daemon) if daemon.is_suspended() => "stopped",
                Ok(_) | Err(Health::Answers) => "running",
                Err(Health::Unknown) => "unknown",
                Err(Health::Dead) => "dead",
            },
        }
    }
}

impl Display for MountList {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.mounts.is_empty() {
            return writeln!(f, "No volume is mounted.");
        }
        let rows = self.mounts.iter().map(|mount| {
            let mode = if mount.read_only { "ro" } else { "rw" };
            [&*mount.mountpoint, &mount.store, mode, mount.daemon]
        });
        let heading = ["MOUNTPOINT", "STORE", "MODE", "DAEMON"];
        output::write_table(f, std::iter::once(heading).chain(rows))
    }
}
