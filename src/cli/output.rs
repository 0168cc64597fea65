//! Results go to standard output; warnings, errors and progress to standard error.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

use indicatif::{ProgressBar, ProgressStyle};
use log::{Level, LevelFilter, Metadata, Record};
use parking_lot::Mutex;

use super::failure::{OrCannot, Outcome};
use crate::oram::Event;

/// Set once a mount is ready, when standard error becomes a log.
static SERVING: AtomicBool = AtomicBool::new(false);
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

struct Logger;

impl log::Log for Logger {
    /// Other crates are silent, since they may log file names.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        let wanted = metadata.level() <= Level::Warn || SERVING.load(Ordering::Relaxed);
        wanted && metadata.target().starts_with("melfs")
    }

    fn log(&self, record: &Record<'_>) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let kind = match record.level() {
            Level::Error => "error: ",
            Level::Warn => "warning: ",
            _ => "",
        };
        let mut line = format!("melfs: {kind}{}\n", record.args());
        if SERVING.load(Ordering::Relaxed) {
            line = format!(
                "{} {line}",
                humantime::format_rfc3339_seconds(SystemTime::now())
            );
        }
        clear_progress();
        let _ = std::io::stderr().write_all(line.as_bytes());
    }

    fn flush(&self) {}
}

pub fn start_logging() {
    let _ = log::set_logger(&Logger);
    log::set_max_level(LevelFilter::Info);
}

/// From now on lines carry the time, and there are no progress bars.
pub fn start_serving() {
    clear_progress();
    SERVING.store(true, Ordering::Relaxed);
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
