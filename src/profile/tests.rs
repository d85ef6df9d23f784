//! Every built-in profile, and profiles that no one would write.

use std::path::Path;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::definition::POINT_KEYS;
use super::{Choices, Layout, Profile, builtin, load};
use crate::model::{Kind, Value};
use crate::toml::Document;

/// Each read is within the device's limit, and holds its points whole.
fn check_plan(profile: Profile) -> Layout {
    let layout = Layout::new(
        profile,
        &Choices {
            allow_dangerous: true,
            ..Choices::default()
        },
    );
    let points = &layout.profile.points;
    for block in &layout.blocks {
        assert!((1..=layout.profile.dialect.limit(block.table)).contains(&block.count));
        let end = u32::from(block.address) + u32::from(block.count);
        for register in block
            .points
            .iter()
            .map(|point| points[*point].readable().unwrap())
        {
            assert!(block.address <= register.address && register.end() <= end && end <= 0x10000);
        }
    }
    let planned: usize = layout.blocks.iter().map(|block| block.points.len()).sum();
    assert_eq!(
        planned,
        points
            .iter()
            .filter(|point| point.readable().is_some())
            .count()
    );
    layout
}

#[test]
fn every_built_in_profile_loads_plans_and_has_its_placeholders_filled() {
    for name in builtin::names() {
        let layout = check_plan(load(name, Path::new("")).unwrap());
        assert!(
            layout.points.iter().all(|point| !point.label.contains('{')),
            "{name}"
        );
    }
}

fn exercise(text: &str, word: u16, number: f64) {
    let loaded = Document::parse("fuzz", text)
        .and_then(|document| load::from_documents("fuzz", &[document]));
    let layout = match loaded {
        Ok(profile) => check_plan(profile),
        Err(problems) => return assert!(!problems.0.is_empty()),
    };
    for definition in layout
        .profile
        .points
        .iter()
        .filter(|point| point.conversion.is_fixed())
    {
        let (Some(register), conversion) = (&definition.register, &definition.conversion) else {
            continue;
        };
        let words = vec![word; register.length.into()];
        let value = conversion
            .value(&register.decode(&words), &Nothing)
            .unwrap();
        assert!(value.as_number().is_none_or(f64::is_finite));
        let commanded = if matches!(definition.point.kind, Kind::Number(_)) {
            Value::number(number)
        } else {
            value
        };
        if let Ok(raw) = conversion.raw(&commanded, register, &Nothing) {
            assert!(
                register
                    .encode(&raw, &words)
                    .is_none_or(|encoded| encoded.len() <= words.len())
            );
        }
    }
}

struct Nothing;

impl super::Context for Nothing {
    fn raw(&self, _: usize) -> Option<&super::Raw> {
        None
    }

    fn value(&self, _: usize) -> Option<&Value> {
        None
    }

    fn name(&self, _: usize) -> &str {
        ""
    }
}

#[rustfmt::skip]
const VALUES: &[&str] = &[
    "0", "1", "-1", "15", "63", "123", "65535", "65536", "9223372036854775807", "0.1", "1e300", "nan", "true",
    "\"\"", "\"p0\"", "\"p1\"", "\"*\"", "\"{n}\"", "\"f32\"", "\"i64\"", "\"text\"", "\"bool\"", "\"u32_e8\"",
    "\"coil\"", "\"write\"", "\"read_write\"", "\"resume\"", "\"low_first\"", "\"1s\"", "[]", "[0, 15]", "[63, 0]",
    "[\"p0\", \"p1\"]", "{}", "{ 0 = \"a\" }", "{ when = 0 }", "{ n = -65535 }",
];

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn any_mix_of_keys_is_refused_or_gives_a_sound_profile(
        profiles in vec(vec((select(POINT_KEYS), select(VALUES)), 0..3), 16),
        (word, number) in (any::<u16>(), any::<f64>()),
    ) {
        for keys in profiles {
            let mut keys: std::collections::BTreeMap<_, _> = keys.into_iter().collect();
            keys.entry("address").or_insert("65530");
            let keys: Vec<String> = keys.iter().map(|(key, value)| format!("{key} = {value}")).collect();
            let points = format!("p0 = {{ address = 1 }}\n\"p{{n}}\" = {{ {} }}", keys.join(", "));
            exercise(&format!("[repeat]\nn = 2\n[defaults]\naccess = \"read_write\"\n[point]\n{points}"), word, number);
        }
    }

    #[test]
    fn a_damaged_built_in_profile_is_refused_or_sound(
        name in select(vec!["evse", "ecosys", "iotmeter-502"]),
        (at, length, patch) in (any::<Index>(), 0..12usize, select(VALUES)),
        word: u16,
    ) {
        let mut text: Vec<char> = builtin::text(name).unwrap().chars().collect();
        let at = at.index(text.len());
        text.splice(at..(at + length).min(text.len()), patch.chars());
        exercise(&String::from_iter(text), word, 6.0);
    }
}
