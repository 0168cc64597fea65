//! Results go to standard output; warnings, errors and progress to standard error.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use env_logger::fmt::Formatter;
use log::{Level, LevelFilter, Record};

use super::failure::{OrCannot, Outcome};
use super::progress::{self, Progress};
use crate::oram::Event;

/// Set once a mount is ready, when standard error becomes a log.
static SERVING: AtomicBool = AtomicBool::new(false);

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
    progress::clear();
    SERVING.store(true, Ordering::Relaxed);
    log::set_max_level(LevelFilter::Info);
}

fn write_line(line: &mut Formatter, record: &Record<'_>) -> std::io::Result<()> {
    progress::clear();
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

/// Shows what the engine reports.
pub fn show(event: Event) {
    match event {
        Event::Warning(warning) => log::warn!("{warning}"),
        Event::Progress { task, done, total } => {
            let so_far = Progress::of(task, done, total);
            match SERVING.load(Ordering::Relaxed) {
                true => progress::note(so_far),
                false => progress::show(so_far),
            }
        }
    }
}

/// Writes rows in columns as wide as their longest cell.
pub fn write_table<'a, const N: usize>(
    f: &mut std::fmt::Formatter<'_>,
    rows: impl Iterator<Item = [&'a str; N]>,
) -> std::fmt::Result {
    let printable = |cell: &str| cell.replace(char::is_control, "?");
    let rows: Vec<_> = rows.map(|row| row.map(printable)).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    rows.iter().try_for_each(|row| {
        let padded = |(column, cell)| format!("{cell:0$}  ", width(column).unwrap_or(0));
        let line: String = row.iter().enumerate().map(padded).collect();
        writeln!(f, "{}", line.trim_end())
    })
}

/// A reader that has gone, as `head` does, is no error.
pub fn print_bytes(bytes: &[u8]) -> Outcome {
    progress::clear();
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
