//! What the client keeps of a volume. All of it is sealed, and all of it is disposable.
//!
//! | file | its job |
//! |---|---|
//! | `open_checks` | takes the locks, and refuses a store that is in use, rolled back or mixed |
//! | `log` | the blocks of each round, durable before its probes go out |
//! | `old_log` | reads the log that the first release leaves |
//! | `log_format` | the log's sectors, and what a file of them proves |
//! | `notes` | the client's id, and the newest root that it has written |

mod log;
pub mod log_format;
mod notes;
pub mod old_log;
mod open_checks;

pub use self::log::Log;
pub use log_format::Round;
pub use notes::Client;
pub use open_checks::{Admission, is_under, open_client};
