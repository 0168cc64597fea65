//! Makes, mounts and chills each filesystem under test.

use std::fs::File;
use std::path::{Path, PathBuf};

use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

use serde_json::Value;

use crate::REFERENCE;
use crate::support::{CHEAP_HASH, Sandbox, program, wait_until};

pub const FIRST_RELEASE: &str = "MELFS_FIRST_RELEASE";

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Rolling,
    Tiered,
    /// The program in `MELFS_FIRST_RELEASE`.
    FirstRelease,
    /// Rolling, four times as large, with the default memory.
    Large,
    Gocryptfs,
    Cryfs,
}

impl Kind {
    pub const ALL: [Self; 6] = [
        Self::Rolling,
        Self::Tiered,
        Self::FirstRelease,
        Self::Large,
        Self::Gocryptfs,
        Self::Cryfs,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Rolling => "rolling",
            Self::Tiered => "tiered",
            Self::FirstRelease => "0.1",
            Self::Large => "8G",
            Self::Gocryptfs => "gocryptfs",
            Self::Cryfs => "CryFS",
        }
    }

    pub fn is_melfs(self) -> bool {
        !matches!(self, Self::Gocryptfs | Self::Cryfs)
    }
}

/// A filesystem on `mnt`, stored in `store`, with its default settings.
pub struct System {
    pub kind: Kind,
    pub sandbox: Sandbox,
    /// What `melfs init` printed, or null.
    pub plan: Value,
    program: String,
}

impl System {
    pub fn new(kind: Kind) -> Self {
        let sandbox = Sandbox::new()
            .env("CRYFS_NO_UPDATE_CHECK", "true")
            .env("CRYFS_FRONTEND", "noninteractive");
        sandbox.sh("mkdir store; echo secret >password").ok();
        let program = match kind {
            Kind::FirstRelease => std::env::var(FIRST_RELEASE).unwrap(),
            _ => program(),
        };
        let reference = format!("--size {} --memory {}", REFERENCE.size, REFERENCE.memory);
        let init = |shape: &str| {
            let command = format!("'{program}' init store {CHEAP_HASH} --json {shape}");
            sandbox.sh(&command).ok().json()
        };
        let plan = match kind {
            Kind::Rolling => init(&format!("{reference} --layout rolling")),
            Kind::Tiered | Kind::FirstRelease => init(&reference),
            Kind::Large => init("--size 8G --layout rolling"),
            Kind::Gocryptfs => {
                sandbox.sh("gocryptfs -init -passfile password store").ok();
                Value::Null
            }
            Kind::Cryfs => Value::Null,
        };
        let system = Self {
            kind,
            sandbox,
            plan,
            program,
        };
        system.mount();
        system
    }

    /// A number of melfs's plan.
    pub fn planned(&self, field: &str) -> u64 {
        self.plan[field].as_u64().unwrap()
    }

    pub fn status(&self) -> Value {
        let command = format!("'{}' status mnt --json", self.program);
        self.sandbox.sh(&command).ok().json()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.sandbox.path("mnt").join(name)
    }

    /// Makes what was written durable. The peers hand their writes to the disk under them.
    pub fn sync(&self) {
        match self.kind.is_melfs() {
            true => File::open(self.path("")).unwrap().sync_all().unwrap(),
            false => nix::unistd::syncfs(File::open(self.sandbox.path("store")).unwrap()).unwrap(),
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

    /// Mounts anew, with all of the store in the page cache.
    pub fn warm(&self) {
        self.unmount();
        for_each_file(&self.sandbox.path("store"), &mut |path| {
            std::io::copy(&mut File::open(path).unwrap(), &mut std::io::sink()).unwrap();
        });
        self.mount();
    }

    fn mount(&self) {
        let command = match self.kind {
            Kind::Gocryptfs => "gocryptfs -passfile password store mnt",
            Kind::Cryfs => "cryfs store mnt <password",
            _ => &format!("'{}' mount store mnt", self.program),
        };
        self.sandbox.sh(&format!("{command} >log 2>&1")).ok();
        wait_until("the mount is ready", || self.sandbox.is_mounted());
    }

    pub fn unmount(&self) {
        if self.kind.is_melfs() {
            self.sandbox
                .sh(&format!("'{}' unmount mnt", self.program))
                .ok();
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
