//! Runs the real `melfs` program on real mounts. A test binary takes it in with
//! `#[path = "../support/mod.rs"] mod support;`.

#![allow(dead_code, reason = "each test binary uses a part of it")]

use std::ffi::OsStr;
use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::mount::{MntFlags, umount2};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

pub const PASSWORD: &str = "correct horse";
/// Options for `init` that make the password hash instant.
pub const CHEAP_HASH: &str = "--hash-memory 64K";
/// The values of `init --layout`.
pub const LAYOUTS: [&str; 2] = ["tiered", "rolling"];
/// Where a sandbox has the program under the name `melfs`, whatever its file is called.
const PROGRAMS: &str = ".bin";
/// A command that takes longer has hung.
const MOST_SECONDS: &str = "900";

/// The program under test. `MELFS_PROGRAM` names another build of it.
pub fn program() -> String {
    std::env::var("MELFS_PROGRAM").unwrap_or_else(|_| env!("CARGO_BIN_EXE_melfs").into())
}

/// A scratch directory that any user can enter. Commands run in it, with the store `store`, the
/// mountpoint `mnt` and the client's state in `state`. Dropping it ends its daemons and mounts.
pub struct Sandbox {
    root: PathBuf,
    store: String,
    layout: Option<String>,
    env: Vec<(String, String)>,
    _directory: tempfile::TempDir,
}

impl Sandbox {
    pub fn new() -> Self {
        let directory = tempfile::Builder::new().prefix("melfs-").tempdir().unwrap();
        let root = directory.path().canonicalize().unwrap();
        std::fs::set_permissions(&root, Permissions::from_mode(0o755)).unwrap();
        std::fs::create_dir(root.join("mnt")).unwrap();
        std::fs::create_dir(root.join(PROGRAMS)).unwrap();
        let melfs = Path::new(&program()).canonicalize().unwrap();
        std::os::unix::fs::symlink(melfs, root.join(PROGRAMS).join("melfs")).unwrap();
        let (store, env) = ("store".into(), Vec::new());
        Self {
            root,
            store,
            layout: std::env::var("MELFS_LAYOUT").ok(),
            env,
            _directory: directory,
        }
    }

    /// A sandbox with a new volume; `shape` is such as `--size 64M --memory 8M`.
    pub fn with_volume(shape: &str) -> Self {
        let sandbox = Self::new();
        sandbox.init(shape);
        sandbox
    }

    /// Uses another store, such as one on S3.
    pub fn store(mut self, location: &str) -> Self {
        self.store = location.into();
        self
    }

    /// Chooses one of [`LAYOUTS`] for `init`. Without this, `MELFS_LAYOUT` does, if it is set. A
    /// shape that names a layout overrides both.
    pub fn layout(mut self, layout: &str) -> Self {
        self.layout = Some(layout.into());
        self
    }

    /// Sets a variable for every command. No `AWS_` variable is inherited.
    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.env.push((name.into(), value.into()));
        self
    }

    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.root.join(relative)
    }

    /// Any program, with `melfs` on its path and the store's location in `$STORE`.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        for (name, _) in std::env::vars_os() {
            let prefixed = |prefix| name.to_string_lossy().starts_with(prefix);
            if ["AWS_", "GIT_", "NOTIFY_SOCKET"].into_iter().any(prefixed) {
                command.env_remove(&name);
            }
        }
        let programs = self.path(PROGRAMS).display().to_string();
        command
            .current_dir(&self.root)
            .stdin(Stdio::null())
            .env(
                "PATH",
                format!("{programs}:{}", std::env::var("PATH").unwrap()),
            )
            .env("HOME", &self.root)
            .env("XDG_STATE_HOME", self.path("state"))
            .env("XDG_CACHE_HOME", self.path("cache"))
            .env("MELFS_PASSWORD", PASSWORD)
            .env("STORE", &self.store)
            .envs(self.env.iter().cloned());
        command
    }

    /// Runs a bash script that stops at its first failure.
    pub fn sh(&self, script: &str) -> Ran {
        let mut command = self.command("timeout");
        command.args([
            "-k",
            "5",
            MOST_SECONDS,
            "bash",
            "-euo",
            "pipefail",
            "-c",
            script,
        ]);
        let output = command.output().unwrap();
        Ran {
            script: script.into(),
            code: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }

    /// Runs a script in a mount namespace, which first lets go of its copies of other tests' mounts.
    /// Its own process namespace ends whatever the script leaves running.
    pub fn in_private_namespace(&self, script: &str) -> Ran {
        let prologue = "umount -alic -t fuse.melfs || true";
        std::fs::write(self.path("private.sh"), format!("{prologue}\n{script}")).unwrap();
        self.sh("unshare --mount --pid --fork --kill-child --mount-proc bash -eu private.sh")
    }

    /// Runs `melfs`, with arguments as a shell reads them.
    pub fn melfs(&self, arguments: &str) -> Ran {
        self.sh(&format!("melfs {arguments}"))
    }

    #[track_caller]
    pub fn init(&self, shape: &str) -> Ran {
        let layout = self.layout.as_ref().filter(|_| !shape.contains("--layout"));
        let layout = layout.map_or(String::new(), |name| format!("--layout {name}"));
        self.melfs(&format!("init \"$STORE\" {CHEAP_HASH} {layout} {shape}"))
            .ok()
    }

    /// Mounts the store on `mnt`, in the background.
    #[track_caller]
    pub fn mount(&self, options: &str) -> Mount<'_> {
        let started = self.melfs(&format!("mount \"$STORE\" mnt {options}")).ok();
        Mount {
            sandbox: self,
            path: self.path("mnt"),
            pid: self.status()["pid"].as_i64().unwrap() as i32,
            warnings: started.stderr,
        }
    }

    /// What `melfs status --json` says of `mnt`.
    #[track_caller]
    pub fn status(&self) -> Value {
        self.melfs("status mnt --json").ok().json()
    }

    /// Makes this a client that has never seen the volume.
    pub fn forget_state(&self) {
        std::fs::remove_dir_all(self.path("state")).unwrap();
    }

    /// What its daemons have logged.
    pub fn log(&self) -> String {
        self.sh("cat state/melfs/logs/*.log").stdout
    }

    pub fn is_mounted(&self) -> bool {
        self.mounts().contains(&self.path("mnt"))
    }

    fn mounts(&self) -> Vec<PathBuf> {
        let table = std::fs::read_to_string("/proc/self/mountinfo").unwrap();
        let paths = table.lines().filter_map(|line| line.split(' ').nth(4));
        let paths = paths.map(|path| PathBuf::from(path.replace("\\040", " ")));
        paths.filter(|path| path.starts_with(&self.root)).collect()
    }

    /// The live daemons that have a socket in this sandbox, whose name ends in their id.
    fn daemons(&self) -> Vec<i32> {
        let sockets = self
            .path("state/melfs/daemons")
            .read_dir()
            .into_iter()
            .flatten()
            .flatten();
        let ids = sockets.filter_map(|s| s.file_name().to_str()?.rsplit('-').next()?.parse().ok());
        let mark = self.root.to_str().unwrap();
        let is_ours = |pid: &i32| {
            let environment = std::fs::read(format!("/proc/{pid}/environ"));
            environment.is_ok_and(|bytes| String::from_utf8_lossy(&bytes).contains(mark))
        };
        ids.filter(is_ours).collect()
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the daemons' log:\n{}", self.log());
        }
        for pid in self.daemons() {
            let _ = kill(Pid::from_raw(pid), Signal::SIGKILL);
        }
        for path in self.mounts().iter().rev() {
            let _ = umount2(path, MntFlags::MNT_DETACH);
        }
    }
}

/// A mount and its daemon. If neither `unmount` nor `kill` ends them, the sandbox does.
pub struct Mount<'a> {
    sandbox: &'a Sandbox,
    pub path: PathBuf,
    pub pid: i32,
    /// What `melfs mount` wrote to standard error.
    pub warnings: String,
}

impl Mount<'_> {
    pub fn join(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.path.join(relative)
    }

    /// Asserts that the last commit succeeds and that the daemon is gone.
    #[track_caller]
    pub fn unmount(self) {
        self.sandbox.melfs("unmount mnt").ok();
        assert!(!self.is_running() && !self.sandbox.is_mounted());
    }

    /// `kill -9`. The mountpoint is left stale.
    pub fn kill(self) {
        self.signal(Signal::SIGKILL);
        self.wait_for_exit();
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid), signal).unwrap();
    }

    #[track_caller]
    pub fn wait_for_exit(&self) {
        wait_until("the daemon ends", || !self.is_running());
    }

    pub fn is_running(&self) -> bool {
        self.process_field("VmRSS").is_some() || self.process_field("Threads") > Some(1)
    }

    /// The most memory that the daemon has held, in bytes.
    pub fn peak_memory(&self) -> u64 {
        self.process_field("VmHWM").unwrap() << 10
    }

    fn process_field(&self, name: &str) -> Option<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.pid)).ok()?;
        let line = status.lines().find(|line| line.starts_with(name))?;
        line.split_whitespace().nth(1)?.parse().ok()
    }
}

/// A command that has ended.
#[derive(Debug)]
pub struct Ran {
    script: String,
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> Self {
        self.fails(0, "")
    }

    /// Asserts the exit code, and that standard error names the cause.
    #[track_caller]
    pub fn fails(self, code: i32, cause: &str) -> Self {
        let Self {
            script,
            stdout,
            stderr,
            ..
        } = &self;
        assert!(
            self.code == Some(code) && stderr.contains(cause),
            "{script}\nshould give {code} and {cause:?}, but gave {:?}:\n{stdout}{stderr}",
            self.code
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

/// Polls for something that is sure to happen, and fails after two minutes.
#[track_caller]
pub fn wait_until(what: &str, mut happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !happened() {
        assert!(
            start.elapsed().as_secs() < 120,
            "waited in vain until {what}"
        );
        std::thread::sleep(Duration::from_millis(10));
    }
}
