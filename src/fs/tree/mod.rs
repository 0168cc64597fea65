//! A copy-on-write B+ tree with block-sized nodes. It holds all metadata.
//!
//! A changed node has no blocks until a checkpoint *places* it. Every ancestor of a changed node is
//! changed too.
//!
//! | file | what it holds |
//! |---|---|
//! | `long_values.rs` | values that are too long for one record |
//! | `btree.rs` | searching, splitting and merging |
//! | `node_cache.rs` | the nodes that are at hand, changed or not |

mod btree;
pub mod long_values;
mod node_cache;

pub use btree::Tree;
pub use node_cache::PlacedNodes;
