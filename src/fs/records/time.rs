//! Timestamps.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::codec::{FieldReader, record};
use crate::fs::error::FsResult;

/// A moment, as `stat` gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time {
    seconds: i64,
    nanoseconds: u32,
}

const BILLION: u32 = 1_000_000_000;

impl Time {
    pub(super) const BYTES: usize = 12;

    /// The moment in UTC, for a message. One outside the years 1970 to 9999 is moved to their edge.
    pub(in crate::fs) fn in_words(self) -> String {
        let seconds = self.seconds.clamp(0, 253_402_300_799).cast_unsigned();
        humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds)).to_string()
    }

    /// The system's clock.
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    pub(super) fn encode(self) -> Vec<u8> {
        record![self.seconds, self.nanoseconds]
    }

    pub(super) fn decode(reader: &mut FieldReader) -> FsResult<Self> {
        let (seconds, nanoseconds) = (reader.u64()?.cast_signed(), reader.u32()?);
        reader.require(nanoseconds < BILLION)?;
        Ok(Self {
            seconds,
            nanoseconds,
        })
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        let total = match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos().cast_signed(),
            Err(before) => -before.duration().as_nanos().cast_signed(),
        };
        let seconds = total.div_euclid(BILLION.into()) as i64;
        Self {
            seconds,
            nanoseconds: total.rem_euclid(BILLION.into()) as u32,
        }
    }
}

impl From<Time> for SystemTime {
    fn from(
        Time {
            seconds,
            nanoseconds,
        }: Time,
    ) -> Self {
        let whole = Duration::from_secs(seconds.unsigned_abs());
        let whole = if seconds < 0 {
            UNIX_EPOCH - whole
        } else {
            UNIX_EPOCH + whole
        };
        whole + Duration::new(0, nanoseconds)
    }
}
