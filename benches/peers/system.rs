//! Makes, mounts and chills each filesystem under test.

use std::fs::File;
use std::path::{Path, PathBuf};

use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

use crate::REFERENCE;
use crate::support::{Sandbox, wait_until};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Melfs,
    Gocryptfs,
    Cryfs,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Melfs => "melfs",
            Self::Gocryptfs => "gocryptfs",
            Self::Cryfs => "CryFS",
        }
    }
}

/// A filesystem on `mnt`, stored in `store`, with its default settings.
pub struct System {
    pub kind: Kind,
    pub sandbox: Sandbox,
}

impl System {
    pub fn new(kind: Kind) -> Self {
        let sandbox = Sandbox::new()
            .env("CRYFS_NO_UPDATE_CHECK", "true")
            .env("CRYFS_FRONTEND", "noninteractive");
        sandbox.sh("mkdir store; echo secret >password").ok();
        let (size, memory) = (REFERENCE.size, REFERENCE.memory);
        match kind {
            Kind::Melfs => drop(sandbox.init(&format!("--size {size} --memory {memory}"))),
            Kind::Gocryptfs => drop(sandbox.sh("gocryptfs -init -passfile password store").ok()),
            Kind::Cryfs => {}
        }
        let system = Self { kind, sandbox };
        system.mount();
        system
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.sandbox.path("mnt").join(name)
    }

    /// Makes what was written durable. The peers hand their writes to the disk under them.
    pub fn sync(&self) {
        match self.kind {
            Kind::Melfs => File::open(self.path("")).unwrap().sync_all().unwrap(),
            _ => nix::unistd::syncfs(File::open(self.sandbox.path("store")).unwrap()).unwrap(),
        }
    }

    /// Mounts anew, with nothing of the store in the page cache.
    pub fn chill(&self) {
        self.unmount();
        self.sandbox.sh("sync -f store").ok();
        for_each_file(&self.sandbox.path("store"), &mut |path| {
            let advice = PosixFadviseAdvice::POSIX_FADV_DONTNEED;
            posix_fadvise(File::open(path).unwrap(), 0, 0, advice).unwrap();
        });
        self.mount();
    }

    fn mount(&self) {
        let command = match self.kind {
            Kind::Melfs => "melfs mount store mnt",
            Kind::Gocryptfs => "gocryptfs -passfile password store mnt",
            Kind::Cryfs => "cryfs store mnt <password",
        };
        self.sandbox.sh(&format!("{command} >log 2>&1")).ok();
        wait_until("the mount is ready", || self.sandbox.is_mounted());
    }

    pub fn unmount(&self) {
        if self.kind == Kind::Melfs {
            self.sandbox.melfs("unmount mnt").ok();
            return;
        }
        self.sandbox.sh("fusermount3 -u mnt").ok();
        // CryFS goes on writing after its unmount has returned.
        let mark = format!("XDG_STATE_HOME={}", self.sandbox.path("state").display());
        wait_until("the daemon ends", || {
            let processes = std::fs::read_dir("/proc").unwrap().flatten();
            let mut environments = processes.flat_map(|p| std::fs::read(p.path().join("environ")));
            !environments.any(|bytes| String::from_utf8_lossy(&bytes).contains(&mark))
        });
    }
}

pub fn for_each_file(folder: &Path, visit: &mut dyn FnMut(&Path)) {
    for entry in folder.read_dir().unwrap().flatten() {
        let kind = entry.file_type().unwrap();
        if kind.is_dir() {
            for_each_file(&entry.path(), visit);
        } else if kind.is_file() {
            visit(&entry.path());
        }
    }
}
