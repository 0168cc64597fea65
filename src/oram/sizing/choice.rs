//! Chooses among a layout's plans, between traffic and room.

use super::forecast::Forecast;
use super::settings::{SettingsError, VolumeSettings};

/// The plan that moves the fewest slots within the peak that the settings ask for, or else within
/// the layout's `usual` one, in capacities. Where that was not asked for or cannot be kept, each
/// percent more of it must save three of traffic. `delay` is what else a plan costs, in slots.
pub fn cheapest<P>(
    settings: &VolumeSettings,
    usual: f64,
    mut plans: Vec<(P, Forecast)>,
    delay: impl Fn(&P) -> f64,
) -> Result<(P, Forecast), SettingsError> {
    let limit = (settings.space_percent).map_or(usual, |percent| f64::from(percent) / 100.0);
    let excess = |plan: &Forecast| plan.peak_store_bytes as f64 / settings.size as f64 / limit;
    if settings.space_percent.is_some() && plans.iter().any(|plan| excess(&plan.1) <= 1.0) {
        plans.retain(|plan| excess(&plan.1) <= 1.0);
    }
    // A plan that is a little over is passed over for one that keeps the limit.
    let penalty = |excess: f64| {
        if excess > 1.0 {
            1.05 * excess.powi(3)
        } else {
            1.0
        }
    };
    let cost = |(plan, forecast): &(P, Forecast)| {
        (forecast.slots_per_access + delay(plan)) * penalty(excess(forecast))
    };
    let best = (plans.into_iter()).min_by(|a, b| cost(a).total_cmp(&cost(b)));
    best.ok_or((settings.levels).map_or(SettingsError::NoSchedule, SettingsError::LevelsDoNotFit))
}
