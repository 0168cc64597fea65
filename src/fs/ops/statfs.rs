//! How full the filesystem is.

use crate::fs::alloc::SpaceUsage;
use crate::fs::mount::Filesystem;

impl Filesystem {
    /// How full the filesystem is.
    pub fn usage(&self) -> SpaceUsage {
        self.runner().await_forget();
        let parts = self.runner().lock();
        let (packing_gain, files) = (parts.write_back.packing_gain(), parts.keeper.count());
        parts.ledger.headroom().usage(packing_gain, files)
    }
}
