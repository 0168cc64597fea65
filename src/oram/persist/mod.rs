//! What a commit leaves on the store, whatever the layout.
//!
//! | file | its job |
//! |---|---|
//! | `loader` | reads the journals and manifests that a root names |
//! | `inventory` | sets the store's listing against what a root names |
//! | `journal` | a cache's entries on the store |
//! | `pinned_objects` | keeps the objects that a root names from the trash |
//! | `root_store` | finds the newest root, and adds one without ever blending two writers |
//! | `root_format` | the bytes of a root |
//! | `history` | who has the volume open, and which sessions led to a root |

mod history;
mod inventory;
mod journal;
mod loader;
mod pinned_objects;
mod root_format;
mod root_store;

pub use history::{Generation, Sighting, Since, Tenure};
pub use inventory::Inventory;
pub use journal::Journal;
pub use loader::{Loader, Named, OnDamage};
pub use pinned_objects::Pins;
pub use root_format::{ArrayRecord, CacheRecord, FORMAT, LayoutRecord, Root};
pub use root_store::{NewestRoot, RootStore, damaged_object};
