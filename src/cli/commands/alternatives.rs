//! What `plan` and `init` say of the other layout, and of more memory.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use crate::cli::units::bytes;
use crate::oram::{self, LayoutKind, VolumeSettings};

/// The two figures by which plans are compared.
#[derive(Serialize)]
struct Headline {
    layout: LayoutKind,
    memory: u64,
    bytes_moved_per_byte: f64,
    peak_store_bytes: u64,
}

impl Headline {
    fn of(settings: &VolumeSettings, remote: bool) -> Option<Self> {
        let forecast = oram::forecast(settings, remote).ok()?;
        let moved = forecast.bytes_read_per_access + forecast.bytes_written_per_access;
        Some(Self {
            layout: settings.layout,
            memory: settings.memory,
            bytes_moved_per_byte: moved / f64::from(settings.block_size),
            peak_store_bytes: forecast.peak_store_bytes,
        })
    }
}

impl Display for Headline {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (moved, peak) = (self.bytes_moved_per_byte, bytes(self.peak_store_bytes));
        write!(
            f,
            "{moved:.1} bytes moved for each byte, and a store of up to {peak}"
        )
    }
}

/// What some settings cost, and what two other choices would.
#[derive(Serialize)]
pub struct Alternatives {
    chosen: Option<Headline>,
    other_layout: Option<Headline>,
    more_memory: Option<Headline>,
}

impl Alternatives {
    /// Also warns if no plan keeps within `--space`.
    pub fn to(settings: &VolumeSettings, remote: bool) -> Self {
        let chosen = Headline::of(settings, remote);
        let peak = chosen
            .as_ref()
            .map_or(0.0, |c| c.peak_store_bytes as f64 / settings.size as f64);
        if settings
            .space_percent
            .is_some_and(|asked| peak * 100.0 > f64::from(asked))
        {
            log::warn!("no plan keeps within --space; the smallest takes {peak:.2} capacities");
        }
        let other = LayoutKind::ALL
            .into_iter()
            .find(|&kind| kind != settings.layout);
        let other = other.and_then(|layout| {
            Headline::of(
                &VolumeSettings {
                    layout,
                    ..*settings
                },
                remote,
            )
        });
        let memory = settings.memory.saturating_mul(2);
        let more = Headline::of(
            &VolumeSettings {
                memory,
                ..*settings
            },
            remote,
        );
        let saves = |more: &Headline| {
            (chosen.iter()).any(|now| more.bytes_moved_per_byte < 0.97 * now.bytes_moved_per_byte)
        };
        Self {
            other_layout: other,
            more_memory: more.filter(saves),
            chosen,
        }
    }
}

impl Display for Alternatives {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some(chosen) = &self.chosen {
            writeln!(f, "{:23} {chosen}", "as planned")?;
        }
        if let Some(other) = &self.other_layout {
            writeln!(
                f,
                "{:23} {other}",
                format!("with --layout {}", other.layout.name())
            )?;
        }
        if let Some(more) = &self.more_memory {
            writeln!(
                f,
                "{:23} {more}",
                format!("with --memory {}M", more.memory.div_ceil(1 << 20))
            )?;
        }
        Ok(())
    }
}
