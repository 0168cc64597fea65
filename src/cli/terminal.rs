//! Reads a line from a terminal without showing it.
//!
//! The kernel's own line editing cuts a line at 4,095 bytes, so the editing is done here. Bytes are
//! kept as they come, whatever the terminal's encoding.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicI32, Ordering};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{self, SaFlags, SigAction, SigHandler, SigSet, Signal};
use nix::sys::termios::{
    self, FlushArg, InputFlags, LocalFlags, SetArg, SpecialCharacterIndices as Special, Termios,
};
use zeroize::Zeroizing;

/// Signals that end or stop the process, and so must wait until the terminal is restored. After
/// `SIGCONT`, a shell may have turned the echo on again.
const SIGNALS: [Signal; 10] = [
    Signal::SIGALRM,
    Signal::SIGCONT,
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGTERM,
    Signal::SIGTSTP,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
    Signal::SIGXCPU,
];
/// Another thread may catch a signal, so the reader looks for one this often.
const POLL_MILLISECONDS: u8 = 50;
const BACKSPACE: u8 = 0x08;
const DELETE: u8 = 0x7f;

/// The signal that has come during a prompt, or zero.
static CAUGHT: AtomicI32 = AtomicI32::new(0);

/// Bytes as they were typed. They are wiped when dropped.
pub type Typed = Zeroizing<Vec<u8>>;

/// Asks each question in turn, with the echo off throughout, and stops after an empty answer. An
/// answer of more than `most` bytes is read to its end, and comes back as `most + 1` bytes.
pub fn ask(terminal: &File, questions: &[&str], most: usize) -> io::Result<Vec<Typed>> {
    let mut answers: Vec<Typed> = Vec::new();
    loop {
        let hidden = HiddenInput::begin(terminal)?;
        let interruption = loop {
            let is_empty = answers.last().is_some_and(|answer| answer.is_empty());
            let Some(question) = questions.get(answers.len()).filter(|_| !is_empty) else {
                return Ok(answers);
            };
            show(question);
            let answer = hidden.read_line(most);
            show("\n");
            match answer? {
                Ok(answer) => answers.push(answer),
                Err(interruption) => break interruption,
            }
        };
        // The rest of a secret must not reach the shell.
        let _ = termios::tcflush(terminal, FlushArg::TCIFLUSH);
        drop(hidden);
        if let PromptBreak::Key(signal) = interruption {
            // As the terminal would have, this also reaches a script that runs melfs.
            signal::killpg(nix::unistd::getpgrp(), signal)?;
        }
        // A process that is still here was stopped and continued, and asks again.
    }
}

/// Writes to the user's terminal, even if standard error is redirected.
fn show(text: &str) {
    let _ = match File::options().write(true).open("/dev/tty") {
        Ok(mut terminal) => terminal.write_all(text.as_bytes()),
        Err(_) => io::stderr().write_all(text.as_bytes()),
    };
}

/// What ended a line before Enter did.
enum PromptBreak {
    /// A key that stands for this signal, such as Ctrl-C.
    Key(Signal),
    /// A signal, which takes its course once the terminal is restored.
    Signal,
}

/// A terminal that shows and interprets nothing. Dropping this restores it.
struct HiddenInput<'a> {
    terminal: &'a File,
    saved: Termios,
    _signals: DeferredSignals,
}

impl<'a> HiddenInput<'a> {
    fn begin(terminal: &'a File) -> io::Result<Self> {
        // A background job stops here, so it does not save the settings of the shell's own editor.
        termios::tcdrain(terminal)?;
        let hidden = Self {
            terminal,
            saved: termios::tcgetattr(terminal)?,
            _signals: DeferredSignals::begin()?,
        };
        let mut raw = hidden.saved.clone();
        raw.local_flags -= LocalFlags::ECHO | LocalFlags::ECHONL | LocalFlags::ICANON;
        raw.local_flags -= LocalFlags::ISIG | LocalFlags::IEXTEN;
        raw.input_flags -= InputFlags::ISTRIP | InputFlags::IXON | InputFlags::PARMRK;
        raw.control_chars[Special::VMIN as usize] = 1;
        raw.control_chars[Special::VTIME as usize] = 0;
        // What was typed ahead is kept, since scripts send their answers early.
        termios::tcsetattr(terminal, SetArg::TCSANOW, &raw)?;
        Ok(hidden)
    }

    fn read_line(&self, most: usize) -> io::Result<Result<Typed, PromptBreak>> {
        // The buffer never grows, and so leaves no copy.
        let mut line = Typed::new(Vec::with_capacity(most + 1));
        let mut is_quoted = false;
        while let Some(byte) = self.next_byte()? {
            let is = |key: Special| byte != 0 && byte == self.saved.control_chars[key as usize];
            // Once bytes have been dropped, erasing would leave a line that was never typed.
            let is_too_long = line.len() > most;
            match byte {
                _ if std::mem::take(&mut is_quoted) && !is_too_long => line.push(byte),
                b'\n' | b'\r' => return Ok(Ok(line)),
                _ if is(Special::VEOF) => return Ok(Ok(line)),
                _ if is(Special::VINTR) => return Ok(Err(PromptBreak::Key(Signal::SIGINT))),
                _ if is(Special::VQUIT) => return Ok(Err(PromptBreak::Key(Signal::SIGQUIT))),
                _ if is(Special::VSUSP) => return Ok(Err(PromptBreak::Key(Signal::SIGTSTP))),
                _ if is(Special::VKILL) => line.clear(),
                _ if is_too_long => {}
                _ if is(Special::VLNEXT) => is_quoted = true,
                _ if is(Special::VWERASE) => erase_word(&mut line),
                _ if is(Special::VERASE) => erase_character(&mut line),
                BACKSPACE | DELETE => erase_character(&mut line),
                _ => line.push(byte),
            }
        }
        Ok(Err(PromptBreak::Signal))
    }

    /// `None` if a signal has come. It takes one byte, so that the next line stays for its reader.
    fn next_byte(&self) -> io::Result<Option<u8>> {
        while CAUGHT.load(Ordering::SeqCst) == 0 {
            let mut input = [PollFd::new(self.terminal.as_fd(), PollFlags::POLLIN)];
            match poll(&mut input, POLL_MILLISECONDS) {
                Ok(0) | Err(Errno::EINTR) => continue,
                ready => ready?,
            };
            let mut byte = [0];
            match { self.terminal }.read(&mut byte) {
                Ok(0) => return Err(io::Error::other("the terminal has hung up")),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                read => return read.map(|_| Some(byte[0])),
            }
        }
        Ok(None)
    }
}

impl Drop for HiddenInput<'_> {
    fn drop(&mut self) {
        while termios::tcsetattr(self.terminal, SetArg::TCSANOW, &self.saved) == Err(Errno::EINTR) {
        }
    }
}

/// Removes the last UTF-8 character, or the last byte if it ends none.
fn erase_character(line: &mut Vec<u8>) {
    let is_character = |&length: &usize| str::from_utf8(&line[line.len() - length..]).is_ok();
    let length = (1..=line.len().min(4)).find(is_character).unwrap_or(1);
    line.truncate(line.len().saturating_sub(length));
}

fn erase_word(line: &mut Vec<u8>) {
    let space = line
        .trim_ascii_end()
        .iter()
        .rposition(u8::is_ascii_whitespace);
    line.truncate(space.map_or(0, |at| at + 1));
}

/// Holds [`SIGNALS`] back. Dropping it restores what each did before, and raises the one that came.
struct DeferredSignals(Vec<(Signal, SigAction)>);

impl DeferredSignals {
    fn begin() -> io::Result<Self> {
        extern "C" fn note(number: libc::c_int) {
            // `kill` in a shell sends SIGCONT after its signal, which must not be forgotten.
            if number != libc::SIGCONT || CAUGHT.load(Ordering::SeqCst) == 0 {
                CAUGHT.store(number, Ordering::SeqCst);
            }
        }
        let noting = SigAction::new(SigHandler::Handler(note), SaFlags::empty(), SigSet::empty());
        let mut deferred = Self(Vec::new());
        for signal in SIGNALS {
            let before = set_action(signal, &noting)?;
            deferred.0.push((signal, before));
            if matches!(before.handler(), SigHandler::SigIgn) {
                set_action(signal, &before)?;
            }
        }
        Ok(deferred)
    }
}

impl Drop for DeferredSignals {
    fn drop(&mut self) {
        for (signal, before) in &self.0 {
            let _ = set_action(*signal, before);
        }
        if let Ok(signal) = Signal::try_from(CAUGHT.swap(0, Ordering::SeqCst)) {
            let _ = signal::raise(signal);
        }
    }
}

#[allow(
    unsafe_code,
    reason = "no safe interface gives a signal back its former action"
)]
fn set_action(signal: Signal, action: &SigAction) -> nix::Result<SigAction> {
    // SAFETY: the action either was in place before, or only touches an atomic.
    unsafe { signal::sigaction(signal, action) }
}
