//! How a command fails: a message, and an exit code that scripts rely on.

use std::fmt::Display;
use std::process::ExitCode;

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::store::StoreError;

/// The result of a command, or of a step in one.
pub type Outcome<T = ()> = Result<T, Failure>;

/// The exit codes. They never change.
pub mod code {
    pub const OTHER: u8 = 1;
    pub const USAGE: u8 = 2;
    pub const WRONG_PASSWORD: u8 = 3;
    pub const DAMAGED: u8 = 4;
    pub const ROLLED_BACK: u8 = 5;
    pub const IN_USE: u8 = 6;
    pub const STORE: u8 = 7;
}

/// A cause and a next step. A daemon sends one to `unmount` when its last commit fails.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    pub code: u8,
    pub message: String,
}

impl Failure {
    pub fn new(code: u8, message: impl Display) -> Self {
        let message = message.to_string();
        Self { code, message }
    }

    pub fn other(message: impl Display) -> Self {
        Self::new(code::OTHER, message)
    }

    pub fn usage(message: impl Display) -> Self {
        Self::new(code::USAGE, message)
    }

    pub fn damaged(message: impl Display) -> Self {
        Self::new(code::DAMAGED, message)
    }

    /// A failure whose message another process has printed.
    pub fn reported(code: u8) -> Self {
        Self::new(code, "")
    }

    pub fn report(self) -> ExitCode {
        if !self.message.is_empty() {
            log::error!("{}", self.message);
        }
        self.code.into()
    }
}

impl Failure {
    /// The error's exit code and message, and then the flag or command that carries out its advice.
    pub fn advised(error: Error, how: &str) -> Self {
        let code = match error {
            Error::Invalid(_) => code::USAGE,
            Error::WrongPassword => code::WRONG_PASSWORD,
            Error::Damaged(_) | Error::Lost(_) => code::DAMAGED,
            Error::RolledBack(_) => code::ROLLED_BACK,
            Error::InUse(_) => code::IN_USE,
            Error::Unreachable(_) | Error::Full(_) => code::STORE,
            Error::Other(_) => code::OTHER,
        };
        match how {
            "" => Self::new(code, error),
            _ => Self::new(code, format_args!("{error} ({how})")),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let how = match error {
            Error::Damaged(_) => "`melfs fsck` checks a volume",
            Error::Lost(_) => "`melfs fsck --repair`",
            _ => "",
        };
        Self::advised(error, how)
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        Error::from(error).into()
    }
}

/// Says what was being tried when a system call failed.
pub trait OrCannot<T> {
    fn or_cannot(self, action: impl Display) -> Outcome<T>;
}

impl<T, E: Into<std::io::Error>> OrCannot<T> for Result<T, E> {
    fn or_cannot(self, action: impl Display) -> Outcome<T> {
        self.map_err(|error| Failure::other(format!("cannot {action}: {}", error.into())))
    }
}
