//! The Melbourne shuffle.
//!
//! | file | its job |
//! |---|---|
//! | `pass` | makes the requests that a shape dictates, whatever the items and the permutation are |
//! | `tiles` | how a pass's scratch is cut, so that it can be freed as it is read |
//! | `shape` | the sizes of a pass, as a pure function of public numbers |
//! | `bound` | the tail bounds behind those sizes |

mod bound;
mod pass;
mod shape;
mod tiles;

pub use bound::Load;
pub use pass::{Halt, Input, MOST_RESTARTS, Pass};
pub use shape::{Phase, Shape, ShuffleBudget, share};
