//! Adds to each layer's errors the flag or the command that helps, since no layer below knows them.
//!
//! There is one file for each layer.

mod fs;
mod fuse;
mod keys;
mod volume;
