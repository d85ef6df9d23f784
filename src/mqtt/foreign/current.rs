//! How a charger wants its current written.

use crate::model::{Value, tidy};
use crate::toml::Table;

const PLACEHOLDER: &str = "{value}";
/// The currents that a charger can offer to a car (IEC 61851).
const LEAST_A: f64 = 6.0;
const MOST_A: f64 = 80.0;

#[derive(Clone, Debug, Default)]
pub(super) struct CurrentFormat {
    pub(super) template: Option<String>,
    /// What one ampere is written as.
    scale: Option<f64>,
    stop: Option<Stop>,
}

/// What is sent in place of 0 A.
#[derive(Clone, Debug)]
enum Stop {
    Number(f64),
    Payload(String),
}

impl CurrentFormat {
    pub(super) fn read(table: &Table<'_>) -> Self {
        let template = table.text("payload");
        if template.is_some_and(|template| !template.contains(PLACEHOLDER)) {
            table.report(
                "payload",
                format!("put {PLACEHOLDER} where the number goes"),
            );
        }
        let scale = table.get("scale").and_then(|field| field.factor());
        if scale.is_some_and(|scale| scale < 0.0) {
            table.report("scale", "must be above 0");
        }
        let stop = table.get("stop").and_then(|field| match field.is_text() {
            true => field.text().map(|text| Stop::Payload(text.into())),
            false => field.number().map(Stop::Number),
        });
        if matches!(stop, Some(Stop::Number(stop)) if (LEAST_A..=MOST_A).contains(&(stop / scale.unwrap_or(1.0))))
        {
            table.report(
                "stop",
                "is a current that a car charges on, so the two could not be told apart",
            );
        }
        Self {
            template: template.map(String::from),
            scale,
            stop,
        }
    }

    pub(super) fn payload(&self, current_a: f64) -> String {
        let number = match &self.stop {
            Some(Stop::Payload(payload)) if current_a == 0.0 => return payload.clone(),
            Some(Stop::Number(number)) if current_a == 0.0 => *number,
            _ => tidy(current_a * self.scale.unwrap_or(1.0)),
        };
        let template = self.template.as_deref().unwrap_or(PLACEHOLDER);
        template.replace(PLACEHOLDER, &Value::number(number).to_string())
    }

    /// The amperes that a charger's state stands for.
    pub(super) fn current_a(&self, state: &str) -> Option<f64> {
        let number = state
            .parse::<f64>()
            .ok()
            .filter(|number| number.is_finite());
        match &self.stop {
            Some(Stop::Payload(payload)) if payload.eq_ignore_ascii_case(state) => Some(0.0),
            Some(Stop::Number(stop)) if Some(*stop) == number => Some(0.0),
            _ => Some(tidy(number? / self.scale.unwrap_or(1.0))),
        }
    }
}
