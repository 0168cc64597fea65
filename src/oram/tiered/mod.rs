//! The tiered layout: a cache and levels of tables, each rebuilt whole by the Melbourne shuffle.
//!
//! | file | its job |
//! |---|---|
//! | `blueprint` | plans, loads and reshuffles a tiered volume |
//! | `hierarchy` | what an access probes, and how tables come and go |
//! | `record` | the hierarchy in a root |
//! | `rebuild` | a rebuild's deadline and progress, and its steps |
//! | `attempt` | one pass of the shuffle, and its savepoints |
//! | `merge` | what a rebuild takes in, and how the shuffle reads it |
//! | `live_table` | a table, and what has been probed of it |
//! | `planner` | chooses the cheapest schedule |
//! | `cost_model` | what a schedule costs |
//! | `schedule` | when rebuilds happen, and how large their tables are |
//!
//! The last three see public numbers only.

mod attempt;
mod blueprint;
mod cost_model;
mod hierarchy;
mod live_table;
mod merge;
mod planner;
mod rebuild;
mod record;
mod schedule;

pub use blueprint::Tiered;
