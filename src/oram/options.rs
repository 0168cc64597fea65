//! How to open a volume, and what it reports meanwhile.

use std::path::PathBuf;
use std::sync::Arc;

use super::sizing::Replan;
use crate::crypto::Key;
use crate::slots::Id;

/// How to open a volume.
#[derive(Clone, Default)]
pub struct Options {
    /// Where the client keeps its log and the newest generation. Without it, a rollback goes
    /// unnoticed, and every crash costs a reshuffle.
    pub state_dir: Option<PathBuf>,
    /// Accept an older copy of the store, and reshuffle it first.
    pub allow_rollback: bool,
    /// Take a copy that looks unfinished as it is: delete the objects that are newer than its root,
    /// and let a repair give up the blocks whose objects are missing.
    pub discard_unfinished: bool,
    /// Open a volume that another client has left marked in use, on a store without locks.
    pub take_over: bool,
    /// Write again what parity can mend, and reshuffle around any other damage.
    pub repair: bool,
    /// Reshuffle into new settings.
    pub replan: Option<Replan>,
    /// The session that has moved everything out of the blocks which a smaller size drops. It
    /// must be the last to have had the volume.
    pub emptied_by: Option<Id>,
    /// The key that the volume may still be under. If so, it is first reshuffled into the new one.
    pub previous_key: Option<Key>,
    /// Let the volume commit between any two accesses, to free the store of old tables.
    pub commit_early: bool,
    /// Do all work inside accesses, so that the order of requests follows from their number.
    pub lockstep: bool,
    /// Gets warnings and progress. Without it, warnings are logged.
    pub observer: Option<Arc<dyn Fn(Event) + Send + Sync>>,
}

/// Something that the user should see.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// The volume works, but with less protection or redundancy than usual.
    Warning(String),
    /// Long work has come this far.
    Progress {
        /// What the work is.
        task: &'static str,
        /// Units done.
        done: u64,
        /// Units in all.
        total: u64,
    },
}

impl Options {
    /// Whether the store may hold objects from another history. A writer would delete them.
    pub(super) fn accepts_strangers(&self, writing: bool) -> bool {
        self.allow_rollback && (self.discard_unfinished || !writing)
    }

    pub(super) fn warn(&self, warning: String) {
        match &self.observer {
            Some(observer) => observer(Event::Warning(warning)),
            None => log::warn!("{warning}"),
        }
    }

    /// Warns of each damaged object that parity makes up for.
    pub(super) fn mending_reporter(&self) -> impl Fn(&str) + Send + Sync + 'static {
        let options = self.clone();
        move |name| {
            options.warn(format!(
                "object {name} is missing or damaged, and parity makes up for it; repair the \
                 volume before another is lost"
            ));
        }
    }

    pub(super) fn progress(&self, task: &'static str, done: u64, total: u64) {
        if let Some(observer) = &self.observer {
            observer(Event::Progress { task, done, total });
        }
    }
}
