//! The adapter without a socket. Attributes and feature bits are those of Home Assistant's entity
//! documentation.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value as Json, json};
use tempfile::TempDir;

use super::{Entities, EntityUses};
use crate::hub::adapter::{Adapter, Purpose};
use crate::hub::{Hub, Source};
use crate::model::Value;
use crate::toml::Document;

const WATTS: Purpose = Purpose::Reading(&[("W", 1.0), ("kW", 1e3)]);

struct Rig {
    entities: Entities,
    source: Arc<Source>,
    id: String,
}

fn offer(id: &str, keys: &str, purpose: Purpose, folder: &Path) -> Rig {
    let document = Document::parse("test", &format!("entity = \"{id}\"\n{keys}")).unwrap();
    let table = document
        .root()
        .table(&["entity", "unit", "shed_to", "on", "off"]);
    let (uses, hub) = (EntityUses::default(), Hub::new());
    let offered = document
        .finish(uses.offer(&table.unwrap(), &purpose))
        .unwrap();
    let entities = Entities::new(folder);
    entities.apply(&uses.take(), &hub);
    entities.handle_first_event(&entities.ids(), &json!({ "a": {} }));
    Rig {
        entities,
        source: hub.source(&offered.source).unwrap(),
        id: id.into(),
    }
}

impl Rig {
    /// Gives the entity a state. Tells the point's value, or else its fault.
    fn show(&self, state: &str, attributes: &Json) -> String {
        let event = json!({ "a": { &self.id: { "s": state, "a": attributes } } });
        self.entities.handle_event(&event);
        self.source
            .fault()
            .unwrap_or(self.source.value(0).unwrap().to_string())
    }

    /// The calls for a command, all of which Home Assistant takes.
    async fn command(&self, value: Value) -> Vec<String> {
        self.source.submit(0, value, drop);
        let command = self.entities.take_command().unwrap();
        let errand = match self.entities.plan(&command) {
            Ok(errand) => errand,
            Err(error) => return vec![error.message],
        };
        self.entities.save().await;
        self.entities.finish(&self.id, command);
        let calls = errand.calls.iter();
        calls
            .map(|call| format!("{} {}", call.service, call.data))
            .collect()
    }

    async fn shed(&self) -> Vec<String> {
        self.command(Value::Flag(false)).await
    }

    async fn restore(&self) -> Vec<String> {
        self.command(Value::Flag(true)).await
    }
}

fn thermostat(degrees: f64) -> Json {
    json!({ "hvac_modes": ["off", "heat", "cool"], "temperature": degrees, "min_temp": 7 })
}

#[test]
fn a_reading_follows_its_entitys_unit_and_takes_nothing_else_for_a_number() {
    let rig = offer("sensor.grid", "", WATTS, Path::new("none"));
    assert_eq!(
        rig.source.fault().unwrap(),
        "sensor.grid does not exist in Home Assistant"
    );
    for (state, unit, expected) in [
        ("1.1", "kW", "1100"),
        ("1100000", "mW", "1100"),
        ("-0.002", "MW", "-2000"),
        ("unavailable", "W", "sensor.grid is unavailable"),
        ("unknown", "W", "sensor.grid is unknown"),
        ("nan", "W", "sensor.grid is nan, which is not a number"),
        (
            "12",
            "kWh",
            "sensor.grid is in kWh, which does not convert to W; as the limiter's power, give it counter = true",
        ),
        (
            "12",
            "",
            "sensor.grid has no unit; add for example unit = \"W\"",
        ),
    ] {
        assert_eq!(
            rig.show(state, &json!({ "unit_of_measurement": unit })),
            expected
        );
    }
    let rig = offer("sensor.grid", "unit = \"kW\"", WATTS, Path::new("none"));
    assert_eq!(rig.show("2", &json!({})), "2000");
    assert_eq!(rig.show("2", &json!({ "unit_of_measurement": "W" })), "2");
    rig.entities.handle_event(&json!({ "r": ["sensor.grid"] }));
    assert_eq!(rig.source.online(), Some(false));
}

#[tokio::test]
async fn a_current_is_sent_in_its_numbers_unit_and_only_within_its_range() {
    let rig = offer("number.limit", "", Purpose::Current, Path::new("none"));
    let milliamperes = json!({ "unit_of_measurement": "mA", "min": 6000, "max": 16000 });
    assert_eq!(rig.show("8000", &milliamperes), "8");
    assert_eq!(
        rig.command(Value::Number(6.1)).await,
        [r#"set_value {"value":6100}"#]
    );
    assert_eq!(
        rig.command(Value::Number(0.0)).await,
        ["it takes 6 A to 16 A, not 0 A"]
    );
    rig.show("unavailable", &json!({}));
    assert_eq!(rig.command(Value::Number(8.0)).await, ["it is unavailable"]);
}

#[tokio::test]
async fn a_thermostat_that_its_owner_has_off_is_never_turned_on() {
    let folder = TempDir::new().unwrap();
    let rig = offer("climate.floor", "", Purpose::Switch, folder.path());
    assert_eq!(rig.show("off", &thermostat(21.0)), "ON");
    assert_eq!(rig.shed().await, [""; 0]);
    assert_eq!(rig.show("off", &thermostat(21.0)), "OFF");
    assert_eq!(rig.restore().await, [""; 0]);
    assert_eq!(rig.show("off", &thermostat(21.0)), "ON");
}

#[tokio::test]
async fn a_thermostat_gets_back_the_last_mode_that_its_owner_chose_and_only_once() {
    let folder = TempDir::new().unwrap();
    let rig = offer("climate.floor", "", Purpose::Switch, folder.path());
    for mode in ["heat", "cool"] {
        assert_eq!(rig.show(mode, &thermostat(21.0)), "ON");
        assert_eq!(rig.shed().await, [r#"set_hvac_mode {"hvac_mode":"off"}"#]);
        assert_eq!(rig.show("off", &thermostat(21.0)), "OFF");
    }
    assert_eq!(
        rig.restore().await,
        [r#"set_hvac_mode {"hvac_mode":"cool"}"#]
    );
    assert_eq!(rig.show("cool", &thermostat(21.0)), "ON");
    assert_eq!(rig.show("off", &thermostat(21.0)), "ON");
    assert_eq!(rig.restore().await, [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_thermostat_that_wavers_or_follows_late_still_gets_its_mode_back() {
    let folder = TempDir::new().unwrap();
    let rig = offer("climate.floor", "", Purpose::Switch, folder.path());
    rig.show("heat", &thermostat(21.0));
    rig.shed().await;
    for state in ["heat", "off", "heat", "unavailable", "off"] {
        tokio::time::advance(Duration::from_secs(120)).await;
        rig.show(state, &thermostat(21.0));
    }
    rig.shed().await;
    assert_eq!(
        rig.restore().await,
        [r#"set_hvac_mode {"hvac_mode":"heat"}"#]
    );
}

#[tokio::test]
async fn a_temperature_is_only_ever_lowered_and_never_while_cooling() {
    for (mode, degrees, shed, restored) in [
        (
            "heat",
            21.5,
            r#"set_temperature {"temperature":16}"#,
            r#"set_temperature {"temperature":21.5}"#,
        ),
        ("heat", 12.0, "", ""),
        (
            "cool",
            24.0,
            r#"set_hvac_mode {"hvac_mode":"off"}"#,
            r#"set_hvac_mode {"hvac_mode":"cool"}"#,
        ),
    ] {
        let folder = TempDir::new().unwrap();
        let rig = offer(
            "climate.floor",
            "shed_to = 16",
            Purpose::Switch,
            folder.path(),
        );
        rig.show(mode, &thermostat(degrees));
        assert_eq!(rig.shed().await.concat(), shed);
        let shown = match mode {
            "heat" => rig.show(mode, &thermostat(degrees.min(16.0))),
            _ => rig.show("off", &thermostat(degrees)),
        };
        assert_eq!(shown, "OFF");
        assert_eq!(rig.restore().await.concat(), restored);
        assert_eq!(rig.show(mode, &thermostat(degrees)), "ON");
    }
}

#[tokio::test]
async fn a_water_heater_is_shed_by_what_it_supports() {
    let mode = |mode| format!(r#"set_operation_mode {{"operation_mode":"{mode}"}}"#);
    let temperature = |degrees| format!(r#"set_temperature {{"temperature":{degrees}}}"#);
    for (features, modes, shed, restored) in [
        (
            11,
            vec!["eco"],
            "turn_off {}".into(),
            vec!["turn_on {}".into(), mode("eco")],
        ),
        (3, vec!["eco", "off"], mode("off"), vec![mode("eco")]),
        (3, vec!["eco"], temperature(35), vec![temperature(55)]),
    ] {
        let folder = TempDir::new().unwrap();
        let rig = offer("water_heater.tank", "", Purpose::Switch, folder.path());
        let attributes = json!({
            "supported_features": features, "operation_list": modes, "temperature": 55, "min_temp": 35,
        });
        rig.show("eco", &attributes);
        assert_eq!(rig.shed().await, [shed]);
        assert_eq!(rig.restore().await, restored);
    }
    let rig = offer("water_heater.tank", "", Purpose::Switch, Path::new("none"));
    assert!(rig.show("eco", &json!({})).contains("has no off mode"));
}

#[tokio::test]
async fn the_first_format_of_the_remembered_settings_opens_whole() {
    let folder = TempDir::new().unwrap();
    let fixture = include_str!("../../tests/fixtures/entities-1.json");
    std::fs::write(folder.path().join("entities.json"), fixture).unwrap();
    for (id, state, call) in [
        (
            "climate.floor",
            "off",
            r#"set_hvac_mode {"hvac_mode":"heat"}"#,
        ),
        ("number.heater", "0.0", r#"set_value {"value":2500}"#),
        (
            "water_heater.tank",
            "eco",
            r#"set_temperature {"temperature":55}"#,
        ),
    ] {
        let rig = offer(id, "", Purpose::Switch, folder.path());
        assert_eq!(rig.show(state, &json!({ "temperature": 35 })), "OFF");
        assert_eq!(rig.restore().await, [call]);
    }
}

#[tokio::test]
async fn a_damaged_file_is_set_aside_and_a_disk_that_fails_is_a_fault_that_stops_no_shed() {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("entities.json"), "{").unwrap();
    let rig = offer("climate.floor", "", Purpose::Switch, folder.path());
    assert!(folder.path().join("entities.damaged-1.json").exists());
    std::fs::create_dir(folder.path().join("entities.json.new")).unwrap();
    rig.show("heat", &thermostat(21.0));
    assert_eq!(rig.shed().await.len(), 1);
    assert!(
        rig.show("off", &thermostat(21.0))
            .starts_with("cannot save")
    );
    assert_eq!(
        rig.restore().await,
        [r#"set_hvac_mode {"hvac_mode":"heat"}"#]
    );
}

#[tokio::test]
async fn a_device_that_goes_no_lower_than_some_temperature_gets_back_what_it_had() {
    // It shows its lowest at once, or each time after the temperature that was asked for.
    for answers in [&[18.0][..], &[16.0, 18.0]] {
        let folder = TempDir::new().unwrap();
        let rig = offer(
            "climate.floor",
            "shed_to = 16",
            Purpose::Switch,
            folder.path(),
        );
        let mut shown = rig.show("heat", &thermostat(21.0));
        for _ in 0..2 {
            if shown == "ON" {
                rig.shed().await;
                answers
                    .iter()
                    .for_each(|degrees| shown = rig.show("heat", &thermostat(*degrees)));
            }
        }
        assert_eq!(shown, "OFF");
        assert_eq!(
            rig.restore().await,
            [r#"set_temperature {"temperature":21}"#]
        );
    }
}

#[tokio::test]
async fn a_temperature_that_the_owner_sets_during_a_shed_is_the_one_to_get_back() {
    for owners in [19, 23] {
        let folder = TempDir::new().unwrap();
        let rig = offer(
            "climate.floor",
            "shed_to = 16",
            Purpose::Switch,
            folder.path(),
        );
        for degrees in [21, owners] {
            assert_eq!(rig.show("heat", &thermostat(degrees.into())), "ON");
            rig.shed().await;
            assert_eq!(rig.show("heat", &thermostat(16.0)), "OFF");
        }
        assert_eq!(
            rig.restore().await,
            [format!(r#"set_temperature {{"temperature":{owners}}}"#)]
        );
    }
}
