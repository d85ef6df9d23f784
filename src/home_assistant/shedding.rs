//! Sheds a thermostat or a number by changing one setting, and knows how to put that back.
//!
//! `turn_on` would not do: it picks a mode of its own, and starts what the owner had off.

use serde::{Deserialize, Serialize};

use super::entity_use::NUMBERS;
use super::state::{Call, EntityState};
use crate::model::Value;

pub(super) const THERMOSTATS: &[&str] = &["climate", WATER_HEATER];
const WATER_HEATER: &str = "water_heater";
const OFF: &str = "off";
/// Bits of a water heater's `supported_features`.
const OPERATION_MODE: u64 = 2;
const ON_OFF: u64 = 8;
/// A thermostat rounds a temperature to its own steps, of at most a degree.
const ROUNDING_DEGREES: f64 = 0.51;

/// Its fields are part of the format of `entities.json`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Setting {
    Mode(String),
    Temperature(f64),
    Value(f64),
}

/// What an entity had, and what the limiter has given it instead.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Change {
    pub(super) before: Setting,
    pub(super) shed: Setting,
}

impl Change {
    /// How to shed an entity in this state. Nothing is ever turned up for it.
    pub(super) fn plan(
        domain: &str,
        shed_to: Option<f64>,
        state: &EntityState,
    ) -> Result<Self, String> {
        let lower = |setting: fn(f64) -> Setting, present: f64, least: f64| Self {
            before: setting(present),
            shed: setting(shed_to.unwrap_or(least).max(least).min(present)),
        };
        if NUMBERS.contains(&domain) {
            let (present, least) = (state.state.parse().ok(), state.number("min"));
            let (present, least) = present.zip(least).ok_or("has no value or no min")?;
            return Ok(lower(Setting::Value, present, least));
        }
        let can_be_off = match domain {
            WATER_HEATER => state.supports(ON_OFF) || state.lists("operation_list", OFF),
            _ => state.lists("hvac_modes", OFF),
        };
        let by_mode = (can_be_off || state.state == OFF).then(|| Self {
            before: Setting::Mode(state.state.clone()),
            shed: Setting::Mode(OFF.into()),
        });
        // A lower temperature makes a unit that can cool work harder.
        let may_cool =
            domain != WATER_HEATER && state.state != "heat" && state.lists("hvac_modes", "cool");
        let temperatures = state.number("temperature").zip(state.number("min_temp"));
        let by_temperature = temperatures
            .filter(|_| !may_cool)
            .map(|(present, least)| lower(Setting::Temperature, present, least));
        let preferred = match shed_to {
            Some(_) => by_temperature.or(by_mode),
            None => by_mode.or(by_temperature),
        };
        preferred.ok_or("has no off mode, and no temperature that can be lowered".into())
    }

    /// `None` while the entity does not show the setting.
    pub(super) fn is_in_force(&self, state: &EntityState) -> Option<bool> {
        let near = |present: f64, shed: f64, before: f64, within: f64| {
            (present - shed).abs() <= within && (present - shed).abs() <= (present - before).abs()
        };
        Some(match (&self.shed, &self.before) {
            (Setting::Temperature(shed), Setting::Temperature(before)) => near(
                state.number("temperature")?,
                *shed,
                *before,
                ROUNDING_DEGREES,
            ),
            (Setting::Value(shed), Setting::Value(before)) => {
                let half_step = state.number("step").unwrap_or(0.0) / 2.0;
                near(state.state.parse().ok()?, *shed, *before, half_step)
            }
            _ => state.state == OFF,
        })
    }
}

impl Setting {
    /// The entity's present setting of this kind, if it is a lower number than this one.
    pub(super) fn lowered(&self, state: &EntityState) -> Option<Self> {
        let below = |limit: &f64, present: Option<f64>| present.filter(|present| present < limit);
        match self {
            Self::Temperature(own) => {
                below(own, state.number("temperature")).map(Self::Temperature)
            }
            Self::Value(own) => below(own, state.state.parse().ok()).map(Self::Value),
            Self::Mode(_) => None,
        }
    }

    /// The calls that give an entity this setting, to be made one after the other.
    pub(super) fn calls(&self, domain: &str, state: &EntityState) -> Vec<Call> {
        let json = |number: &f64| Value::number(*number).to_json();
        let mode = match self {
            Self::Value(value) => return vec![Call::with("set_value", "value", json(value))],
            Self::Temperature(degrees) => {
                return vec![Call::with("set_temperature", "temperature", json(degrees))];
            }
            Self::Mode(mode) if domain != WATER_HEATER => {
                return vec![Call::with("set_hvac_mode", "hvac_mode", &**mode)];
            }
            Self::Mode(mode) => mode,
        };
        let set_mode = Call::with("set_operation_mode", "operation_mode", &**mode);
        let has_mode = state.supports(OPERATION_MODE) && state.lists("operation_list", mode);
        match (state.supports(ON_OFF), mode == OFF) {
            (false, _) => vec![set_mode],
            (true, true) => vec![Call::plain("turn_off")],
            (true, false) if has_mode => vec![Call::plain("turn_on"), set_mode],
            (true, false) => vec![Call::plain("turn_on")],
        }
    }
}
