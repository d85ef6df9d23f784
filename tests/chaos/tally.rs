//! How often each kind of fault has struck.

use std::collections::BTreeMap;
use std::fmt;

#[derive(Default)]
pub struct Tally(BTreeMap<String, usize>);

impl Tally {
    /// The soak fails unless this kind strikes.
    pub fn require(&mut self, kind: impl Into<String>) {
        self.0.entry(kind.into()).or_default();
    }

    pub fn count(&mut self, kind: impl Into<String>) {
        *self.0.entry(kind.into()).or_default() += 1;
    }

    pub fn missing(&self) -> Vec<&str> {
        let missing = self.0.iter().filter(|(_, count)| **count == 0);
        missing.map(|(kind, _)| kind.as_str()).collect()
    }

    pub fn total(&self) -> usize {
        self.0.values().sum()
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, to: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut kinds = self.0.iter();
        kinds.try_for_each(|(kind, count)| writeln!(to, "{count:6} {kind}"))
    }
}
