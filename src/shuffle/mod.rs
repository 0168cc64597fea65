//! The Melbourne shuffle: sizing, distribution and clean-up.
