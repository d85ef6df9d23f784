//! `read`, `write`, `profiles`, `scan`, `demo` and the manual pages.

pub mod common;

use common::{Broker, Rig, Site, ecap_float, free_port, until};
use peakbridge::simulator::{
    Bank, Ecap, Evse, Handle, IotMeter, IotMeter502, Model, Ranm8, Server,
};
use serde_json::json;

fn site<M: Model>(model: M, keys: &str) -> (Site, Server, Handle<M>) {
    let device = Handle::frozen(model);
    let server = Server::builder().gateway(&device).tcp(0).unwrap();
    (
        Site::with(&format!(
            "[bus.b]\ntcp = \"{}\"\n[device.main]\n{keys}",
            server.address()
        )),
        server,
        device,
    )
}

const ECAP: &str = "profile = \"ecap\"\nunit = 1\n";

#[test]
fn read_gives_a_table_or_json_without_a_broker_a_write_or_a_warning() {
    let (site, server, ecap) = site(Ecap::new(), ECAP);
    ecap.poke(0, &ecap_float(230.1));
    let output = site.output(&["read", "--json"]);
    assert_eq!(
        output.json()["main"]["voltage_l1"],
        json!({ "value": 230.1, "unit": "V" })
    );
    assert_eq!(output.stderr, "");
    let table = site.output(&["read", "main"]).stdout;
    assert!(
        table
            .lines()
            .any(|line| line.split_whitespace().eq(["voltage_l1", "230.1", "V"])),
        "{table}"
    );
    assert!(server.writes().is_empty());
    site.output(&["read", "mian"])
        .fails(2, &["did you mean main?"]);
    let traced = site.output(&["read", "--trace-frames"]).stderr;
    assert!(
        traced.contains("b > 00 00 00 00 00 06 01 03 00 00 00 14"),
        "{traced}"
    );
    drop(server);
    site.output(&["read"])
        .fails(1, &["main (unit 1 on b)", "cannot connect"]);
}

#[test]
fn read_names_the_likely_cause_of_impossible_values() {
    let warns = |site: Site, cause: &str| site.output(&["read"]).fails(0, &[cause]);
    let (wrong_words, _server, ecap) =
        site(Ecap::new(), &format!("{ECAP}word_order = \"high_first\""));
    ecap.poke(0, &ecap_float(230.1));
    warns(
        wrong_words,
        "set word_order = \"low_first\" for this device",
    );
    let (wrong_bytes, _server, _) = site(
        Ranm8::new(),
        "profile = \"ranm8\"\nunit = 1\nbyte_order = \"high_first\"",
    );
    warns(
        wrong_bytes,
        "set byte_order = \"low_first\" for this device",
    );
    let (wrong_profile, _server, _) = site(IotMeter::manual(), "profile = \"iotmeter\"");
    warns(wrong_profile, "Try the other profile");
    let (reversed, _server, ecap) = site(Ecap::new(), ECAP);
    ecap.poke(34, &ecap_float(-2100.0));
    ecap.poke(38, &ecap_float(1800.0));
    warns(
        reversed,
        "L2 exports 2100 W. If nothing generates there, a current transformer is reversed",
    );
}

#[test]
fn write_has_the_checks_of_a_command_and_tells_usage_from_failure() {
    let (site, server, ecap) = site(Ecap::new(), ECAP);
    assert_eq!(
        site.output(&["write", "main", "digital_output_1", "on"])
            .stdout,
        "main/digital_output_1 = ON\n"
    );
    assert_eq!(ecap.peek(66), Some(1));
    site.output(&["write", "main", "digital_output_1", "-1"])
        .fails(2, &["ON or OFF"]);
    site.output(&["write", "main", "voltage_l1", "1"])
        .fails(2, &["read-only"]);
    site.output(&["write", "main", "restart", "PRESS"])
        .fails(2, &["allow_dangerous"]);
    assert_eq!(server.writes().len(), 1);
    drop(server);
    site.output(&["write", "main", "digital_output_1", "off"])
        .fails(1, &["nothing was written"]);
}

#[test]
fn profiles_lists_models_and_points() {
    let site = Site::default();
    assert!(site.output(&["profiles"]).stdout.contains("evse-direct"));
    let points = site.output(&["profiles", "ecap"]).stdout;
    let row = [
        "power_total",
        "holding",
        "38-39",
        "f32",
        "W",
        "read",
        "live",
    ];
    assert!(
        points.lines().any(|line| line.split_whitespace().eq(row)),
        "{points}"
    );
    site.output(&["profiles", "ranm"])
        .fails(2, &["did you mean ranm8?"]);
}

#[test]
fn completions_and_the_man_page_know_the_commands() {
    let site = Site::default();
    assert!(
        site.output(&["completions", "bash"])
            .stdout
            .contains("--try-settings")
    );
    assert!(
        site.output(&["man"])
            .stdout
            .contains(".SH \"PEAKBRIDGE SCAN\"")
    );
}

/// The profile and the unit of each device that a scan printed.
fn scanned(output: &str) -> Vec<String> {
    let sections: toml::Table = output.parse().unwrap();
    let devices = sections["device"].as_table().unwrap().values();
    devices
        .map(|device| format!("{} {}", device["profile"].as_str().unwrap(), device["unit"]))
        .collect()
}

#[test]
fn a_scan_pasted_into_the_file_gives_a_working_bridge() {
    let server = Server::builder()
        .unit(1, &Handle::live(Ranm8::new()))
        .unit(3, &Handle::live(Ecap::new()))
        .unit(4, &Handle::live(Ecap::old_firmware()))
        .unit(6, &Handle::live(Evse::new()))
        .unit(7, &Handle::live(Bank::new(4000)))
        .pty()
        .unwrap();
    let bus = format!("[bus.line]\nserial = {:?}\n", server.path());
    let output = Site::with(&bus).output(&[
        "scan",
        "line",
        "--units",
        "1-8",
        "--try-settings",
        "--timeout",
        "400ms",
    ]);
    assert_eq!(
        scanned(&output.stdout),
        ["ranm8 1", "ecap 3", "ecap 4", "evse-direct 6"]
    );
    assert!(
        output
            .stdout
            .contains("# Unit 7 answers, but fits no built-in profile.")
    );
    assert!(server.writes().is_empty());

    let rig = Rig::start(&(bus + &output.stdout));
    for device in ["ranm8_1", "ecap_3", "ecap_4"] {
        rig.client
            .expect(&format!("peakbridge/{device}/power_total"), "6000");
    }
    rig.client
        .expect("peakbridge/evse_6/availability", "online");
}

#[test]
fn a_scan_tells_the_iotmeters_apart_and_finds_a_charger_behind_one() {
    fn scan(model: impl Model, units: &str) -> Vec<String> {
        let server = Server::builder()
            .gateway(&Handle::live(model))
            .tcp(0)
            .unwrap();
        let site = Site::with(&format!("[bus.net]\ntcp = \"{}\"", server.address()));
        scanned(
            &site
                .output(&["scan", "net", "--units", units, "--timeout", "300ms"])
                .stdout,
        )
    }
    assert_eq!(scan(IotMeter::firmware(), "100-102"), ["iotmeter 100"]);
    assert_eq!(scan(IotMeter::manual(), "100-102"), ["iotmeter-manual 100"]);
    assert_eq!(
        scan(IotMeter::firmware().with_evse(Evse::new()), "1-2"),
        ["evse 1"]
    );
    assert_eq!(scan(IotMeter502::new(), "1-247"), ["iotmeter-502 1"]);
}

#[test]
fn the_demo_sheds_and_restores_a_load_with_nothing_installed() {
    let (site, port) = (Site::default(), free_port());
    let mut demo = site.spawn(&mut site.command(&["demo", "--port", &port.to_string()]));
    demo.expect_log(&format!("mqtt://127.0.0.1:{port}"));
    let client = common::Client::connect(port);
    for state in ["ON", "OFF", "ON"] {
        client.expect("peakbridge/main/digital_output_2", state);
    }
    for device in [
        "main",
        "workshop",
        "garage",
        "garage_charger",
        "barn",
        "wallbox",
        "controller",
        "limiter",
    ] {
        client.expect(&format!("peakbridge/{device}/availability"), "online");
    }
    demo.expect_log("shed heater");
    demo.stop();
    assert!(!site.path("state").exists());
}

#[test]
fn the_demo_keeps_off_the_topics_of_a_real_bridge() {
    let mut rig = Rig::start_in(Site::default(), Broker::start(), "");
    rig.client.json("peakbridge/bridge/inventory/bridge");
    let url = format!("mqtt://127.0.0.1:{}", rig.broker.port);
    let _demo = rig
        .site
        .spawn(&mut rig.site.command(&["demo", "--mqtt", &url]));
    until("the demo", || {
        rig.client
            .last("peakbridge_demo/main/power_total")
            .is_some()
    });
    assert_eq!(
        rig.client.history("peakbridge/bridge/availability"),
        ["online"]
    );
    assert!(rig.bridge.is_running());
}
