//! Getting a password or a recovery key from the user.

use std::fs::File;
use std::io::{ErrorKind, IsTerminal, Read};
use std::os::fd::AsFd;
use std::path::Path;
use std::process::{Command, Stdio};

use zeroize::Zeroizing;

use super::args::{CredentialArgs, PasswordArgs};
use super::failure::{Failure, OrCannot, Outcome};
use super::text::{self, Text};
use super::{process, terminal};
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
    let file = open(path, &source)?;
    let (text, source) = if file.is_terminal() {
        (typed(&file, &["Recovery key: "])?, "what was typed".into())
    } else {
        (read(file, &source)?, source)
    };
    let key = RecoveryKey::parse(&text).ok_or_else(|| {
        let message = format!("{source} holds no recovery key; one has 64 digits, 0-9 and a-f");
        Failure::new(super::failure::code::WRONG_PASSWORD, message)
    })?;
    Ok(Credential::Recovery(key))
}

pub fn password(args: &PasswordArgs, ask: Ask) -> Outcome<Password> {
    if let Some(path) = &args.password_file {
        password_in_file(path, ask)
    } else if let Some(command) = &args.password_command {
        password_from_command(command)
    } else if let Some(bytes) = process::take_password_variable() {
        let source = process::PASSWORD_VARIABLE;
        password_in(&decode(&bytes, source)?, source)
    } else {
        prompt(ask, "--password-file, --password-command or MELFS_PASSWORD")
    }
}

/// The password that a command is to set.
pub fn new_password(file: Option<&Path>) -> Outcome<Password> {
    match file {
        Some(path) => password_in_file(path, Ask::New),
        None => prompt(Ask::New, "--new-password-file"),
    }
}

/// A file that is a terminal, as standard input may be, is prompted on.
fn password_in_file(path: &Path, ask: Ask) -> Outcome<Password> {
    let source = format!("the password file {}", path.display());
    let file = open(path, &source)?;
    if file.is_terminal() {
        return typed_password(&file, ask);
    }
    password_in(&read(file, &source)?, &source)
}

/// `otherwise` names what to use when there is no terminal.
fn prompt(ask: Ask, otherwise: &str) -> Outcome<Password> {
    let terminal = File::open("/dev/tty").map_err(|error| {
        Failure::usage(format!(
            "cannot ask for the password on a terminal: {error}; use {otherwise}"
        ))
    })?;
    typed_password(&terminal, ask)
}

fn typed_password(terminal: &File, ask: Ask) -> Outcome<Password> {
    let Ask::New = ask else {
        return password_in(&typed(terminal, &["Password: "])?, "the password");
    };
    let text = typed(terminal, &["New password: ", "New password, again: "])?;
    let password = password_in(&text, "the password")?;
    // A terminal multiplexer may have put it for any letter, so other words would fit too.
    if text.contains(char::REPLACEMENT_CHARACTER) {
        return Err(Failure::usage(
            "the password holds U+FFFD, which stands for letters that were lost on their way; \
             set the terminal to UTF-8",
        ));
    }
    if text.trim() != *text {
        log::warn!("white space at the ends of a password is not part of it");
    }
    if text.trim().contains(char::is_control) {
        log::warn!("the password holds a control character, as Tab and the arrow keys send");
    }
    Ok(password)
}

/// Asks each question, and returns the answer, which must be the same to all.
fn typed(terminal: &File, questions: &[&str]) -> Outcome<Text> {
    let answers = terminal::ask(terminal, questions, MOST_BYTES)
        .map_err(|error| Failure::usage(format!("cannot read from the terminal: {error}")))?;
    let answer = &answers[0];
    if answer.len() > MOST_BYTES {
        return Err(Failure::usage("what was typed is longer than 16 KiB"));
    }
    // A terminal sends no byte-order mark: in a code page, those bytes are letters.
    if str::from_utf8(answer).is_err() {
        return Err(Failure::usage(
            "what was typed is not UTF-8; set the terminal to UTF-8. If this password has worked \
             here before, see \"A password that was typed in a code page\" in docs/key-format.md",
        ));
    }
    if answers.iter().any(|other| other != answer) {
        return Err(Failure::usage("the two passwords differ; try again"));
    }
    decode(answer, "what was typed")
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

fn open(path: &Path, source: &str) -> Outcome<File> {
    // Standard input's own buffer would keep a copy.
    let file = match path.to_str() {
        Some("-") => std::io::stdin()
            .as_fd()
            .try_clone_to_owned()
            .map(File::from),
        _ => File::open(path),
    };
    file.or_cannot(format!("open {source}"))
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
