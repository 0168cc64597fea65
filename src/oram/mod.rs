//! The volumes' engine: hierarchical oblivious storage with atomic commit.
