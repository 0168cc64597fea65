//! The paper's shuffles and storage schemes, as printed.
