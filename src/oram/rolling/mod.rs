//! The rolling layout: one Melbourne shuffle that never ends, whose batches are the levels.
//!
//! | file | its job |
//! |---|---|
//! | `blueprint` | plans, loads and reshuffles a rolling volume |
//! | `load` | reads the tables of a root, and works out what was probed of them |
//! | `reshuffle` | deals every block to a new leaf |
//! | `tree` | what an access probes, and how tables come and go |
//! | `flush` | a flush's deadline and progress |
//! | `flush_run` | its distribution and its clean-up, table by table |
//! | `record` | the tree in a root |
//! | `catalogue` | the list of all live tables, on the store |
//! | `serving` | the live tables by bucket, and what has been probed of each |
//! | `paths` | each block's path, the draws, and what is kept of each access |
//! | `planner` | chooses the cheapest plan |
//! | `costs` | what a plan costs |
//! | `plan` | which tables a flush makes, and how large they are |
//!
//! The last three see public numbers only.

mod blueprint;
mod catalogue;
mod costs;
mod flush;
mod flush_run;
mod load;
mod paths;
mod plan;
mod planner;
mod record;
mod reshuffle;
mod serving;
#[cfg(test)]
mod simulation;
mod tree;

pub use blueprint::Rolling;
