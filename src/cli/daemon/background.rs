//! Going to the background.
//!
//! `mount` runs itself again, and hands over the master key through a pipe, so the daemon never
//! holds the password or its hash's memory. The daemon shares the terminal until the mount is
//! ready: its warnings, progress and failure reach the user, and so does Ctrl-C reach it.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, RawFd};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::unistd::{dup2_stderr, dup2_stdin, dup2_stdout};

use crate::cli::failure::{Failure, OrCannot, Outcome};
use crate::cli::local;
use crate::crypto::Key;

/// Set in the environment of the second run.
const MARK: &str = "MELFS_IS_DAEMON";

/// Starts the daemon, and returns when its mount is ready.
pub fn launch(key: Key) -> Outcome {
    let program = std::env::current_exe().or_cannot("find the melfs program")?;
    let mut command = Command::new(program);
    command.args(std::env::args_os().skip(1)).env(MARK, "1");
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut daemon = command.spawn().or_cannot("start the daemon")?;
    let sent = daemon.stdin.take().expect("piped").write_all(key.expose());
    drop(key);
    let mut answer = daemon.stdout.take().expect("piped");
    if sent.and_then(|()| answer.read_exact(&mut [0])).is_ok() {
        return Ok(());
    }
    let status = daemon.wait().or_cannot("wait for the daemon")?;
    Err(match status.code() {
        Some(code @ 1..) => Failure::reported(code as u8),
        _ => Failure::other(format!(
            "the daemon ended before the mount was ready ({status})"
        )),
    })
}

pub fn is_daemon() -> bool {
    std::env::var_os(MARK).is_some()
}

/// All that the daemon holds of the command that started it.
pub struct Caller {
    inherited: Vec<RawFd>,
    log: Option<(PathBuf, File)>,
    null: File,
}

impl Caller {
    /// Call it before opening any file, so that every open one is known to be inherited.
    pub fn meet(mountpoint: &Path) -> Outcome<(Self, Key)> {
        let inherited = open_descriptors();
        let input = std::io::stdin().as_fd().try_clone_to_owned();
        let mut read = Ok(());
        let key = Key::filled(|key| read = input.and_then(|fd| File::from(fd).read_exact(key)));
        read.or_cannot("receive the key")?;
        let warn = |error: &_| log::warn!("this mount will keep no log: {error}");
        let log = local::open_log(mountpoint).inspect_err(warn).ok();
        let null = File::options().read(true).write(true).open("/dev/null");
        let null = null.or_cannot("open /dev/null")?;
        Ok((
            Self {
                inherited,
                log,
                null,
            },
            key,
        ))
    }

    pub fn log_path(&self) -> Option<PathBuf> {
        self.log.as_ref().map(|(path, _)| path.clone())
    }

    /// Lets go of the caller's terminal, directory and pipes, and tells it that the mount is ready.
    pub fn release(self) {
        let _ = nix::unistd::setsid();
        let _ = std::env::set_current_dir("/");
        for descriptor in self.inherited {
            let _ = nix::unistd::close(descriptor);
        }
        let _ = dup2_stdin(&self.null);
        let _ = dup2_stderr(self.log.as_ref().map_or(&self.null, |(_, file)| file));
        let _ = nix::unistd::write(std::io::stdout(), b"\n");
        let _ = dup2_stdout(&self.null);
    }
}

/// Those after standard error, without the one that lists them.
fn open_descriptors() -> Vec<RawFd> {
    let entries = std::fs::read_dir("/proc/self/fd")
        .into_iter()
        .flatten()
        .flatten();
    let mut open: Vec<RawFd> = entries
        .filter_map(|e| e.file_name().to_str()?.parse().ok())
        .collect();
    open.retain(|fd| *fd > 2 && std::fs::read_link(format!("/proc/self/fd/{fd}")).is_ok());
    open
}
