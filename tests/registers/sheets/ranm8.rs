//! "Revalco RANM8 registers", firmware 433e and 413e. Every word has its low byte first.

use super::Sheet;

/// With VTF 2, CTF 20 and PSQT 40, one count is:
///
/// | | voltage (4A) | current (4B) | power (5A) |
/// |---|---|---|---|
/// | L1 | 512 / 1024 * 2 / 10 = 0.1 V | 256 / 1024 * 20 / 1000 = 5 mA | 1024 / 2^20 * 40 / 10 = 1/256 W |
/// | L2 | 0.2 V | 10 mA | 1/128 W |
/// | L3 | 0.05 V | 2.5 mA | 1/64 W |
const INPUT: &str = r#"
    0x0080 0002 0001 0004 = voltage_scale_l1 512, current_scale_l1 256, power_scale_l1 1024
    0x0083 0004 0002 0008 = voltage_scale_l2 1024, current_scale_l2 512, power_scale_l2 2048
    0x0086 0001 8000 0010 = voltage_scale_l3 256, current_scale_l3 128, power_scale_l3 4096
    0x0089 5000 2800 = power_scale_total 80, power_transform_factor 40
    0x0090 4142 3132 3334 3536 = serial_number AB123456
    0x00A0 5241 4E4D 3820 2020 2020 2020 = model RANM8
    0x00B0 3433 3365 = firmware_version "433e"

    0x0100 8813 = frequency 50 Hz
    0x0101 FD08 6009 FFFF FFFF = voltage_l1 230.1 V, voltage_l1_peak 240 V
    0x0105 D007 B90B FFFF FFFF = current_l1 10 A, current_l1_peak 15.005 A
    0x0109 0016 0800 = power_l1 2070 W
    0x010B 00FD 0800 = apparent_power_l1 2301 VA
    0x010D 80EB 0300 = reactive_power_l1 1003.5 var
    0x010F 5A04 = power_factor_l1 0.9, power_flags_l1 4
    0x0110 970F = voltage_l1_l2 399.1 V
    0x0200 8913 = frequency_l2 50.01 Hz
    0x0201 8404 B504 FFFF FFFF = voltage_l2 231.2 V, voltage_l2_peak 241 V
    0x0205 F401 5802 FFFF FFFF = current_l2 5 A, current_l2_peak 6 A
    0x0209 000C FEFF = power_l2 -1000 W
    0x020B 0042 0200 = apparent_power_l2 1156 VA
    0x020D 00DE FEFF = reactive_power_l2 -580 var
    0x020F 5703 = power_factor_l2 0.87, power_flags_l2 3
    0x0210 D107 = voltage_l2_l3 400.2 V
    0x0300 8713 = frequency_l3 49.99 Hz
    0x0301 EA11 E812 FFFF FFFF = voltage_l3 229.3 V, voltage_l3_peak 242 V
    0x0305 2003 409C FFFF FFFF = current_l3 2 A, current_l3_peak 100 A
    0x0309 0064 0000 = power_l3 400 W
    0x030B C072 0000 = apparent_power_l3 459 VA
    0x030D 4038 0000 = reactive_power_l3 225 var
    0x030F FF80 = power_factor_l3 null, power_flags_l3 128
    0x0310 5A1F = voltage_l3_l1 401.3 V

    0x0400 6D39 0000 = power_total 1470.1 W
    0x0402 ABE6 FFFF = reactive_power_total -648.5 var
    0x0404 A086 0100 = apparent_power_total 10000 VA
    0x0406 6440 = power_factor_total 1, power_flags_total 64
    0x0407 8A13 FFFF = frequency_total 50.02 Hz
    0x0409 4E61 BC00 0200 = energy_import_total 2123456.78 kWh
    0x040C FFE0 F505 6400 = energy_export_total 100999999.99 kWh
    0x040F 0000 0100 0000 = reactive_energy_import_total 655.36 kvarh
    0x0412 0100 0000 0000 = reactive_energy_export_total 0.01 kvarh
    0x0415 E903 0000 0000 = energy_import_total_tariff_1 10.01 kWh
    0x0418 EA03 0000 0000 = energy_export_total_tariff_1 10.02 kWh
    0x041B EB03 0000 0000 = reactive_energy_import_total_tariff_1 10.03 kvarh
    0x041E EC03 0000 0000 = reactive_energy_export_total_tariff_1 10.04 kvarh
    0x0421 D107 0000 0000 = energy_import_total_tariff_2 20.01 kWh
    0x0424 D207 0000 0000 = energy_export_total_tariff_2 20.02 kWh
    0x0427 D307 0000 0000 = reactive_energy_import_total_tariff_2 20.03 kvarh
    0x042A D407 0000 0000 = reactive_energy_export_total_tariff_2 20.04 kvarh
    0x042D B90B 0000 0000 = energy_import_total_tariff_3 30.01 kWh
    0x0430 BA0B 0000 0000 = energy_export_total_tariff_3 30.02 kWh
    0x0433 BB0B 0000 0000 = reactive_energy_import_total_tariff_3 30.03 kvarh
    0x0436 BC0B 0000 0000 = reactive_energy_export_total_tariff_3 30.04 kvarh
    0x0439 A10F 0000 0000 = energy_import_total_tariff_4 40.01 kWh
    0x043C A20F 0000 0000 = energy_export_total_tariff_4 40.02 kWh
    0x043F A30F 0000 0000 = reactive_energy_import_total_tariff_4 40.03 kvarh
    0x0442 A40F 0000 0000 = reactive_energy_export_total_tariff_4 40.04 kvarh
    0x0445 E803 0000 0100 = input_counter_1_raw 100001000, input_counter_1 250002500
    0x0448 D204 0000 0000 = input_counter_2_raw 1234, input_counter_2 12.34
    0x044B 7011 0100 FFFF = energy_total_max_period 700 kWh
    0x044E BE00 0000 0100 = reactive_energy_total_max_period 1.9 kvarh
    0x0451 6600 0000 0200 = energy_total_last_period 1.02 kWh
    0x0454 3400 0000 0300 = reactive_energy_total_last_period 0.52 kvarh
    0x0500 1500 5400 = thd_voltage_l1 2.1 %, thd_current_l1 8.4 %
    0x0502 1600 5F00 = thd_voltage_l2 2.2 %, thd_current_l2 9.5 %
    0x0504 1700 2404 = thd_voltage_l3 2.3 %, thd_current_l3 106 %
"#;

const HOLDING: &str = r#"
    0x0000 0191 = config_word 37121, energy_record_pointer 145
    0x0001 0200 = digital_input_mode sync_input_4
    0x0002 8000 = digital_output_1 OFF, digital_output_2 ON
    = digital_output_1_mode off, digital_output_2_mode on
    0x0003 0500 = digital_output_1_alarm_delay 5 s, digital_output_1_alarm_direction over
    0x0004 8F00 = digital_output_2_alarm_delay 15 s, digital_output_2_alarm_direction under
    0x0005 2100 = io_status_word 33
    0x0006 4000 = command_status_word 64
    0x0010 0200 1400 = vt_factor 2, ct_factor 20
    0x0012 FA00 0100 = input_counter_1_factor 2.5, input_counter_2_factor 0.01
    0x0014 2C01 9001 = digital_output_1_threshold_raw 300, digital_output_2_threshold_raw 400
"#;

/// What a threshold register can mean (2D), with its unit.
const THRESHOLDS: [(&str, &str); 7] = [
    ("pulse_weight", ""),
    ("threshold_power", "W"),
    ("threshold_reactive_power", "var"),
    ("threshold_current", "A"),
    ("threshold_voltage", "V"),
    ("threshold_frequency", "Hz"),
    ("threshold_power_factor", ""),
];

/// Every harmonic holds its own address, in tenths of a percent.
pub fn sheet() -> Sheet {
    let mut sheet = Sheet::default().input(1, INPUT).holding(1, HOLDING);
    for (name, first) in [
        ("voltage_l1", 0x120_u16),
        ("current_l1", 0x150),
        ("voltage_l2", 0x220),
        ("current_l2", 0x250),
        ("voltage_l3", 0x320),
        ("current_l3", 0x350),
    ] {
        for (order, at) in (1..=32).zip(first..) {
            let (word, whole, rest) = (at.swap_bytes(), at / 10, at % 10);
            let row = format!("{at} {word:X} = harmonic_{name}_{order} {whole}.{rest} %");
            sheet = sheet.input(1, &row);
        }
    }
    for (name, unit) in THRESHOLDS {
        for output in [1, 2] {
            sheet = sheet.holding(1, &format!("= digital_output_{output}_{name} null {unit}"));
        }
    }
    sheet
}
