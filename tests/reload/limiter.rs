//! What a reload does to the loads.

use super::*;

const HEAD: &str = r#"
[limiter]
method = "active_power"
setpoint = "5 kW"
power = { topic = "meter" }
settle = "0s"
"#;

fn load(name: &str, output: &str) -> String {
    format!(
        "[limiter.load.{name}]\noutput = {output}\nrated_power = \"2 kW\"\npriority = 1\n\
         min_on = \"0s\"\nmin_off = \"1h\"\n"
    )
}

fn on_topic(name: &str) -> String {
    load(name, &format!("{{ topic = \"{name}\" }}"))
}

impl Rig {
    #[track_caller]
    fn meter_until(&self, power_w: u32, topic: &str, payload: &str) {
        until(&format!("{payload} on {topic}"), || {
            self.client.publish("meter", power_w.to_string());
            self.client.last(topic).is_some_and(|last| last == payload)
        });
    }
}

/// A boiler and a pump on topics, both shed a moment ago.
fn start_shed() -> Rig {
    let rig = start(&[HEAD, &on_topic("boiler"), &on_topic("pump")].concat());
    rig.meter_until(9000, "boiler", "OFF");
    rig.client.expect("pump", "OFF");
    rig.client.take();
    rig
}

#[test]
fn a_removed_load_gets_on_exit_and_a_renamed_one_keeps_its_blocking_time() {
    let rig = start_shed();
    rig.reload(&[HEAD, &load("heater", "{ topic = \"boiler\" }")].concat());
    assert_eq!(rig.client.history("pump"), ["ON"]);
    rig.meter_until(100, "peakbridge/limiter/power", "100");
    rig.meter_until(200, "peakbridge/limiter/power", "200");
    rig.client
        .expect("peakbridge/limiter/heater_released", "OFF");
    rig.client.expect("peakbridge/limiter/pump_released", "");
    assert_eq!(rig.client.history("boiler"), [""; 0]);
}

#[test]
fn loads_are_released_when_the_limiter_is_removed_or_only_watches() {
    let watching = [
        HEAD,
        "monitor_only = true\n",
        &on_topic("boiler"),
        &on_topic("pump"),
    ];
    for config in ["".to_owned(), watching.concat()] {
        let rig = start_shed();
        rig.reload(&config);
        assert_eq!(rig.client.history("boiler"), ["ON"]);
        assert_eq!(rig.client.history("pump"), ["ON"]);
    }
}

#[test]
fn a_load_that_leaves_with_its_device_is_released_first() {
    let (server, device) = bank();
    device.poke(1, &[1]);
    let rig = start(
        &[
            &section("d", &server, ""),
            HEAD,
            &load("boiler", "\"d/relay\""),
        ]
        .concat(),
    );
    rig.meter_until(9000, "peakbridge/d/relay", "OFF");
    rig.reload(HEAD);
    assert_eq!(device.peek(1), Some(1));
}

#[test]
fn restarting_the_meter_and_the_relay_writes_nothing_and_a_new_set_point_applies() {
    let (server, device) = bank();
    let config = |keys: &str, setpoint: &str| {
        let head = HEAD.replace("{ topic = \"meter\" }", "\"d/power\"");
        let head = head.replace("5 kW", setpoint);
        [
            section("d", &server, keys),
            head,
            load("boiler", "\"d/relay\""),
        ]
        .concat()
    };
    let rig = start(&config("", "5 kW"));
    rig.client.expect("peakbridge/d/relay", "ON");
    rig.client.expect("peakbridge/limiter/status", "normal");
    rig.client.take();
    server.clear_log();

    rig.reload(&config("poll_settings = \"2m\"\nsnapshot = true", "4 kW"));
    rig.client.expect("peakbridge/limiter/setpoint_now", "4000");
    device.poke(0, &[3000]);
    rig.client.expect("peakbridge/limiter/power", "3000");
    assert_eq!(server.writes().len(), 0);
    assert_eq!(rig.client.history("peakbridge/limiter/status"), [""; 0]);
    rig.assert_no_flicker();
    device.poke(0, &[4500]);
    rig.client.expect("peakbridge/d/relay", "OFF");
}

#[test]
fn a_new_input_is_subscribed_to_and_gets_what_is_retained() {
    let rig = start(&[HEAD, &on_topic("boiler")].concat());
    rig.meter_until(100, "boiler", "ON");
    rig.client.retain("stop", "ON");
    rig.reload(
        &[
            HEAD,
            "master_off = { topic = \"stop\" }\n",
            &on_topic("boiler"),
        ]
        .concat(),
    );
    rig.client.expect("boiler", "OFF");
    rig.reload(&[HEAD, &on_topic("boiler")].concat());
    rig.client.expect("peakbridge/limiter/master_off", "OFF");
    assert_eq!(
        rig.client.history("peakbridge/bridge/availability"),
        ["online"]
    );
}

#[test]
fn a_relay_is_known_by_its_wiring_and_not_by_its_name() {
    let [(first, old), (second, new)] = [bank(), bank()];
    let config = |name: &str, server| {
        let output = format!("\"{name}/relay\"");
        [&section(name, server, ""), HEAD, &load("boiler", &output)].concat()
    };
    old.poke(1, &[1]);
    let rig = start(&config("d", &first));
    rig.meter_until(9000, "peakbridge/d/relay", "OFF");
    rig.reload(&config("renamed", &first));
    rig.client.expect("peakbridge/renamed/relay", "OFF");
    assert!(first.writes().iter().all(|write| write.words == [0]));
    rig.reload(&config("renamed", &second));
    assert_eq!((old.peek(1), new.peek(1)), (Some(1), Some(0)));
}
