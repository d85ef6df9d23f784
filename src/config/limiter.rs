//! The `[limiter]` section.

use super::{Catalog, Field};

#[derive(Clone, Debug)]
pub(crate) struct LimiterConfig {}

/// Gives `None` only after reporting why.
pub(crate) fn read(field: &Field<'_>, _catalog: &Catalog) -> Option<LimiterConfig> {
    field.error("the limiter is not built yet")
}
