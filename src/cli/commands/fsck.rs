//! `melfs fsck`.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};
use std::sync::Arc;

use serde::Serialize;

use crate::cli::args::Fsck;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::location::{Location, engine_options};
use crate::cli::output;
use crate::fs;
use crate::keys::Keyring;
use crate::oram::{self, BlockVolume, Options, Scan};
use crate::store::Store;

pub fn run(args: &Fsck) -> Outcome {
    let location = Location::new(&args.store)?;
    let (store, keyring) = location.unlock(&args.credential)?;
    location.wait_for_closing_daemon(&*store);
    let options = engine_options(&args.overrides);
    // The scan reads every slot in turn, so the store learns nothing of where the tree is.
    let (master, keep) = (keyring.master(), &fs::is_metadata);
    let scan = oram::scan(Arc::clone(&store), master, options.clone(), keep)?;
    let header_faults = keyring.check(&*store)?;
    let tree = fs::check(Arc::clone(&scan.kept), keyring.master(), &scan.lost);
    let volume_is_sound =
        scan.damage.is_empty() && tree.as_ref().is_ok_and(fs::CheckReport::is_clean);
    let mut findings = Findings::new(&scan, header_faults, tree)?;
    if args.repair && !findings.clean {
        if !volume_is_sound {
            repair_volume(&store, &keyring, options, &scan)?;
        }
        // The header comes last, so that a repair that gives up has changed nothing.
        if !keyring.check(&*store)?.is_empty() {
            keyring.repair(&*store)?;
        }
        findings.repaired = true;
    }
    output::print(&findings, args.json)?;
    if findings.clean || findings.repaired {
        return Ok(());
    }
    let next = "if this copy is still being synced or restored, wait for that to finish. If not, \
                restore a backup, or run `melfs fsck --repair`";
    Err(Failure::damaged(format!("the volume is damaged; {next}")))
}

#[derive(Serialize)]
struct Findings {
    clean: bool,
    repaired: bool,
    slots: u64,
    files: u64,
    lost_blocks: usize,
    problems: Vec<String>,
    affected: BTreeSet<String>,
}

/// Works the whole repair out before the store is written to. Which requests follow depends on the
/// damage that the store can see for itself, and not on what the damaged slots held.
fn repair_volume(
    store: &Arc<dyn Store>,
    keyring: &Keyring,
    mut options: Options,
    scan: &Scan,
) -> Outcome {
    let (_, repair) = fs::RepairPlan::new(
        Arc::clone(&scan.kept),
        keyring.master(),
        &scan.lost,
        scan.damaged_slots,
    )?;
    options.repair = !scan.damage.is_empty();
    let volume = BlockVolume::open(Arc::clone(store), keyring.master(), options)?;
    // Without damaged slots, whatever is lost was marked so by a repair that did not finish.
    let lost = match scan.damaged_slots {
        0 => scan.lost.clone(),
        _ => volume.lost_blocks(),
    };
    let applied = repair.apply(&volume, &lost);
    volume.close()?;
    Ok(applied?)
}

impl Findings {
    fn new(
        scan: &Scan,
        header_faults: Vec<String>,
        tree: fs::FsResult<fs::CheckReport>,
    ) -> Outcome<Self> {
        let tree = match tree {
            Err(error) if error.is_damage() => fs::CheckReport {
                problems: vec![Failure::from(error).message],
                ..fs::CheckReport::default()
            },
            other => other?,
        };
        let problems = [header_faults, scan.damage.clone(), tree.problems].concat();
        let paths = tree.affected.iter().map(|path| path.display().to_string());
        let affected: BTreeSet<String> = paths.collect();
        Ok(Self {
            clean: problems.is_empty() && affected.is_empty(),
            repaired: false,
            slots: scan.slots,
            files: tree.files,
            lost_blocks: scan.lost.len(),
            problems,
            affected,
        })
    }
}

impl Display for Findings {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for problem in &self.problems {
            writeln!(f, "problem: {problem}")?;
        }
        for path in &self.affected {
            writeln!(f, "lost data: {}", path.escape_debug())?;
        }
        let verdict = match (self.clean, self.repaired) {
            (true, _) => "clean",
            (_, true) => "repaired",
            _ => "damaged",
        };
        writeln!(
            f,
            "{verdict}: checked {} slots and {} files",
            self.slots, self.files
        )
    }
}
