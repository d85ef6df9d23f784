//! The profiles that are compiled in.

macro_rules! profiles {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../config/profiles/", $name, ".toml")))),*]
    };
}

const PROFILES: &[(&str, &str)] = profiles![
    "ecap",
    "ranm8",
    "iotmeter",
    "iotmeter-manual",
    "iotmeter-502",
    "evse",
    "evse-direct",
    "ecosys",
    "sdm120",
    "sdm630",
];

pub(crate) fn names() -> impl Iterator<Item = &'static str> {
    PROFILES.iter().map(|(name, _)| *name)
}

pub(super) fn text(name: &str) -> Option<&'static str> {
    let found = PROFILES
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(name));
    found.map(|(_, text)| *text)
}
