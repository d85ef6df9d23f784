//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

/// Property tests repeat exactly. `PROPTEST_RNG_SEED` and `PROPTEST_CASES` explore further.
pub(crate) fn seeded() -> Config {
    let config = Config::default();
    Config {
        rng_seed: match config.rng_seed {
            RngSeed::Random => RngSeed::Fixed(8),
            given => given,
        },
        failure_persistence: None,
        ..config
    }
}
