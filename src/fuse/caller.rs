//! What the process behind a request may do, where the kernel leaves that to the filesystem.

use fuser::Request;

use crate::fs::{Attributes, FileKind};

const CAP_FSETID: u32 = 4;
const CAP_SYS_ADMIN: u32 = 21;

/// A request names only a user and one group. The rest comes from `/proc`.
pub struct Requester {
    uid: Option<u32>,
    groups: Vec<u32>,
    /// A bit for each effective capability.
    capabilities: u64,
}

impl Requester {
    /// Where `/proc` cannot tell, user 0 has all capabilities and others have none.
    pub fn of(request: &Request) -> Self {
        let uid = request.uid();
        let plain = || (Vec::new(), if uid == Some(0) { u64::MAX } else { 0 });
        let (mut groups, capabilities) = credentials(request).unwrap_or_else(plain);
        groups.extend(request.gid());
        Self {
            uid,
            groups,
            capabilities,
        }
    }

    pub fn owns(&self, file: &Attributes) -> bool {
        self.uid == Some(file.uid)
    }

    pub fn sees_trusted_attributes(&self) -> bool {
        self.capabilities >> CAP_SYS_ADMIN & 1 != 0
    }

    /// Whether it may change a file's content and leave setuid and setgid as they are.
    pub fn keeps_privileges(&self) -> bool {
        self.capabilities >> CAP_FSETID & 1 != 0
    }

    /// Whether it could set the file's setgid bit.
    pub fn may_setgid(&self, file: &Attributes) -> bool {
        self.keeps_privileges() || self.groups.contains(&file.gid)
    }

    /// The bits that a file loses when this process costs it its privileges.
    pub fn revokes(&self, file: &Attributes) -> u32 {
        let keeps_setgid = file.permissions & libc::S_IXGRP == 0 && self.may_setgid(file);
        libc::S_ISUID | if keeps_setgid { 0 } else { libc::S_ISGID }
    }
}

/// Whether a file has privileges that a change can cost it.
pub fn is_privileged(file: &Attributes) -> bool {
    file.kind != FileKind::Directory && file.permissions & (libc::S_ISUID | libc::S_ISGID) != 0
}

/// The process's supplementary groups and capabilities.
fn credentials(request: &Request) -> Option<(Vec<u32>, u64)> {
    let read =
        |process: &str, file| std::fs::read_to_string(format!("/proc/{process}/{file}")).ok();
    let process = request.pid().to_string();
    let status = read(&process, "status")?;
    let field = |name| {
        let line = status.lines().find_map(|line| line.strip_prefix(name));
        line.map(str::split_whitespace)
    };
    // Overlayfs acts for a process with the credentials of whoever mounted it.
    if field("Uid:")?.next_back()?.parse().ok() != request.uid() {
        return None;
    }
    let groups = field("Groups:")?.filter_map(|group| group.parse().ok());
    // Anybody can have all capabilities in a user namespace of their own.
    let capabilities = match read(&process, "uid_map") == read("self", "uid_map") {
        true => u64::from_str_radix(field("CapEff:")?.next()?, 16).ok()?,
        false => 0,
    };
    Some((groups.collect(), capabilities))
}
