//! `melfs audit`.

use crate::cli::args::Audit;
use crate::cli::failure::{Failure, OrCannot, Outcome};
use crate::cli::output;

pub fn run(args: &Audit) -> Outcome {
    let report = crate::audit::run()?;
    output::print(&report, args.json)?;
    if let Some(path) = &args.plot {
        let written = std::fs::write(path, report.svg());
        written.or_cannot(format!("write the plot {}", path.display()))?;
    }
    if !report.passed() {
        return Err(Failure::other(
            "the audit failed; please report this, with its output",
        ));
    }
    Ok(())
}
