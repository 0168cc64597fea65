//! Results go to standard output; warnings, errors and progress to standard error.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use env_logger::fmt::Formatter;
use indicatif::{ProgressBar, ProgressStyle};
use log::{Level, LevelFilter, Record};
use parking_lot::Mutex;

use super::failure::{OrCannot, Outcome};
use crate::oram::Event;

/// Set once a mount is ready, when standard error becomes a log.
static SERVING: AtomicBool = AtomicBool::new(false);
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Other crates stay silent, whatever `RUST_LOG` says, since they may log file names.
pub fn start_logging() {
    let mut logger = env_logger::Builder::new();
    logger
        .filter_module("melfs", LevelFilter::Info)
        .format(write_line)
        .init();
    log::set_max_level(LevelFilter::Warn);
}

/// From now on there are no progress bars, and the log has times and routine events.
pub fn start_serving() {
    clear_progress();
    SERVING.store(true, Ordering::Relaxed);
    log::set_max_level(LevelFilter::Info);
}

fn write_line(line: &mut Formatter, record: &Record<'_>) -> std::io::Result<()> {
    clear_progress();
    if SERVING.load(Ordering::Relaxed) {
        write!(line, "{} ", line.timestamp_seconds())?;
    }
    let kind = match record.level() {
        Level::Error => "error: ",
        Level::Warn => "warning: ",
        _ => "",
    };
    writeln!(line, "melfs: {kind}{}", record.args())
}

/// Shows what the engine reports. A bar is drawn only on a terminal.
pub fn show(event: Event) {
    match event {
        Event::Warning(warning) => log::warn!("{warning}"),
        Event::Progress { done, total, .. } if done >= total => clear_progress(),
        Event::Progress { .. } if SERVING.load(Ordering::Relaxed) => {}
        Event::Progress { task, done, total } => {
            let mut slot = BAR.lock();
            let bar = slot.get_or_insert_with(new_bar);
            bar.update(|state| {
                state.set_len(total);
                state.set_pos(done);
            });
            bar.set_message(task);
        }
    }
}

fn new_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}%, {eta} left");
    ProgressBar::no_length().with_style(style.expect("the template is valid"))
}

/// It does not wait for the lock, so that a panic while drawing can still be logged.
fn clear_progress() {
    if let Some(bar) = BAR.try_lock().and_then(|mut slot| slot.take()) {
        bar.finish_and_clear();
    }
}

/// A reader that has gone, as `head` does, is no error.
pub fn print_bytes(bytes: &[u8]) -> Outcome {
    clear_progress();
    let mut out = std::io::stdout().lock();
    match out.write_all(bytes).and_then(|()| out.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result.or_cannot("write to standard output"),
    }
}

/// Prints a result as JSON or for people.
pub fn print(report: &(impl serde::Serialize + Display), json: bool) -> Outcome {
    let text = if json {
        serde_json::to_string_pretty(report).or_cannot("write JSON")? + "\n"
    } else {
        report.to_string()
    };
    print_bytes(zeroize::Zeroizing::new(text).as_bytes())
}
