//! Sealed slots on a store: how they are named, written, read, verified and mended.
//!
//! | file | its job |
//! |---|---|
//! | `array` | rows of slots, cut into stripes |
//! | `examine` | reads whole stripes around any damage, and writes a damaged object again |
//! | `write`, `read` | seal and write stripes; read and verify slots |
//! | `mend` | works out damaged slots from the rest of their stripes |
//! | `slot_store` | a store, seen as sealed slots of one size |
//! | `parity` | the arithmetic of parity |
//! | `stripe` | runs of objects that share one object of parity |
//! | `span` | objects under one key, which go to the trash when nothing refers to them |
//! | `trash` | what waits to be deleted, and how much the store holds |
//! | `names` | the public names of sessions, spans and objects |
//! | `item` | the plain content of a slot |
//! | `in_flight` | bounds the long requests that are under way |
//! | `parallel` | spreads requests over threads |
//! | `error` | why slots could not be read or written |

mod array;
mod error;
mod examine;
mod in_flight;
mod item;
mod mend;
mod names;
mod parallel;
mod parity;
mod read;
mod slot_store;
mod span;
mod stripe;
mod trash;
mod write;

pub use array::{Array, Grid, RowRun};
pub use error::{SlotError, SlotResult};
pub use examine::StripeDamage;
pub use item::{Item, LABEL, Label};
pub use names::{DATA, Id, Session, SpanId};
pub use parallel::{both, flat_map};
pub use slot_store::{Messages, SLOT_OVERHEAD, SlotStore};
pub use span::Span;
pub use stripe::{Extent, Stripe, WIDEST_STRIPE};
pub use trash::SpanSize;
