//! `melfs fsck`.

use std::fmt::{self, Display, Formatter};
use std::sync::Arc;

use serde::Serialize;

use crate::cli::args::Fsck;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::location::{Location, engine_options};
use crate::cli::output;
use crate::keys::Keyring;
use crate::oram::{self, Options, Volume};
use crate::store::Store;
use crate::{Error, fs};

pub fn run(args: &Fsck) -> Outcome {
    let location = Location::new(&args.store)?;
    let (store, keyring) = location.unlock(&args.credential)?;
    location.wait_for_closing_daemon(&*store);
    let options = engine_options(&args.overrides);
    let mut findings = check(&store, &keyring, options.clone())?;
    if args.repair && !findings.clean {
        findings.repair(store, &keyring, options)?;
    }
    output::print(&findings, args.json)?;
    if findings.clean || findings.repaired {
        return Ok(());
    }
    let next = "restore a backup, or run `melfs fsck --repair`";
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
    affected: Vec<String>,
}

/// Reads every slot in order, so the store learns nothing of where the tree is.
fn check(store: &Arc<dyn Store>, keyring: &Keyring, options: Options) -> Outcome<Findings> {
    let scan = oram::scan(
        Arc::clone(store),
        keyring.master(),
        options,
        &fs::is_metadata,
    )?;
    let mut findings = Findings {
        clean: false,
        repaired: false,
        slots: scan.slots,
        files: 0,
        lost_blocks: scan.lost.len(),
        problems: [keyring.check(&**store)?, scan.damage].concat(),
        affected: Vec::new(),
    };
    match fs::check(scan.kept, &scan.lost) {
        Ok(tree) => findings.add(tree),
        Err(error @ (Error::Damaged(_) | Error::Lost(_))) => {
            findings.problems.push(error.to_string())
        }
        Err(error) => return Err(error.into()),
    }
    findings.clean = findings.problems.is_empty() && findings.affected.is_empty();
    Ok(findings)
}

impl Findings {
    fn add(&mut self, tree: fs::Report) {
        self.files = tree.files;
        for problem in tree.problems {
            if !self.problems.contains(&problem) {
                self.problems.push(problem);
            }
        }
        self.affected
            .extend(tree.affected.iter().map(|path| path.display().to_string()));
        self.affected.sort_unstable();
        self.affected.dedup();
    }

    fn repair(
        &mut self,
        store: Arc<dyn Store>,
        keyring: &Keyring,
        mut options: Options,
    ) -> Outcome {
        options.repair = true;
        let volume = Arc::new(Volume::open(Arc::clone(&store), keyring.master(), options)?);
        let tree = fs::repair(volume.clone(), &volume.lost_blocks());
        volume.close()?;
        self.add(tree?);
        if !keyring.check(&*store)?.is_empty() {
            keyring.repair(&*store)?;
        }
        self.repaired = true;
        Ok(())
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
