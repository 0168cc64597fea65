//! What `status` shows of a pace. Scripts rely on the JSON, so fields are only added.

use std::fmt::{self, Display, Formatter};

use serde::{Deserialize, Serialize};

use crate::cli::units::bytes;
use crate::oram::{Pace, PaceStatus};

#[derive(Serialize, Deserialize)]
pub struct PaceReport {
    /// Null under `auto`.
    per_second: Option<u32>,
    /// Null under a fixed pace.
    cover: Option<u64>,
    ticks: u64,
    missed_ticks: u64,
    backlog: u64,
    // A daemon of an earlier release sends none of the rest.
    #[serde(default)]
    accesses: u64,
    #[serde(default)]
    dummies: u64,
    #[serde(default)]
    dummy_share: f64,
    #[serde(default)]
    bursts: u64,
    epoch: Option<u32>,
}

impl From<PaceStatus> for PaceReport {
    fn from(status: PaceStatus) -> Self {
        let (per_second, cover) = match status.pace {
            Pace::Fixed(per_second) => (Some(per_second), None),
            Pace::Auto { cover } => (None, Some(cover)),
        };
        Self {
            per_second,
            cover,
            ticks: status.ticks,
            missed_ticks: status.missed_ticks,
            backlog: status.backlog,
            accesses: status.accesses,
            dummies: status.dummies,
            dummy_share: status.dummies as f64 / status.accesses.max(1) as f64,
            bursts: status.bursts,
            epoch: status.epoch,
        }
    }
}

impl Display for PaceReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "pace        ")?;
        if let Some(per_second) = self.per_second {
            write!(f, "{per_second} accesses a second; ")?;
        }
        if let Some(cover) = self.cover {
            write!(f, "auto, covering {}; ", bytes(cover))?;
            match self.epoch {
                Some(epoch) => write!(f, "in epoch {epoch} of burst {}; ", self.bursts)?,
                None => write!(f, "at rest after burst {}; ", self.bursts)?,
            }
        }
        let (backlog, missed, ticks) = (self.backlog, self.missed_ticks, self.ticks);
        writeln!(f, "backlog {backlog}; missed {missed} of {ticks} ticks")?;
        let (percent, accesses) = (100.0 * self.dummy_share, self.accesses);
        writeln!(
            f,
            "dummies     {percent:.0}% of {accesses} accesses since mounting"
        )
    }
}
