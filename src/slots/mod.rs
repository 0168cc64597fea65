//! Sealed slots on a store: how they are named, written, read and verified.
//!
//! | file | its job |
//! |---|---|
//! | `array` | rows of slots, cut into objects |
//! | `slot_store` | seals and writes slots; reads and verifies them |
//! | `span` | objects under one key, which go to the trash when nothing refers to them |
//! | `item` | the plain content of a slot |
//! | `parallel` | spreads requests over threads |
//! | `error` | why slots could not be read or written |

mod array;
mod error;
mod item;
mod parallel;
mod slot_store;
mod span;

pub use array::{Array, Grid, RowRun};
pub use error::{SlotError, SlotResult};
pub use item::{Item, Label};
pub use parallel::flat_map;
pub use slot_store::{Extent, Messages, SLOT_OVERHEAD, SlotStore};
pub use span::{DATA, Id, Session, Span, SpanId};
