//! Secrets that are typed on a terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, ExitStatus};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{Signal, kill};
use nix::sys::termios::{LocalFlags, Termios, tcgetattr};
use nix::unistd::Pid;

use crate::SMALL;
use crate::support::{CHEAP_HASH, Sandbox, wait_until};

/// "пароль12" and "другой12" in KOI8-R.
const KOI8: [&[u8]; 2] = [b"\xd0\xc1\xd2\xcf\xcc\xd812", b"\xc4\xd2\xd5\xc7\xcf\xca12"];

/// `melfs` on a terminal of its own.
struct Terminal {
    child: Child,
    keyboard: File,
    device: File,
    before: Termios,
    screen: String,
    /// How much of the screen has been answered.
    answered: usize,
}

impl Terminal {
    fn run(sandbox: &Sandbox, arguments: &str) -> Self {
        let pair = nix::pty::openpty(None, None).unwrap();
        let (keyboard, device) = (File::from(pair.master), File::from(pair.slave));
        let before = tcgetattr(&device).unwrap();
        // The tests may run under nohup, or in a shell's background, with signals ignored.
        let mut command = sandbox.command("env");
        command.args(["--default-signal", "setsid", "--ctty", "melfs"]);
        command.args(arguments.split(' '));
        let stream = || device.try_clone().unwrap();
        command.stdin(stream()).stdout(stream()).stderr(stream());
        let child = command.env_remove("MELFS_PASSWORD").spawn().unwrap();
        Self {
            child,
            keyboard,
            device,
            before,
            screen: String::new(),
            answered: 0,
        }
    }

    fn look(&mut self) {
        let mut bytes = [0; 4096];
        while poll(
            &mut [PollFd::new(self.keyboard.as_fd(), PollFlags::POLLIN)],
            0u8,
        ) == Ok(1)
        {
            let length = self.keyboard.read(&mut bytes).unwrap();
            self.screen += &String::from_utf8_lossy(&bytes[..length]);
        }
    }

    /// Waits for the next question, then presses the keys.
    fn press(&mut self, keys: &[u8]) -> &mut Self {
        wait_until("melfs asks, with the echo off", || {
            self.look();
            assert_eq!(self.child.try_wait().unwrap(), None, "{}", self.screen);
            let flags = tcgetattr(&self.device).unwrap().local_flags;
            self.screen[self.answered..].ends_with(": ") && !flags.contains(LocalFlags::ECHO)
        });
        self.answered = self.screen.len();
        self.keyboard.write_all(keys).unwrap();
        self
    }

    fn answer(&mut self, line: impl AsRef<[u8]>) -> &mut Self {
        self.press(&[line.as_ref(), b"\r"].concat())
    }

    /// Waits for the end, and asserts that the terminal is as it was.
    fn end(&mut self) -> ExitStatus {
        wait_until("melfs ends", || {
            self.look();
            self.child.try_wait().unwrap().is_some()
        });
        self.look();
        assert_eq!(tcgetattr(&self.device).unwrap(), self.before);
        self.child.wait().unwrap()
    }

    #[track_caller]
    fn exits(&mut self, code: i32, says: &str) -> &str {
        assert_eq!(self.end().code(), Some(code), "{}", self.screen);
        assert!(self.screen.contains(says), "{}", self.screen);
        &self.screen
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}

fn init(sandbox: &Sandbox) -> Terminal {
    Terminal::run(sandbox, &format!("init store {SMALL} {CHEAP_HASH}"))
}

fn with_password(password: &str) -> Sandbox {
    let sandbox = Sandbox::new().env("MELFS_PASSWORD", password);
    sandbox.init(SMALL);
    sandbox
}

#[test]
fn a_password_in_a_code_page_is_refused() {
    let sandbox = Sandbox::new();
    // The last two start like UTF-16, and end in the middle of a UTF-8 letter.
    for word in [KOI8[0], b"\xff\xfeab", b"caf\xe9"] {
        init(&sandbox)
            .answer(word)
            .answer(word)
            .exits(2, "not UTF-8");
    }
    let lost = "\u{fffd}\u{fffd}12";
    init(&sandbox).answer(lost).answer(lost).exits(2, "U+FFFD");
    assert!(!sandbox.path("store/keys").exists());
}

#[test]
fn the_documented_command_opens_a_volume_whose_password_lost_its_letters() {
    // This is what the prompt of melfs 0.1.0 makes of either word.
    let sandbox = with_password("\u{fffd}\u{fffd}\u{fffd}12");
    for word in KOI8 {
        Terminal::run(&sandbox, "fsck store")
            .answer(word)
            .exits(2, "docs/key-format.md");
    }
    let page = include_str!("../../docs/key-format.md");
    let (_, section) = page
        .split_once("A password that was typed in a code page")
        .unwrap();
    let script = section
        .split("```")
        .nth(1)
        .unwrap()
        .strip_prefix("sh")
        .unwrap();
    let script = script.replace("STORE", "store --new-password-file <(echo new)");
    std::fs::write(sandbox.path("typed"), [KOI8[0], b"\n"].concat()).unwrap();
    sandbox.sh(&format!("exec < typed; {script}")).ok();
    sandbox.melfs("fsck store --password-file <(echo new)").ok();
}

#[test]
fn whatever_a_file_can_hold_can_be_typed() {
    let long = "long ".repeat(3000) + "end";
    for (password, keys) in [
        ("tab\tand \x1b[A arrow", "tab\tand \x1b[A arrow"),
        ("a\x03\x13\x7f\x15z", "a\x16\x03\x13\x16\x7f\x16\x15z"),
        (
            "caf\u{e9} 1",
            "wrong\x15caf\u{e9}\u{1f511}\x7f two words\x17\x171",
        ),
        (&long, &long),
    ] {
        let sandbox = with_password(password);
        let mut terminal = Terminal::run(&sandbox, "fsck store");
        let screen = terminal.answer(keys).exits(0, "clean");
        assert!(screen.starts_with("Password: \r\n"), "{screen}");
    }
}

#[test]
fn a_new_password_is_kept_whole_or_refused() {
    let sandbox = Sandbox::new().env("MELFS_PASSWORD", "one\ttwo");
    let too_long = "x".repeat(17 << 10) + "\x7f";
    init(&sandbox)
        .answer(&too_long)
        .answer(&too_long)
        .exits(2, "longer");
    init(&sandbox).answer("").exits(2, "empty");
    let mut terminal = init(&sandbox);
    terminal.answer("one\ttwo ").answer("one\ttwo ");
    assert!(
        terminal
            .exits(0, "white space")
            .contains("control character")
    );
    sandbox.melfs("fsck store").ok();
}

#[test]
fn a_secret_file_that_is_the_terminal_is_not_echoed() {
    let sandbox = Sandbox::new();
    let created = sandbox.init(&format!("{SMALL} --json")).json();
    let key = created["recovery_key"].as_str().unwrap();
    for (option, secret) in [
        ("--recovery-key-file -", key),
        ("--password-file -", "correct horse"),
        ("--password-file /dev/tty", "correct horse"),
    ] {
        let mut terminal = Terminal::run(&sandbox, &format!("fsck store {option}"));
        assert!(!terminal.answer(secret).exits(0, "clean").contains(secret));
    }
}

#[test]
fn the_terminal_is_restored_however_the_prompt_ends() {
    let sandbox = Sandbox::with_volume(SMALL);
    let fsck = || Terminal::run(&sandbox, "fsck store");
    for signal in [
        Signal::SIGTERM,
        Signal::SIGINT,
        Signal::SIGHUP,
        Signal::SIGQUIT,
    ] {
        let mut terminal = fsck();
        terminal.press(b"");
        kill(Pid::from_raw(terminal.child.id() as i32), signal).unwrap();
        assert_eq!(terminal.end().signal(), Some(signal as i32));
    }
    assert_eq!(fsck().press(b"half\x03").end().signal(), Some(libc::SIGINT));
    assert_eq!(
        fsck().press(b"half\x1c").end().signal(),
        Some(libc::SIGQUIT)
    );
    fsck().press(b"\x04").exits(2, "empty");
    // With no shell to continue it, Ctrl-Z stops nothing, and the question comes again.
    fsck()
        .press(b"half\x1a")
        .answer("correct horse")
        .exits(0, "clean");
}
