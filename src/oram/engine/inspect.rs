//! Loads a volume for a writer, and checks it against the store. It changes nothing.

use crate::oram::blueprints::blueprint;
use crate::oram::client::Admission;
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::layout::Layout;
use crate::oram::options::Options;
use crate::oram::persist::{Inventory, Loader, OnDamage, Root};
use crate::oram::tables::Holdings;
use crate::slots::SlotStore;

pub struct Inspected<'a> {
    pub loaded: Loaded,
    pub loader: Loader<'a>,
    pub inventory: Inventory,
}

pub enum Loaded {
    Resumed(Box<dyn Layout>),
    ToReshuffle(Holdings),
}

pub fn inspect<'a>(
    slots: &'a SlotStore,
    admission: &Admission,
    root: &Root,
    reshuffles: bool,
    options: &Options,
) -> VolumeResult<Inspected<'a>> {
    let mut inventory = Inventory::take(&*slots.store)?;
    if !options.accepts_strangers(true) {
        inventory.check_history(&root.tenure)?;
    }
    let gives_up = options.repair && reshuffles;
    let on_damage = if gives_up {
        OnDamage::GoAround
    } else {
        OnDamage::Fail
    };
    let (mut loader, blueprint) = (Loader::new(slots, on_damage), blueprint(&root.settings));
    let loaded = match reshuffles {
        true => blueprint
            .holdings(root, &mut loader)
            .map(Loaded::ToReshuffle),
        false => blueprint.resume(root, &mut loader).map(Loaded::Resumed),
    };
    if inventory.missing(loader.pins()).is_some() {
        inventory = Inventory::take(&*slots.store)?;
    }
    let missing = inventory.missing(loader.pins());
    let explain = |error: VolumeError| match &missing {
        Some(name) if error.is_damage() => VolumeError::MissingObject(name.clone()),
        _ => error,
    };
    let loaded = loaded.map_err(explain)?;
    if !options.discard_unfinished {
        check_no_later_commit(admission, &inventory, &loader)?;
    }
    if gives_up {
        loader.confirm()?;
        if let Some(name) = missing
            && admission.found.follows_other_session
            && !options.discard_unfinished
        {
            return Err(VolumeError::RepairOfUnfinished(name));
        }
    } else {
        let mut stripes = loader.named().stripes();
        (stripes.try_for_each(|stripe| inventory.check_holds(slots, stripe))).map_err(explain)?;
    }
    for damage in admission.found.damage.iter().chain(loader.damage()) {
        options.warn(damage.clone());
    }
    Ok(Inspected {
        loaded,
        loader,
        inventory,
    })
}

/// If the root's session was still running, and the client knows of later roots, then the objects
/// that look like that session's leftovers may belong to those.
fn check_no_later_commit(
    admission: &Admission,
    inventory: &Inventory,
    loader: &Loader<'_>,
) -> VolumeResult<()> {
    let (found, seen) = (&admission.found, admission.client.sighting());
    let tenure = &found.root.tenure;
    if seen.is_some_and(|seen| seen.generation > found.generation)
        && tenure.writer.is_some()
        && let Some(newer) =
            (tenure.session()).and_then(|s| inventory.leftover_of(s, loader.pins()))
    {
        return Err(VolumeError::Stranger(newer));
    }
    Ok(())
}
