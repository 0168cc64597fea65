//! How a rebuild's work is spread over the accesses before its deadline. It sees public numbers only.

#[derive(Clone, Copy)]
pub struct Window {
    pub start: u64,
    /// The number of the first access that probes the new tables.
    pub deadline: u64,
}

impl Window {
    /// The first access that should wait, if that is short, until `part` of the `whole` is done.
    pub fn prefers(self, part: u64, whole: u64) -> u64 {
        let paced = self.deadline - self.start - self.reserve();
        self.start + (u128::from(paced) * u128::from(part) / u128::from(whole)) as u64
    }

    /// The first access that must wait for that.
    pub fn allows(self, part: u64, whole: u64) -> u64 {
        self.prefers(part, whole) + self.reserve()
    }

    /// Accesses that are kept back, to let a few go on while the store stalls a step.
    fn reserve(self) -> u64 {
        (self.deadline - self.start) / 6
    }
}
