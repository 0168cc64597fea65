//! Public numbers: the store may know all of them. Nothing here can name a secret type.
//!
//! | file | its job |
//! |---|---|
//! | `forecast` | the predicted cost of a volume |
//! | `resources` | how a volume's memory is shared out |
//! | `settings` | what the user chooses, and which choices cannot work |
//! | `room` | room for entries, as opposed to their secret number |

mod forecast;
mod resources;
mod room;
mod settings;

pub use forecast::Forecast;
pub use resources::{MOST_CACHED, Resources};
pub use room::Room;
pub use settings::{MOST_LEVELS, Replan, SettingsError, VolumeSettings};
