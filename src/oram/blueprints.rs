//! Chooses a volume's layout. Nothing above this file names one.

use super::error::VolumeResult;
use super::layout::Blueprint;
use super::rolling::Rolling;
use super::sizing::{Forecast, LayoutKind, VolumeSettings};
use super::tiered::Tiered;

/// The layout of a volume with these settings.
pub fn blueprint(settings: &VolumeSettings) -> &'static dyn Blueprint {
    match settings.layout {
        LayoutKind::Tiered => &Tiered,
        LayoutKind::Rolling => &Rolling,
    }
}

/// Predicts what a volume costs. Settings that cannot work are refused, with some that can.
pub fn forecast(settings: &VolumeSettings, remote: bool) -> VolumeResult<Forecast> {
    Ok(blueprint(settings).plan(settings, remote)?.1)
}
