//! The Melbourne shuffle, and the sealed arrays that it reads and writes.
//!
//! A [`Shape`] is a pure function of public numbers. A [`Pass`] makes the requests that its shape
//! dictates, whatever the items and the permutation are.

mod array;
mod bound;
mod item;
mod parallel;
mod pass;
mod shape;
mod slots;
mod span;

pub use array::{Array, Layout, Run};
pub use bound::Load;
pub use item::Item;
pub use parallel::flat_map;
pub use pass::{Halt, Input, Pass, share};
pub use shape::{Budget, Phase, Shape};
pub use slots::{Extent, Messages, SLOT_OVERHEAD, SlotStore};
pub use span::{DATA, Id, Session, Span, SpanId};
