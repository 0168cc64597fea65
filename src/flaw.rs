//! Faults that tests switch on, to show that their checks catch an engine which really leaks.
//!
//! Without the feature `internals`, [`has`] is constantly false and all of this compiles away.

/// One way to break a rule of obliviousness.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// A table's entries lie in the sequence of their blocks.
    UnshuffledTables,
    /// A rebuild reads only the slots that it needs.
    RebuildSkipsDummies,
    /// A rebuild announces only the reads that it needs.
    AnnouncesOnlyEntries,
    /// A damaged dummy is passed over, not mended.
    MendsOnlyEntries,
    /// New paths are dealt out evenly, as a permutation cut into buckets would.
    EvenPaths,
    /// A block that is accessed while in the cache keeps its path.
    CachedBlockKeepsPath,
    /// A block that is in the cache probes nothing.
    CachedBlockProbesNothing,
    /// Paths come from fresh randomness, so a replay draws others.
    RandomDraws,
    /// An access's fresh path and new path are the same draw.
    OneLabel,
    /// The path of a block that was never accessed follows from its number.
    UnwrittenBlockHasFixedPath,
    /// Dummies are used in a random order, so a replay uses others.
    RandomDummies,
    /// A mount goes on with the last one's key for paths.
    KeyNotRenewed,
    /// A commit during a replay drops the rest of the log.
    ReplayEndsAtCommit,
    /// A mount takes the stale slots for the probed ones.
    StalenessAsProbes,
    /// A reshuffle takes the copy nearest the cache for the newest.
    ShallowestWins,
    /// Every root lists every table.
    RootListsTables,
    /// A flush hurries when it carries few entries.
    PacingByEntries,
}

#[cfg(feature = "internals")]
thread_local! {
    static FLAW: std::cell::Cell<Option<Flaw>> = const { std::cell::Cell::new(None) };
}

/// Whether the engine has this flaw, on this thread.
#[cfg(feature = "internals")]
pub fn has(flaw: Flaw) -> bool {
    FLAW.get() == Some(flaw)
}

/// No engine that users build has a flaw.
#[cfg(not(feature = "internals"))]
pub const fn has(_: Flaw) -> bool {
    false
}

/// Runs `work` on an engine with this flaw, or with none. In lockstep that covers all it does.
#[cfg(feature = "internals")]
pub fn with<T>(flaw: Option<Flaw>, work: impl FnOnce() -> T) -> T {
    let before = FLAW.replace(flaw);
    let made = work();
    FLAW.set(before);
    made
}
