//! Keys from `credential_process`.

use std::io::Read;
use std::process::{Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use super::error::{AwsError, AwsResult};
use super::keys::{AccessKeys, KeysDocument};
use super::settings::AwsSettings;
use crate::store::s3::http::printable;

/// The process may wait for the user, to unlock a password manager for instance.
const TIME_LIMIT: Duration = Duration::from_secs(300);
const LONGEST_OUTPUT: u64 = 1 << 20;

/// The command is split into words as a shell would, but no shell runs it.
pub(super) async fn fetch(settings: &AwsSettings, line: &str) -> AwsResult<AccessKeys> {
    let words = shlex::split(line).unwrap_or_default();
    let Some((program, arguments)) = words.split_first() else {
        return Err(AwsError::Process("its quotes do not match".into()));
    };
    let mut command = Command::new(program);
    settings.environment.prepare(command.args(arguments));
    let output = tokio::task::spawn_blocking(move || run(command)).await;
    let output = output.or(Err(AwsError::Cancelled))?;
    let output = output.map_err(|cause| AwsError::Process(printable(&cause)))?;
    match serde_json::from_slice::<KeysDocument>(&output) {
        Ok(document) if document.version == Some(1) => document.keys(),
        _ => Err(AwsError::Process(
            "its output is not JSON of version 1 with keys".into(),
        )),
    }
}

fn run(mut command: Command) -> Result<Vec<u8>, String> {
    command
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().map_err(|error| error.to_string())?;
    let (output, complaint) = (drain(child.stdout.take()), drain(child.stderr.take()));
    let Ok(output) = output.recv_timeout(TIME_LIMIT) else {
        let _ = (child.kill(), child.wait());
        return Err("it did not finish".into());
    };
    let status = child.wait().map_err(|error| error.to_string())?;
    if status.success() {
        return Ok(output);
    }
    let complaint = complaint
        .recv_timeout(Duration::from_secs(1))
        .unwrap_or_default();
    Err(format!("{status}: {}", String::from_utf8_lossy(&complaint)))
}

fn drain(pipe: Option<impl Read + Send + 'static>) -> Receiver<Vec<u8>> {
    let (sender, receiver) = channel();
    let _ = std::thread::Builder::new().spawn(move || {
        let mut bytes = Vec::new();
        let _ = pipe.map(|pipe| pipe.take(LONGEST_OUTPUT).read_to_end(&mut bytes));
        sender.send(bytes)
    });
    receiver
}
