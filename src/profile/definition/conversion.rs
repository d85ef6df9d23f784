//! The keys that say what a point's raw value means.

use super::{Scope, short_list};
use crate::profile::conversion::Scaling;
use crate::profile::template::Draft;
use crate::profile::{Conversion, Meaning, Raw, Register};
use crate::toml::Field;

const CODES: std::ops::RangeInclusive<i128> = i64::MIN as i128..=u64::MAX as i128;

pub(super) fn read(
    draft: &Draft<'_>,
    scope: &Scope<'_>,
    register: Option<&Register>,
    is_bool: bool,
) -> Conversion {
    let setpoint_scaled = scope.ecosys
        && draft
            .get("scale")
            .is_some_and(|f| f.is_text() && f.text() == Some("setpoint_scale"));
    let own = |key: &str| {
        draft
            .get(key)
            .filter(|_| !(setpoint_scaled && key == "scale"))
    };
    let depends_on = scope.references(draft, draft.get("depends_on"));
    let cases = draft
        .get("cases")
        .map_or_else(Vec::new, |cases| short_list(&cases));
    if depends_on.len() > 1 || draft.get("depends_on").is_some() == cases.is_empty() {
        draft.error::<()>(
            "depends_on",
            "depends_on names one point, and goes with cases",
        );
    }
    let case = |field: &Field<'_>| {
        let case = field.table(&["when", "scale", "divide_by", "scale_by"])?;
        let when = codes(case.require("when", "[0, 8]"));
        Some((when, scaling(draft, scope, |key| case.get(key))))
    };
    Conversion {
        meaning: register.map_or(Meaning::Number, |register| {
            meaning(draft, register, is_bool)
        }),
        scaling: scaling(draft, scope, own),
        setpoint_scaled,
        depends_on: depends_on.first().copied(),
        cases: cases.iter().filter_map(case).collect(),
        decimals: draft.layer("decimals").integer("decimals", 0..=9),
        no_value: codes(draft.get("no_value"))
            .into_iter()
            .flat_map(|code| register.map_or(vec![Raw::Float(code as f64)], |r| r.raws_for(code)))
            .collect(),
        valid: draft.get("valid").and_then(|field| field.interval()),
    }
}

fn codes(field: Option<Field<'_>>) -> Vec<i128> {
    let items = field.map_or_else(Vec::new, |field| short_list(&field));
    items
        .iter()
        .filter_map(|item| item.integer(CODES))
        .collect()
}

fn scaling<'a>(
    draft: &Draft<'_>,
    scope: &Scope<'_>,
    get: impl Fn(&str) -> Option<Field<'a>>,
) -> Scaling {
    let factor = |key| get(key).and_then(|field| field.factor()).unwrap_or(1.0);
    Scaling {
        factor: factor("scale") / factor("divide_by"),
        by: scope.references(draft, get("scale_by")),
    }
}

fn meaning(draft: &Draft<'_>, register: &Register, is_bool: bool) -> Meaning {
    let has = |key| draft.get(key).is_some();
    let is_flag = is_bool || register.table.holds_bits() || has("bit") || has("on") || has("off");
    let Some((min, max)) = register.integer_range() else {
        if is_flag || has("options") {
            draft.error::<()>("type", "on, off and options need an integer type");
        }
        return if register.format.is_text() {
            Meaning::Text
        } else {
            Meaning::Number
        };
    };
    if let Some(field) = draft.get("options") {
        let entries = field.entries();
        if !(1..=256).contains(&entries.len()) {
            field.report("expected 1 to 256 options, as in { 0 = \"off\", 1 = \"eco\" }");
            return Meaning::Number;
        }
        let option = |(key, name): &(&str, Field<'_>)| {
            let code = match key.strip_prefix("0x") {
                Some(digits) => i128::from_str_radix(digits, 16),
                None => key.parse(),
            };
            match (code, name.text()?.trim()) {
                (_, "" | "None") => name.error("an option needs a name other than None"),
                (Ok(code), name) if (min..=max).contains(&code) => Some((code, name.to_string())),
                _ => name.error(format!("the key is the raw value, from {min} to {max}")),
            }
        };
        return Meaning::Choice(entries.iter().filter_map(option).collect());
    }
    if !is_flag {
        return Meaning::Number;
    }
    let code = |key, default| draft.layer(key).integer(key, min..=max).unwrap_or(default);
    let others = [("on", Some(true)), ("off", Some(false)), ("unknown", None)];
    let (on, off) = (code("on", 1), code("off", 0));
    if on == off {
        draft.error::<()>("on", "on and off are the same raw value");
    }
    Meaning::Flag {
        on,
        off,
        other: draft.layer("other").choice("other", &others).flatten(),
    }
}
