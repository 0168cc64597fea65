//! Starts `ssh`, or the command that stands in for it.

use std::io::{BufRead, BufReader, Read};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use parking_lot::Mutex;

use super::address::SftpAddress;
use super::error::{SftpError, SftpResult};
use crate::store::environment::Environment;

/// Holds a shell command that speaks SFTP on its standard streams.
const COMMAND_VARIABLE: &str = "MELFS_SFTP_COMMAND";
/// The server is not trusted, so it gets nothing that the user's config forwards to a login.
const SSH_OPTIONS: [&str; 6] = [
    "-oClearAllForwardings=yes",
    "-oForwardAgent=no",
    "-oForwardX11=no",
    "-oPermitLocalCommand=no",
    "-oRemoteCommand=none",
    "-oRequestTTY=no",
];
/// How long a command gets to end by itself.
const GRACE: Duration = Duration::from_millis(500);
/// How many of its last lines go into a message, and how much of each.
const LINES: usize = 3;
const LINE_LENGTH: u64 = 200;

/// Whether a command may ask for a password or about a host key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Prompts {
    Allowed,
    Never,
}

/// How to reach one server.
pub(super) struct SftpCommand {
    /// Those that name the server to ssh.
    arguments: Vec<String>,
    environment: Environment,
}

impl SftpCommand {
    pub(super) fn new(address: &SftpAddress, environment: &Environment) -> Self {
        let port = address.port.map(|port| ["-p".into(), port.to_string()]);
        let user = address.user.clone().map(|user| ["-l".into(), user]);
        let subsystem = ["-s", "--", &address.host, "sftp"].map(String::from);
        let options = port.into_iter().chain(user).flatten();
        Self {
            arguments: options.chain(subsystem).collect(),
            environment: environment.clone(),
        }
    }

    /// Starts the command, with its input and output on the other end of the socket.
    pub(super) fn start(&self, prompts: Prompts) -> SftpResult<(UnixStream, Transport)> {
        let mut command = self.command(prompts);
        let program = command.get_program().display().to_string();
        let mut spawn = move || {
            let (ours, theirs) = UnixStream::pair()?;
            let (input, output) = (OwnedFd::from(theirs.try_clone()?), OwnedFd::from(theirs));
            command.stdin(input).stdout(output).stderr(Stdio::piped());
            Ok((ours, Transport::watch(command.spawn()?)))
        };
        spawn().map_err(|error: std::io::Error| SftpError::Spawn {
            program,
            cause: error.to_string(),
        })
    }

    fn command(&self, prompts: Prompts) -> Command {
        let script = self.environment.get(COMMAND_VARIABLE);
        let mut command = Command::new(script.map_or("ssh", |_| "/bin/sh"));
        self.environment.prepare(&mut command);
        if let Some(script) = script {
            command.args(["-c", script]);
        } else {
            let batch = (prompts == Prompts::Never).then_some("-oBatchMode=yes");
            command.args(SSH_OPTIONS).args(batch).args(&self.arguments);
            // It lives as long as the mount, and must keep no other filesystem busy.
            command.current_dir("/");
        }
        if prompts == Prompts::Never {
            // Ctrl-C asks for the last commit, which needs the connection.
            command.process_group(0);
        }
        command
    }
}

/// A running command.
pub(super) struct Transport {
    child: Child,
    last_lines: Arc<Mutex<Vec<String>>>,
    /// Hangs up when standard error is closed.
    silent: Receiver<()>,
}

impl Transport {
    fn watch(mut child: Child) -> Self {
        let (speaking, silent) = channel();
        let last_lines = Arc::<Mutex<Vec<String>>>::default();
        let (stderr, lines) = (child.stderr.take(), Arc::clone(&last_lines));
        // Without this thread the messages are lost, and no more than that.
        let _ = std::thread::Builder::new().spawn(move || {
            let _speaking = speaking;
            stderr.map(|stderr| keep_last_lines(stderr, &lines))
        });
        Self {
            child,
            last_lines,
            silent,
        }
    }

    /// Ends a command whose socket is closed, and gives its last words.
    pub(super) fn end(mut self) -> String {
        let _ = self.silent.recv_timeout(GRACE);
        let _ = (self.child.kill(), self.child.wait());
        self.last_lines.lock().join(" ")
    }
}

/// The lines may come from the server, so they lose their control characters.
fn keep_last_lines(stderr: impl Read, lines: &Mutex<Vec<String>>) {
    let (mut stderr, mut line) = (BufReader::new(stderr), Vec::new());
    while let Ok(1..) = (&mut stderr).take(LINE_LENGTH).read_until(b'\n', &mut line) {
        let text = String::from_utf8_lossy(&line).replace(char::is_control, "");
        let mut lines = lines.lock();
        lines.extend((!text.is_empty()).then_some(text));
        if lines.len() > LINES {
            lines.remove(0);
        }
        line.clear();
    }
}
