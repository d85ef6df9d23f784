//! Commands to the limiter's points, and their return after a restart.

use super::Control;
use super::points::Role;
use crate::hub::Command;
use crate::limiter::core::{Force, Method, Named};
use crate::model::{ErrorKind, Value};

const TARIFF: &str = "tariff";

pub(super) fn override_key(load: &str) -> String {
    format!("{load}_override")
}

impl Control {
    pub(super) fn obey(&mut self, command: Command) {
        let (role, value) = (self.roles[command.point], command.value.clone());
        match (&self.source.points[command.point].name, &value) {
            (name, Value::Unknown) => tracing::info!("limiter: {name} pressed"),
            (name, value) => tracing::info!("limiter: {name} set to {value}"),
        }
        self.apply(role, &value);
        if let Some((key, configured)) = self.setting(role) {
            self.choices
                .choose(&key, value.to_string(), configured.to_string());
        }
        self.step();
        if role == Role::MasterOff && self.master_off_input && value == Value::Flag(false) {
            self.saver.note_switching();
            return command.answer(Err(ErrorKind::Refused
                .because("the switch is off, but the Master OFF input is still active")));
        }
        self.saver.answer_when_stored(command, value);
    }

    /// Brings back what the user had set, except where the file has changed since.
    pub(super) fn recall_choices(&mut self) {
        let tariffs = (0..self.config.tariffs.len()).map(Role::TariffSetpoint);
        let overrides = (0..self.outputs.len()).map(Role::Override);
        let mut known = vec![TARIFF.to_owned()];
        for role in tariffs
            .chain(overrides)
            .chain([Role::Method, Role::MasterOff, Role::Enabled])
        {
            let Some((key, configured)) = self.setting(role) else {
                continue;
            };
            self.choices.expire(&key, &configured.to_string());
            let shown_as = |other: &Role| {
                *other == role
                    || (matches!(role, Role::TariffSetpoint(_)) && *other == Role::Setpoint)
            };
            let point = self
                .roles
                .iter()
                .position(shown_as)
                .map(|index| &self.source.points[index]);
            let chosen = self.choices.get(&key).zip(point).and_then(|(text, point)| {
                point
                    .parse(text.as_bytes())
                    .ok()
                    .filter(|value| point.accepts(value).is_ok())
            });
            let Some(value) = chosen else { continue };
            let name = if self.source.find(&key).is_some() {
                &key
            } else {
                "setpoint"
            };
            tracing::info!("limiter: {name} stays {value} as commanded earlier, not {configured}");
            match (role, value.as_number()) {
                (Role::TariffSetpoint(tariff), Some(power_w)) => {
                    self.limiter.set_setpoint_now(tariff, power_w)
                }
                _ => self.apply(role, &value),
            }
            known.push(key);
        }
        self.choices
            .retain(|key| known.iter().any(|known| known == key));
        self.follow_tariff();
    }

    /// A tariff chosen by command holds until the input or the schedule next changes.
    pub(super) fn follow_tariff(&mut self) {
        if let Some(name) = self
            .automatic_tariff()
            .and_then(|index| self.config.tariffs.get(index))
        {
            self.choices.expire(TARIFF, name);
        }
        let chosen = self
            .choices
            .get(TARIFF)
            .and_then(|name| self.config.tariffs.iter().position(|tariff| tariff == name));
        self.limiter.set_tariff(chosen.or(self.tariff_input));
    }

    /// Unknown while the tariff input has not been heard.
    fn automatic_tariff(&mut self) -> Option<usize> {
        match self.config.tariff_input {
            Some(_) => self.tariff_input,
            None => Some(self.limiter.scheduled_tariff()),
        }
    }

    /// The key under which a setting is stored, and its value without any command.
    fn setting(&mut self, role: Role) -> Option<(String, Value)> {
        let settings = self.limiter.settings();
        Some(match role {
            Role::Setpoint | Role::SetpointNow => {
                return self.setting(Role::TariffSetpoint(self.limiter.tariff()));
            }
            Role::TariffSetpoint(tariff) => (
                format!("setpoint_tariff_{}", self.config.tariffs.get(tariff)?),
                Value::number(*settings.setpoints_w.get(tariff)?),
            ),
            Role::Method => ("method".into(), Value::text(settings.method.name())),
            Role::MasterOff => ("master_off".into(), Value::Flag(false)),
            Role::Enabled => ("enabled".into(), Value::Flag(true)),
            Role::Override(load) => (
                override_key(&settings.loads.get(load)?.name),
                Value::text(Force::Auto.name()),
            ),
            Role::Tariff => {
                let automatic = self
                    .automatic_tariff()
                    .and_then(|index| self.config.tariffs.get(index));
                (TARIFF.into(), automatic.map_or(Value::Unknown, Value::text))
            }
            _ => return None,
        })
    }

    /// The hub has checked that `value` suits the point.
    fn apply(&mut self, role: Role, value: &Value) {
        let limiter = &mut self.limiter;
        match (role, value) {
            (Role::Setpoint, &Value::Number(power_w)) => {
                limiter.set_setpoint(limiter.tariff(), power_w)
            }
            (Role::SetpointNow, &Value::Number(power_w)) => {
                limiter.set_setpoint_now(limiter.tariff(), power_w)
            }
            (Role::TariffSetpoint(tariff), &Value::Number(power_w)) => {
                limiter.set_setpoint(tariff, power_w)
            }
            (Role::Method, Value::Text(name)) => {
                limiter.set_method(Method::from_name(name).unwrap_or_default())
            }
            (Role::Override(load), Value::Text(name)) => {
                limiter.set_override(load, Force::from_name(name).unwrap_or_default())
            }
            (Role::ResetMonthPeak, _) => limiter.reset_month_peak(),
            (Role::ResetLearning, _) => limiter.reset_learning(),
            (Role::Enabled, &Value::Flag(enabled)) => limiter.set_enabled(enabled),
            (Role::MasterOff, &Value::Flag(active)) => self.master_off_switch = active,
            _ => {}
        }
    }
}
