//! Public numbers: the store may know all of them. Nothing here can name a secret type.
//!
//! | file | its job |
//! |---|---|
//! | `choice` | chooses among a layout's plans, between traffic and room |
//! | `forecast` | the predicted cost of a volume |
//! | `machine` | the memory that a volume gets if the user names none |
//! | `resources` | how a volume's memory is shared out |
//! | `settings` | what the user chooses, and which choices cannot work |
//! | `room` | room for entries, as opposed to their secret number |

mod choice;
mod forecast;
mod machine;
mod resources;
mod room;
mod settings;

pub use choice::cheapest;
pub use forecast::Forecast;
pub use machine::default_memory;
pub use resources::{MOST_CACHED, MOST_CARRIED, PUTS_PER_COMMIT, Resources, WORTH_A_STRIPE};
pub use room::Room;
pub use settings::{LayoutKind, MOST_LEVELS, Replan, SettingsError, VolumeSettings};
