//! The tables such as `{ entity = "sensor.grid_power" }`, and what an entity's state means to each.

use std::cell::RefCell;
use std::sync::Arc;

use super::shedding;
use super::state::{Call, EntityState};
use crate::hub::adapter::{Adapter, Ownership, PointRef, Purpose, Updates, Words};
use crate::model::{Range, Unit, Value, tidy};
use crate::toml::{Field, Table};

/// The domains that `turn_on` and `turn_off` put into the states `on` and `off`.
const SWITCHES: &[&str] = &["switch", "input_boolean", "light", "fan"];
pub(super) const NUMBERS: &[&str] = &["number", "input_number"];
const MAX_ID_BYTES: usize = 255;

/// One use of an entity.
#[derive(Clone, Debug)]
pub(crate) struct EntityUse {
    pub(crate) offered: PointRef,
    pub(super) purpose: Purpose,
    words: Words,
    /// For an entity that names none.
    unit: Option<Unit>,
    /// The temperature or value that sheds it, in its own unit.
    pub(super) shed_to: Option<f64>,
    /// It is no longer a load, and only has its old setting to get back.
    pub(super) is_owed: bool,
}

/// Collects the entities that a configuration uses.
#[derive(Default)]
pub(crate) struct EntityUses {
    uses: RefCell<Vec<EntityUse>>,
    /// The configuration does not say how to reach Home Assistant.
    unreachable: bool,
}

impl EntityUses {
    pub(crate) fn new(reachable: bool) -> Self {
        Self {
            uses: RefCell::default(),
            unreachable: !reachable,
        }
    }

    pub(crate) fn take(&self) -> Vec<EntityUse> {
        self.uses.take()
    }
}

impl Adapter for EntityUses {
    fn key(&self) -> &'static str {
        "entity"
    }

    fn keys(&self, purpose: &Purpose) -> &'static [&'static str] {
        match purpose {
            Purpose::Reading(_) => &["unit"],
            Purpose::Pulses | Purpose::Contact | Purpose::Tariff(_) => &["on", "off"],
            Purpose::Switch => &["shed_to"],
            Purpose::Counter | Purpose::Current => &[],
        }
    }

    fn offer(&self, table: &Table<'_>, purpose: &Purpose) -> Option<PointRef> {
        let field = table.get("entity")?;
        if self.unreachable && self.uses.borrow().is_empty() {
            field.report("an entity needs url, and token or token_file, in [home_assistant]");
        }
        let id = entity_id(&field)?;
        let (words, unit) = (
            Words::from_keys(table, "on", "off"),
            purpose.given_unit(table),
        );
        let shed_to = table.number("shed_to");
        let usage = EntityUse::new(id, purpose, words, unit, shed_to);
        let outputs = match purpose {
            Purpose::Switch => [SWITCHES, shedding::THERMOSTATS, NUMBERS].concat(),
            Purpose::Current => NUMBERS.into(),
            _ => vec![usage.domain()],
        };
        if !outputs.contains(&usage.domain()) {
            return field.error(format!("expected an entity of {}", outputs.join(", ")));
        }
        if shed_to.is_some() && !usage.is_remembered() {
            table.report("shed_to", "applies to a thermostat or a number");
        }
        let offered = usage.offered.clone();
        self.uses.borrow_mut().push(usage);
        Some(offered)
    }
}

/// One malformed id would make Home Assistant refuse the subscription to all of them.
fn entity_id(field: &Field<'_>) -> Option<String> {
    let id = field.text()?.trim().to_ascii_lowercase();
    let is_word = |word: &str| !word.is_empty() && word.bytes().all(|b| b.is_ascii_alphanumeric());
    let is_name = |name: &str| name.split('_').all(is_word);
    let parts = id.split_once('.').filter(|_| id.len() <= MAX_ID_BYTES);
    match parts.is_some_and(|(domain, name)| is_name(domain) && is_name(name)) {
        true => Some(id),
        false => field.error("expected an entity's id such as \"sensor.grid_power\", not its name"),
    }
}

impl EntityUse {
    fn new(
        id: String,
        purpose: &Purpose,
        words: Words,
        unit: Option<Unit>,
        shed_to: Option<f64>,
    ) -> Self {
        let ownership = match id.split_once('.') {
            _ if *purpose != Purpose::Switch => Ownership::Limiters,
            Some((domain, _)) if SWITCHES.contains(&domain) => Ownership::Shared,
            _ => Ownership::Kept,
        };
        Self {
            offered: PointRef {
                ownership,
                source: format!("entity/{id} {purpose:?} {words:?} {unit:?} {shed_to:?}"),
                point: Arc::new(purpose.point(&id)),
                wiring: id.clone(),
                place: id,
                updates: Updates::OnChange,
            },
            purpose: purpose.clone(),
            words,
            unit,
            shed_to,
            is_owed: false,
        }
    }

    pub(super) fn owed(id: &str) -> Self {
        let mut owed = Self::new(id.into(), &Purpose::Switch, Words::default(), None, None);
        owed.offered.source += " owed";
        owed.is_owed = true;
        owed
    }

    pub(super) fn id(&self) -> &str {
        &self.offered.place
    }

    pub(super) fn domain(&self) -> &str {
        self.id().split('.').next().unwrap_or_default()
    }

    /// It is shed by changing a setting, which must be put back afterwards.
    pub(super) fn is_remembered(&self) -> bool {
        self.offered.ownership == Ownership::Kept
    }

    /// The entity's own unit, else the configured one. A current to set is in amperes by default.
    pub(super) fn unit(&self, state: &EntityState) -> Option<Unit> {
        let amperes = (self.purpose == Purpose::Current).then(|| "A".into());
        state.unit().or(self.unit.clone()).or(amperes)
    }

    /// From the entity's unit to the point's.
    fn factor(&self, state: &EntityState) -> Result<f64, String> {
        let Some(wanted) = &self.offered.point.unit else {
            return Ok(1.0);
        };
        let unit = self.unit(state);
        let unit = unit.ok_or(format!("has no unit; add for example unit = \"{wanted}\""))?;
        let hint = if unit.is_counted() && &**wanted == "W" {
            "; as the limiter's power, give it counter = true"
        } else {
            ""
        };
        let factor = unit.factor_to(wanted);
        factor.ok_or_else(|| format!("is in {unit:.20}, which does not convert to {wanted}{hint}"))
    }

    /// The point's value, or what is wrong with the entity.
    pub(super) fn value(&self, state: &EntityState) -> Result<Value, String> {
        let factor = self.factor(state)?;
        match self.purpose.read(&state.state, &self.words) {
            Some(Value::Number(number)) => Ok(Value::number(tidy(number * factor))),
            Some(value) => Ok(value),
            None => Err(format!(
                "is {:.40}, which is not {}",
                state.state,
                self.purpose.expected()
            )),
        }
    }

    /// The currents that the entity takes.
    pub(super) fn range(&self, state: &EntityState) -> Option<Range> {
        let factor = self
            .factor(state)
            .ok()
            .filter(|_| self.purpose == Purpose::Current)?;
        let amperes = |attribute| Some(tidy(state.number(attribute)? * factor));
        Some(Range {
            min: amperes("min")?,
            max: amperes("max")?,
            step: amperes("step"),
        })
    }

    /// The call that sets a switch or a current.
    pub(super) fn call(&self, value: &Value, state: &EntityState) -> Result<Call, String> {
        match (value, self.range(state)) {
            (Value::Flag(true), _) => Ok(Call::plain("turn_on")),
            (Value::Flag(false), _) => Ok(Call::plain("turn_off")),
            (Value::Number(current_a), Some(Range { min, max, .. }))
                if !(min..=max).contains(current_a) =>
            {
                Err(format!("it takes {min} A to {max} A, not {current_a} A"))
            }
            (Value::Number(current_a), _) => {
                let number = Value::number(tidy(current_a / self.factor(state)?));
                Ok(Call::with("set_value", "value", number.to_json()))
            }
            _ => Err(format!("it cannot take {value}")),
        }
    }
}
