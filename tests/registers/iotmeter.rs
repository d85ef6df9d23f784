//! "IoTMeter - Modbus TCP" of 8.1.2021, and the two servers in the vendor's firmware.

use peakbridge::simulator::{Handle, IotMeter, IotMeter502, Server};

use crate::map::Map;
use crate::sheet::{Sheet, assert_values};
use crate::{assert_healthy, is_unusual, patient, read, wire};

/// One period block: import, export and their peaks by phase, and the voltage peak.
const BLOCK: &str = "03E9 03EA 9C40 0065 0066 0067 0BB9 0BBA C350 07D1 07D2 07D3 00F1";
/// The block's energies as counts: import L1 to L3, export L1 to L3, then the two sums.
/// 1001, 1002, 40000; 101, 102, 103; 42003, 306.
const TENTHS_OF_WH: [&str; 8] = [
    "0.1001", "0.1002", "4", "0.0101", "0.0102", "0.0103", "4.2003", "0.0306",
];
const WH: [&str; 8] = [
    "1.001", "1.002", "40", "0.101", "0.102", "0.103", "42.003", "0.306",
];
const TENS_OF_WH: [&str; 8] = [
    "10.01", "10.02", "400", "1.01", "1.02", "1.03", "420.03", "3.06",
];

/// Each block's first address in the manual, and its energies in kWh.
const PERIODS: [(&str, u16, [&str; 8]); 9] = [
    ("last_10s", 2001, TENTHS_OF_WH),
    ("this_10s", 2201, TENTHS_OF_WH),
    ("last_minute", 2301, TENTHS_OF_WH),
    ("this_minute", 2501, TENTHS_OF_WH),
    ("last_hour", 2601, WH),
    ("this_hour", 2801, WH),
    ("yesterday", 2901, TENS_OF_WH),
    ("today", 3101, TENS_OF_WH),
    ("user", 3201, TENS_OF_WH),
];

const METER: &str = "
    1003 00E6 00E7 00E5 = voltage_l1 230 V, voltage_l2 231 V, voltage_l3 229 V
    1006 FF38 0BB8 FFFF = power_l1 -200 W, power_l2 3000 W, power_l3 -1 W
    1009 00E6 0D89 0002 = apparent_power_l1 230 VA, apparent_power_l2 3465 VA, apparent_power_l3 2 VA
    1015 0057 0056 0064 = power_factor_l1 0.87, power_factor_l2 0.86, power_factor_l3 1
    1018 005B = power_factor_total 0.91
    1019 FEE8 FFFF 0000 0001
    4000 E240 0001 = energy_import_l1 1234.56 kWh
    4002 0001 0000 = energy_import_l2 0.01 kWh
    4004 0000 8000 = energy_import_l3 21474836.48 kWh
    = energy_import_total 21476071.05 kWh
    4006 0064 0000 = energy_export_l1 1 kWh
    4008 00C8 0000 = energy_export_l2 2 kWh
    4010 0000 0001 = energy_export_l3 655.36 kWh
    = energy_export_total 658.36 kWh
";

const SETTINGS: &str = "
    1001 0000 03E8 = auto_update OFF, firmware_version 1000
    1003 0001 0019 = charging_enabled ON, breaker_current 25 A
";

/// The firmware has every period block `shift` registers above the manual's address.
fn documented(shift: u16, last_setting: u16) -> Map {
    let map = Map::default()
        .holding(&[1000..=1011, 1015..=1022, 4000..=4011])
        .with(1, "holding", &[1001..=last_setting]);
    PERIODS.iter().fold(map, |map, (_, first, _)| {
        let first = first + shift;
        map.holding(&[first..=first + 12, first + 19..=first + 20])
    })
}

fn documented_in_firmware() -> Map {
    documented(1, 1004).holding(&[200..=200])
}

/// The sum registers are the points `energy_*_SUMS_*`.
fn sheet(shift: u16, sums: &str) -> Sheet {
    let mut sheet = Sheet::default().holding(100, METER).holding(101, SETTINGS);
    for (period, first, [i1, i2, i3, e1, e2, e3, import, export]) in PERIODS {
        let (first, p) = (first + shift, period);
        let rows = format!(
            "{first} {BLOCK}
             = energy_import_l1_{p} {i1} kWh, energy_import_l2_{p} {i2} kWh, energy_import_l3_{p} {i3} kWh
             = energy_export_l1_{p} {e1} kWh, energy_export_l2_{p} {e2} kWh, energy_export_l3_{p} {e3} kWh
             = energy_import_total_{p} {import} kWh, energy_export_total_{p} {export} kWh
             = power_import_l1_peak_{p} 3001 W, power_import_l2_peak_{p} 3002 W
             = power_import_l3_peak_{p} 50000 W, power_export_l1_peak_{p} 2001 W
             = power_export_l2_peak_{p} 2002 W, power_export_l3_peak_{p} 2003 W
             = voltage_peak_{p} 241 V
             {} 03E9 0065 = energy_import_{sums}_{p} {i1} kWh, energy_export_{sums}_{p} {e1} kWh",
            first + 19
        );
        sheet = sheet.holding(100, &rows);
    }
    sheet
}

fn firmware() -> Sheet {
    let rows = "
        200 0001 = digital_input_1 ON
        1000 FF9C 05DC 0001 = current_l1 -1 A, current_l2 15 A, current_l3 0.01 A
        = power_total 2799 W, apparent_power_total 3697 VA
        = power_sum -2800 W, apparent_power_sum 655360 VA";
    sheet(1, "sum").holding(100, rows)
}

/// The current of L3 is the manual's own example: -1500 is -1.5 A.
fn manual() -> Sheet {
    let meter = "
        1000 03E8 3A98 FA24 = current_l1 1 A, current_l2 15 A, current_l3 -1.5 A
        = power_total -2800 W, apparent_power_total 655360 VA";
    let settings = "
        1005 0010 0002 0003 = evse_current 16 A, time_zone 2, evse_count 3
        1008 0001 0000 0001 = balancing ON, charge_on_tariff_signal OFF, test_firmware ON
        1011 D431 = device_id 54321";
    sheet(0, "total").holding(100, meter).holding(101, settings)
}

fn requested(meter: IotMeter, profile: &str) -> Map {
    let meter = Handle::frozen(meter.with_idle_close(None));
    let server = Server::builder().gateway(&meter).tcp(0).unwrap();
    assert_healthy(&read(&patient("tcp", server.address()), profile, ""));
    Map::requested(&server.requests(), 100, 12)
}

#[test]
fn every_register_of_the_manual_is_mapped() {
    Map::readable("iotmeter-manual").assert_is(&documented(0, 1011));
    let written = Map::default().holding(&[3201..=3213, 3220..=3221]).with(
        1,
        "holding",
        &[1000..=1001, 1003..=1010],
    );
    Map::writable("iotmeter-manual").assert_is(&written);
}

#[test]
fn every_register_of_the_firmware_is_mapped() {
    Map::readable("iotmeter").assert_is(&documented_in_firmware());
    let written = Map::default().holding(&[3202..=3214, 3221..=3222]).with(
        1,
        "holding",
        &[1000..=1001, 1003..=1004],
    );
    Map::writable("iotmeter").assert_is(&written);
}

#[test]
fn exactly_the_manuals_registers_are_read_twelve_at_a_time() {
    requested(IotMeter::manual(), "iotmeter-manual").assert_is(&documented(0, 1011));
}

#[test]
fn exactly_the_firmwares_registers_are_read_twelve_at_a_time() {
    let meter = IotMeter::firmware().with_all_blocks();
    requested(meter, "iotmeter").assert_is(&documented_in_firmware());
}

#[test]
fn every_point_of_the_manual_decodes_from_literal_words() {
    manual().assert_decodes("iotmeter-manual");
}

#[test]
fn every_point_of_the_firmware_decodes_from_literal_words() {
    firmware().assert_decodes("iotmeter");
}

#[test]
fn a_board_with_only_what_the_firmware_reads_gives_power_and_energy() {
    let zeros = |count| "0000 ".repeat(count);
    let rows = format!(
        "1000 0000 0000 0000 00E6 00E6 00E6 0001 0002 0003 0001 0002 0003 = power_total 6 W
         1015 {0}\n2502 {1}\n2802 {1}\n4000 {2}
         2902 0064 {3} = energy_import_total_yesterday 1 kWh
         3102 00C8 {4} = energy_import_total_today 2 kWh, voltage_peak_today null V",
        zeros(3),
        zeros(6),
        zeros(12),
        zeros(5),
        zeros(11),
    );
    let sheet = Sheet::default().holding(100, &rows).holding(101, SETTINGS);
    let output = sheet.read("iotmeter");
    assert_healthy(&output);
    sheet.assert_in(&output);
}

#[test]
fn anything_but_one_disables_charging() {
    for word in ["0000", "0002"] {
        let row = format!("1003 {word} = charging_enabled OFF");
        firmware().holding(101, &row).assert_decodes("iotmeter");
    }
}

#[test]
fn a_chargers_largest_cable_limit_is_not_taken_for_a_voltage() {
    let output = firmware()
        .holding(100, "1000 0000\n1003 0050\n1006 0001\n1009 0000")
        .read("iotmeter");
    assert!(is_unusual(&output, "voltage_l1"), "{}", output.stderr);
}

#[test]
fn literal_frames_reach_the_meter_at_unit_100_and_the_settings_at_101() {
    let frames = [
        (
            "0000 0006 64 03 03E8 000C",
            "0000 001B 64 03 18 03E8 FE0C 0000 00E6 00E7 00E5 08FC FB7D 0000 08FC 0483 0000",
        ),
        ("0000 0006 65 03 03EB 0002", "0000 0007 65 03 04 0001 0020"),
    ];
    let both = "power_l2 -1155 W, charging_enabled ON, breaker_current 32 A";
    for (profile, own) in [
        (
            "iotmeter",
            "current_l1 10 A, current_l2 -5 A, power_total 1145 W",
        ),
        ("iotmeter-manual", "current_l1 1 A, current_l2 -0.5 A"),
    ] {
        assert_values(&wire::tcp(profile, "", &frames), &format!("{both}, {own}"));
    }
}

const PORT_502: &str = "
    0 0906 0000 0906 0000 08F2 0000 = voltage_l1 231 V, voltage_l2 231 V, voltage_l3 229 V
    11 0670 = model_code 1648
    12 2710 0000 EC78 FFFF 1170 0001 = current_l1 10 A, current_l2 -5 A, current_l3 70 A
    18 59D8 0000 D2E2 FFFF 7100 0002 = power_l1 2300 W, power_l2 -1155 W, power_l3 16000 W
    40 9DBA 0002 = power_total 17145 W
    51 01F4 = frequency 50 Hz
    52 E240 0001 = energy_import_total 12345.6 kWh
    64 0001 0000 E23F 0000 0000 0001 = energy_import_l1 0.1 kWh, energy_import_l2 5791.9 kWh
    = energy_import_l3 6553.6 kWh
    78 3039 0000 = energy_export_total 1234.5 kWh
    770 101E = hardware_code 4126
    772 0221 = firmware_code 545
    4098 0004 = phase_configuration 4
    20480 496F 746D 6574 6572 3031 3233 3435 = serial_number Iotmeter012345
    40960 0007 = application_code 7
    41216 0001 = lock_selector 1
";

#[test]
fn exactly_the_registers_of_port_502_are_mapped_and_read() {
    let documented = Map::default()
        .holding(&[0..=5, 11..=23, 40..=41, 51..=53, 64..=69, 78..=79])
        .holding(&[770..=770, 772..=772, 4098..=4098, 20480..=20486])
        .holding(&[40960..=40960, 41216..=41216]);
    Map::readable("iotmeter-502").assert_is(&documented);
    Map::writable("iotmeter-502").assert_is(&Map::default());
    let meter = Handle::frozen(IotMeter502::new());
    let server = Server::builder().unit(1, &meter).tcp(0).unwrap();
    assert_healthy(&read(&patient("tcp", server.address()), "iotmeter-502", ""));
    Map::requested(&server.requests(), 1, 125).assert_is(&documented);
}

#[test]
fn every_point_of_port_502_decodes_from_literal_words() {
    Sheet::default()
        .holding(1, PORT_502)
        .assert_decodes("iotmeter-502");
}

#[test]
fn port_502_is_known_by_its_model_code_and_serial_number() {
    let stranger = Sheet::default().holding(1, PORT_502).holding(1, "11 0671");
    assert!(is_unusual(&stranger.read("iotmeter-502"), "model_code"));
    let same_code = Sheet::default()
        .holding(1, PORT_502)
        .holding(1, "20480 4258 3132");
    assert!(is_unusual(&same_code.read("iotmeter-502"), "serial_number"));
}

#[test]
fn a_literal_frame_of_port_502_gives_an_export() {
    let frames = [("0000 0006 01 03 0028 0002", "0000 0007 01 03 04 7960 FFFE")];
    assert_values(
        &wire::tcp("iotmeter-502", "", &frames),
        "power_total -10000 W",
    );
}

#[test]
fn a_scan_tells_the_firmware_from_the_manual() {
    firmware().assert_scanned_as("iotmeter");
    manual().assert_scanned_as("iotmeter-manual");
}

#[test]
fn a_scan_names_an_idle_meter_that_reads_like_a_charger() {
    let rows = "1000 0001 0000 0002 00E6 00E6 00E6 0001 0000 0000 0002 0000 0005";
    firmware().holding(100, rows).assert_scanned_as("iotmeter");
}

#[test]
fn a_scan_names_port_502() {
    Sheet::default()
        .holding(1, PORT_502)
        .assert_scanned_as("iotmeter-502");
}
