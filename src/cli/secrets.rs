//! Getting a password or a recovery key from the user.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::fd::AsFd;
use std::path::Path;
use std::process::{Command, Stdio};

use zeroize::Zeroizing;

use super::args::{CredentialArgs, PasswordArgs};
use super::failure::{Failure, OrCannot, Outcome};
use super::process;
use super::text::{self, Text};
use crate::keys::{Credential, Password, RecoveryKey};

const MOST_BYTES: usize = 16 << 10;

/// What to ask, if it comes to a prompt.
#[derive(Clone, Copy)]
pub enum Ask {
    /// Once.
    Current,
    /// Twice, since a slip would lock the user out.
    New,
}

pub fn credential(args: &CredentialArgs) -> Outcome<Credential> {
    let Some(path) = &args.recovery_key_file else {
        return password(&args.password, Ask::Current).map(Credential::Password);
    };
    let source = format!("the recovery key file {}", path.display());
    let key = RecoveryKey::parse(&read_file(path, &source)?).ok_or_else(|| {
        let message = format!("{source} holds no recovery key; one has 64 digits, 0-9 and a-f");
        Failure::new(super::failure::code::WRONG_PASSWORD, message)
    })?;
    Ok(Credential::Recovery(key))
}

pub fn password(args: &PasswordArgs, ask: Ask) -> Outcome<Password> {
    if let Some(path) = &args.password_file {
        password_in_file(path)
    } else if let Some(command) = &args.password_command {
        password_from_command(command)
    } else if let Some(bytes) = process::take_password_variable() {
        let source = process::PASSWORD_VARIABLE;
        password_in(&decode(&bytes, source)?, source)
    } else {
        prompt(ask, "--password-file, --password-command or MELFS_PASSWORD")
    }
}

pub fn password_in_file(path: &Path) -> Outcome<Password> {
    let source = format!("the password file {}", path.display());
    password_in(&read_file(path, &source)?, &source)
}

/// `otherwise` names what to use when there is no terminal.
pub fn prompt(ask: Ask, otherwise: &str) -> Outcome<Password> {
    let read = |question| match rpassword::prompt_password(question) {
        Ok(answer) => Ok(Text::new(answer)),
        Err(error) => Err(Failure::usage(format!(
            "cannot ask for the password on a terminal: {error}; use {otherwise}"
        ))),
    };
    let typed = match ask {
        Ask::Current => read("Password: ")?,
        Ask::New => read("New password: ")?,
    };
    let password = password_in(&typed, "the password")?;
    if matches!(ask, Ask::New) && read("New password, again: ")? != typed {
        return Err(Failure::usage("the two passwords differ; try again"));
    }
    Ok(password)
}

fn password_from_command(command: &str) -> Outcome<Password> {
    let source = "the password command's output";
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", command]).stdout(Stdio::piped());
    let mut child = shell.spawn().or_cannot("run the password command")?;
    let output = read(child.stdout.take().expect("it is piped"), source);
    let status = child.wait().or_cannot("wait for the password command")?;
    let output = output?;
    if !status.success() {
        let message = format!("the password command failed ({status}); try it on its own");
        return Err(Failure::other(message));
    }
    password_in(&output, source)
}

fn password_in(text: &str, source: &str) -> Outcome<Password> {
    let line =
        text::only_line(text).map_err(|fault| Failure::usage(format!("{source} {fault}")))?;
    Ok(Password::new(line))
}

fn read_file(path: &Path, source: &str) -> Outcome<Text> {
    // Standard input's own buffer would keep a copy.
    let file = match path.to_str() {
        Some("-") => std::io::stdin()
            .as_fd()
            .try_clone_to_owned()
            .map(File::from),
        _ => File::open(path),
    };
    read(file.or_cannot(format!("open {source}"))?, source)
}

/// Reads into a buffer that never grows, and so leaves no copy.
fn read(mut from: impl Read, source: &str) -> Outcome<Text> {
    let (mut bytes, mut filled) = (Zeroizing::new(vec![0; MOST_BYTES + 1]), 0);
    while filled <= MOST_BYTES {
        match from.read(&mut bytes[filled..]) {
            Ok(0) => return decode(&bytes[..filled], source),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            read => filled += read.or_cannot(format!("read {source}"))?,
        }
    }
    let message = format!("{source} is longer than 16 KiB; it should be one line of text");
    Err(Failure::usage(message))
}

fn decode(bytes: &[u8], source: &str) -> Outcome<Text> {
    text::decode(bytes).map_err(|fault| Failure::usage(format!("{source} {fault}")))
}
