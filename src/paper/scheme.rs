//! The choice among the paper's storage schemes.

/// Which of the paper's storage schemes to run. The default is the square-root one, amortized.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scheme {
    /// The cache holds the `c`-th root of the blocks, and an access takes `c + 1` requests. Two
    /// gives square-root storage. More gives the hierarchy, and needs at least 2^`c` blocks.
    pub c: u32,
    /// Whether each access takes an even share of the rebuilds, so that none waits for a whole one.
    pub deamortized: bool,
    /// Whether a hierarchy's rebuilds send fewer messages, each larger by a factor of O(log *n*).
    pub wide_messages: bool,
    /// A rebuild overflows, and starts again, with a chance of at most 2 to the minus this. The
    /// default is 64.
    pub security: u32,
}

impl Default for Scheme {
    fn default() -> Self {
        Self {
            c: 2,
            deamortized: false,
            wide_messages: false,
            security: 64,
        }
    }
}
