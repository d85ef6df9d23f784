//! The points of the limiter's inputs and outputs.

use super::Catalog;
use crate::hub::adapter::{PointRef, Purpose, Updates};
use crate::model::Kind;
use crate::toml::{Field, Table};

/// A digital input.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Contact {
    pub(crate) from: PointRef,
    pub(crate) invert: bool,
}

/// A switch, or a current to set.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Output {
    pub(crate) to: PointRef,
    pub(crate) invert: bool,
}

impl Output {
    /// Whether anything can confirm a command.
    pub(crate) fn has_state(&self) -> bool {
        self.to.updates != Updates::Never
    }
}

impl Catalog<'_> {
    pub(super) fn contact(&self, field: &Field<'_>, purpose: &Purpose) -> Option<Contact> {
        let (from, table) = self.find(field, purpose, &["invert"])?;
        if from.point.kind != Kind::Flag {
            return field.error(format!("{} is not an ON/OFF point", from.point.name));
        }
        Some(Contact {
            from,
            invert: is_inverted(table),
        })
    }

    pub(super) fn switch(&self, field: &Field<'_>) -> Option<Output> {
        let output = self.output(field, &Purpose::Switch, &["invert"])?;
        if output.to.point.kind != Kind::Flag {
            return field.error(format!(
                "{} is not a switch; a charger's current goes under the key current",
                output.to.point.name
            ));
        }
        Some(output)
    }

    pub(super) fn current(&self, field: &Field<'_>) -> Option<Output> {
        let output = self.output(field, &Purpose::Current, &[])?;
        if output.to.point.unit.as_deref() != Some("A") {
            return field.error(format!("{} is not a current in A", output.to.point.name));
        }
        Some(output)
    }

    fn output(&self, field: &Field<'_>, purpose: &Purpose, keys: &[&str]) -> Option<Output> {
        let (to, table) = self.find(field, purpose, keys)?;
        if !to.point.settable {
            return field.error(format!("{} is read-only", to.point.name));
        }
        Some(Output {
            to,
            invert: is_inverted(table),
        })
    }
}

fn is_inverted(table: Option<Table<'_>>) -> bool {
    table.and_then(|table| table.flag("invert")) == Some(true)
}
