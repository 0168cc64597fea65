//! Why an audit on mounts could not be carried out.

use std::io;

/// It says nothing of what a mount hides.
#[derive(Debug, thiserror::Error)]
pub enum MountAuditError {
    /// A file in the scratch folder or on a scratch mount.
    #[error("cannot use the scratch files: {0}; TMPDIR names another place for them")]
    Scratch(#[from] io::Error),
    /// The program, with its command and what it said.
    #[error("`melfs {0}` failed on a scratch volume: {1}")]
    Command(String, String),
    /// A status or a trace.
    #[error("cannot read what a scratch mount reports: {0}")]
    Unreadable(#[from] serde_json::Error),
    /// Work went on long after a round's end.
    #[error("a scratch mount did not come to rest; try again when the machine has less to do")]
    Restless,
    /// The caller asked for it.
    #[error("the audit was interrupted")]
    Interrupted,
}

pub type Audited<T> = Result<T, MountAuditError>;
