//! How far long work has come, and the time left: a bar on a terminal, and elsewhere a line a minute.

use std::io::Write;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

const BETWEEN_LINES: Duration = Duration::from_secs(60);

static SHOWN: Mutex<Option<ShownTask>> = Mutex::new(None);
/// What a daemon, which has no terminal, keeps for `unmount` to show.
static LATEST: Mutex<Option<Progress>> = Mutex::new(None);

/// The state of one task.
#[derive(Clone, Serialize, Deserialize)]
pub struct Progress {
    task: String,
    left: u64,
    /// Without it, the most that was ever left counts as the whole.
    total: Option<u64>,
}

impl Progress {
    pub fn of(task: &str, done: u64, total: u64) -> Self {
        Self {
            total: Some(total),
            ..Self::left(task, total.saturating_sub(done))
        }
    }

    pub fn left(task: &str, left: u64) -> Self {
        let (task, total) = (task.into(), None);
        Self { task, left, total }
    }
}

struct ShownTask {
    bar: ProgressBar,
    last_line: Instant,
}

impl ShownTask {
    fn new(task: &str) -> Self {
        let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}%, {eta} left");
        let bar = ProgressBar::no_length().with_style(style.expect("the template is valid"));
        Self {
            bar: bar.with_message(task.to_owned()),
            last_line: Instant::now(),
        }
    }
}

pub fn show(Progress { task, left, total }: Progress) {
    let is_other = (SHOWN.lock().as_ref()).is_some_and(|shown| shown.bar.message() != task);
    if left == 0 || is_other {
        clear();
    }
    if left == 0 {
        return;
    }
    let mut slot = SHOWN.lock();
    let ShownTask { bar, last_line } = slot.get_or_insert_with(|| ShownTask::new(&task));
    let total = total.or(bar.length()).unwrap_or(0).max(left);
    bar.update(|state| {
        state.set_len(total);
        state.set_pos(total - left);
    });
    if bar.is_hidden() && last_line.elapsed() >= BETWEEN_LINES {
        *last_line = Instant::now();
        let (percent, time) = (100 * (total - left) / total, HumanDuration(bar.eta()));
        let _ = writeln!(std::io::stderr(), "melfs: {task}: {percent}%, {time} left");
    }
}

/// It does not wait for the lock, so that a panic while drawing can still be logged.
pub fn clear() {
    if let Some(shown) = SHOWN.try_lock().and_then(|mut slot| slot.take()) {
        shown.bar.finish_and_clear();
    }
}

pub fn note(progress: Progress) {
    *LATEST.lock() = (progress.left > 0).then_some(progress);
}

pub fn latest() -> Option<Progress> {
    LATEST.lock().clone()
}
