//! State files that a failing SD card, or an editor, has changed.

use std::fs;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::Value as Json;

use super::*;

const FILES: [(&str, &str); 2] = [
    (
        "limiter.json",
        include_str!("../../../../tests/fixtures/state-v1/limiter.json"),
    ),
    (
        "limiter-log.json",
        include_str!("../../../../tests/fixtures/state-v1/limiter-log.json"),
    ),
];

#[rustfmt::skip]
const LEAVES: &[&str] = &[
    "0", "-1", "1e-300", "1e308", "-1e308", "4294967295", "253402207200000", "-377705023201000",
    "9223372036854775807", "null", "\"\"", "\"NaN\"", "\"9999-12-31\"", "\"-009999-01-01\"", "[]",
];

fn leaves<'a>(json: &'a mut Json, into: &mut Vec<&'a mut Json>) {
    match json {
        // The horizons are all alike, and would crowd out the other fields.
        Json::Array(items) => items.iter_mut().take(2).for_each(|item| leaves(item, into)),
        Json::Object(fields) => fields.values_mut().for_each(|field| leaves(field, into)),
        leaf => into.push(leaf),
    }
}

/// With `recent`, the saved period is still running, so that its energy is taken up.
fn saved_files(recent: bool) -> [Json; 2] {
    let mut files = FILES.map(|(_, text)| serde_json::from_str::<Json>(text).unwrap());
    if recent {
        let now_ms = Timestamp::now().as_millisecond();
        let start_ms = now_ms - now_ms % 900_000;
        let saved = &mut files[0]["limiter"];
        saved["at_ms"] = now_ms.into();
        saved["period"]["start_ms"] = start_ms.into();
        saved["period"]["end_ms"] = (start_ms + 900_000).into();
    }
    files
}

/// Whatever the files hold, the limiter starts, sheds an overload, and saves a state that opens.
fn limits_on(files: [Vec<u8>; 2], method: &str) {
    let folder = TempDir::new().unwrap();
    for ((name, _), bytes) in FILES.iter().zip(files) {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build();
    runtime.unwrap().block_on(async {
        let text = BOILER.replace("unit = \"kW\"", "unit = \"kW\", valid = [0, 1e7]");
        let mut control = start(&text.replace("active_power", method), &folder);
        control.command("boiler_override", "auto").await.unwrap();
        control.live(20, 5000.0).await;
        assert_eq!(control.shows("boiler_released"), "OFF");
        control.command("enabled", "ON").await.unwrap();
    });
    assert_eq!(store::load(folder.path()).damaged, []);
    let days = daily_log::read(folder.path()).unwrap();
    daily_log::write_csv(&days, &TimeZone::UTC, &mut Vec::new()).unwrap();
}

#[test]
fn an_impossible_credit_or_set_point_releases_nothing() {
    for (field, number) in [
        ("/limiter/period/counted_ws", -1e308),
        ("/limiter/setpoints/0/now_w", 1e308),
    ] {
        let mut files = saved_files(true);
        *files[0].pointer_mut(field).unwrap() = number.into();
        limits_on(
            files.map(|file| file.to_string().into_bytes()),
            "predictive",
        );
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn extreme_values_in_the_state_do_not_stop_the_limiting(
        changes in vec((any::<Index>(), select(LEAVES)), 1..3),
        method in select(vec!["predictive", "estimator", "integrating"]),
        recent: bool,
    ) {
        let mut files = saved_files(recent);
        let mut all = Vec::new();
        files.iter_mut().for_each(|file| leaves(file, &mut all));
        for (at, leaf) in changes {
            **at.get_mut(&mut all) = serde_json::from_str(leaf).unwrap();
        }
        limits_on(files.map(|file| file.to_string().into_bytes()), method);
    }

    #[test]
    fn damaged_bytes_in_the_state_do_not_stop_the_limiting(
        damage in vec((0..2usize, any::<Index>(), any::<u8>(), any::<bool>()), 1..4),
    ) {
        let mut files = FILES.map(|(_, text)| text.as_bytes().to_vec());
        for (file, at, byte, cut) in damage {
            let at = at.index(files[file].len());
            files[file][at] = byte;
            files[file].truncate(if cut { at + 1 } else { usize::MAX });
        }
        limits_on(files, "active_power");
    }
}
