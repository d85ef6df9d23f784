//! "eCap Modbus Register Description", version 1.5.

use super::Sheet;

pub const HARMONICS: [(&str, u16); 9] = [
    ("voltage_l1", 417),
    ("voltage_l2", 468),
    ("voltage_l3", 519),
    ("current_l1", 570),
    ("current_l2", 621),
    ("current_l3", 672),
    ("voltage_l1_l2", 723),
    ("voltage_l2_l3", 774),
    ("voltage_l3_l1", 825),
];

/// Floats have their low word at the lower address (1.1).
const WORDS: &str = r#"
    0 199A 4366 = voltage_l1 230.1 V
    2 8000 4367 = voltage_l2 231.5 V
    4 4000 4365 = voltage_l3 229.25 V
    6 0000 4120 = current_l1 10 A
    8 0000 40B0 = current_l2 5.5 A
    10 6666 4006 = current_l3 2.1 A
    12 0000 43C8 = voltage_l1_l2 400 V
    14 599A 43C7 = voltage_l2_l3 398.7 V
    16 C000 43C6 = voltage_l3_l1 397.5 V
    18 EB85 4247 = frequency 49.98 Hz
    32 6E66 4501 = power_l1 2070.9 W
    34 0000 C47A = power_l2 -1000 W
    36 0000 43C8 = power_l3 400 W
    38 DCCD 44B7 = power_total 1470.9 W
    40 D000 450F = apparent_power_l1 2301 VA
    42 2800 449F = apparent_power_l2 1273.25 VA
    44 B333 43F0 = apparent_power_l3 481.4 VA
    46 7A66 457D = apparent_power_total 4055.65 VA
    48 C000 447A = reactive_power_l1 1003 var
    50 0000 4445 = reactive_power_l2 788 var
    52 F333 C385 = reactive_power_l3 -267.9 var
    54 6333 44BE = reactive_power_total 1523.1 var
    56 6666 3F66 = power_factor_l1 0.9
    58 3D71 BF4A = power_factor_l2 -0.79
    60 7AE1 3F54 = power_factor_l3 0.83
    62 51EC 3EB8 = power_factor_total 0.36
    96 E6AE 4640 = energy_l1 12345.67 kWh
    98 8000 4348 = energy_l2 200.5 kWh
    100 2000 4396 = energy_l3 300.25 kWh
    102 B9AE 4648 = energy_total 12846.42 kWh
    104 C000 465A = apparent_energy_l1 14000 kVAh
    106 0000 437A = apparent_energy_l2 250 kVAh
    108 0000 43AF = apparent_energy_l3 350 kVAh
    110 2000 4664 = apparent_energy_total 14600 kVAh
    112 0000 4276 = reactive_energy_l1 61.5 kvarh
    114 0000 4278 = reactive_energy_l2 62 kvarh
    116 0000 C27C = reactive_energy_l3 -63 kvarh
    118 0000 4272 = reactive_energy_total 60.5 kvarh
    322 0000 4371 = voltage_l1_peak 241 V
    324 0000 4372 = voltage_l2_peak 242 V
    326 0000 4373 = voltage_l3_peak 243 V
    328 0000 41A8 = current_l1_peak 21 A
    330 0000 41B0 = current_l2_peak 22 A
    332 0000 41B8 = current_l3_peak 23 A
    334 8000 43CD = voltage_l1_l2_peak 411 V
    336 0000 43CE = voltage_l2_l3_peak 412 V
    338 8000 43CE = voltage_l3_l1_peak 413 V
    340 1000 457A = power_l1_peak 4001 W
    342 2000 C57A = power_l2_peak -4002 W
    344 3000 457A = power_l3_peak 4003 W
    346 E400 45DA = power_total_peak 7004.5 W
    348 4800 459C = apparent_power_l1_peak 5001 VA
    350 5000 459C = apparent_power_l2_peak 5002 VA
    352 5800 459C = apparent_power_l3_peak 5003 VA
    354 B000 460C = apparent_power_total_peak 9004 VA
    356 A000 4489 = reactive_power_l1_peak 1101 var
    358 C000 4489 = reactive_power_l2_peak 1102 var
    360 E000 C489 = reactive_power_l3_peak -1103 var
    362 8000 4503 = reactive_power_total_peak 2104 var
    3238 0000 41A0 = ct_factor_l1 20
    3240 CCCD 3E4C = ct_factor_l2 0.2
    3242 0000 3F80 = ct_factor_l3 1
    64 0001 = digital_input_1 ON
    66 0000 0001 = digital_output_1 OFF, digital_output_2 ON
    384 00D2 00DC 00E6 = thd_voltage_l1 2.1 %, thd_voltage_l2 2.2 %, thd_voltage_l3 2.3 %
    387 05FD 07D0 9C40 = thd_current_l1 15.33 %, thd_current_l2 20 %, thd_current_l3 400 %
    390 0001 0002 0003 = thd_voltage_l1_l2 0.01 %, thd_voltage_l2_l3 0.02 %, thd_voltage_l3_l1 0.03 %
    3232 0003 = zero_adjustment both
    9600 0102 00A1 = hardware_version "1.2", hardware_id "00A1"
    9602 0203 00B2 = software_version "2.3", software_id "00B2"
    9604 0304 00C3 = configuration_version "3.4", configuration_id "00C3"
    9606 010A 00D4 = firmware_version "1.10", firmware_id "00D4"
    9608 0506 FFE5 = bootloader_version "5.6", bootloader_id "FFE5"
    9612 CDEF 89AB 4567 0123 = product_id "0123456789ABCDEF"
    32320 4734 5352 3438 3056 3541 3032 4341 4100 5858 = device_name G4SR480V5A02CAA
"#;

/// Every harmonic holds its own address, in hundredths of a percent.
pub fn sheet() -> Sheet {
    let mut sheet = Sheet::default().holding(1, WORDS);
    for (name, first) in HARMONICS {
        for (order, at) in (1..=20).zip(first..) {
            let (whole, rest) = (at / 100, at % 100);
            let row = format!("{at} {at:X} = harmonic_{name}_{order} {whole}.{rest:02} %");
            sheet = sheet.holding(1, &row);
        }
    }
    sheet
}
