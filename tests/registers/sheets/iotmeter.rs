//! "IoTMeter - Modbus TCP" of 8.1.2021, and the two servers in the vendor's firmware.

use super::Sheet;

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
pub const PERIODS: [(&str, u16, [&str; 8]); 9] = [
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

pub const SETTINGS: &str = "
    1001 0000 03E8 = auto_update OFF, firmware_version 1000
    1003 0001 0019 = charging_enabled ON, breaker_current 25 A
";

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

pub fn firmware() -> Sheet {
    let rows = "
        200 0001 = digital_input_1 ON
        1000 FF9C 05DC 0001 = current_l1 -1 A, current_l2 15 A, current_l3 0.01 A
        = power_total 2799 W, apparent_power_total 3697 VA
        = power_sum -2800 W, apparent_power_sum 655360 VA";
    sheet(1, "sum").holding(100, rows)
}

/// The current of L3 is the manual's own example: -1500 is -1.5 A.
pub fn manual() -> Sheet {
    let meter = "
        1000 03E8 3A98 FA24 = current_l1 1 A, current_l2 15 A, current_l3 -1.5 A
        = power_total -2800 W, apparent_power_total 655360 VA";
    let settings = "
        1005 0010 0002 0003 = evse_current 16 A, time_zone 2, evse_count 3
        1008 0001 0000 0001 = balancing ON, charge_on_tariff_signal OFF, test_firmware ON
        1011 D431 = device_id 54321";
    sheet(0, "total").holding(100, meter).holding(101, settings)
}

pub const PORT_502: &str = "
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
