//! The EVSE DIN and Wallbox, as evcc, openWB, evse-scripts and esphome-evse-wallbox use them.

use super::Sheet;

const WORDS: &str = "
    1000 0010 000D 0003 = set_current 16 A, pilot_current 13 A, vehicle_state charging
    1003 0020 0000 0012 0002 = cable_limit 32 A, command_word 0, firmware_version 18, pilot_state pwm
    1007 0000 001E 003C = error_countdown 30, self_test_countdown 60
    2000 0019 0001 0005 = boot_current 25 A, modbus_address 1, minimum_current 5 A
    2003 0002 0001 0000 = analog_input_mode 2, save_button_current ON, config_word 0
    2006 0003 0014 0004 0007 = current_sharing 3, cable_limit_setting 20 A, reserved_2008 4
    = bootloader_version 7
    2010 0006 000A = button_current_1 6 A, button_current_2 10 A
    2012 0010 0019 = button_current_3 16 A, button_current_4 25 A
    2014 0020 0030 = button_current_5 32 A, button_current_6 48 A
    2016 003F 0050 = button_current_7 63 A, button_current_8 80 A
";

pub const STATUS_BITS: [(u16, &str); 6] = [
    (0x01, "relay_closed"),
    (0x02, "diode_fault"),
    (0x04, "ventilation_fault"),
    (0x08, "recovery_delay"),
    (0x10, "rcd_test_running"),
    (0x20, "rcd_fault"),
];

pub const CONFIG_BITS: [(u16, &str); 12] = [
    (0x0001, "button_changes_current"),
    (0x0002, "button_stops_charging"),
    (0x0004, "led_steady"),
    (0x0008, "allow_ventilated_charging"),
    (0x0010, "rcd_feedback"),
    (0x0020, "rcd_auto_clear"),
    (0x0040, "input_pull_up"),
    (0x0080, "hundredths_of_ampere"),
    (0x0200, "pilot_recovery_delay"),
    (0x2000, "disable_after_charge"),
    (0x4000, "disabled"),
    (0x8000, "bootloader_mode"),
];

pub fn sheet() -> Sheet {
    let bits = STATUS_BITS.iter().chain(&CONFIG_BITS);
    bits.fold(Sheet::default().holding(1, WORDS), |sheet, (_, name)| {
        sheet.holding(1, &format!("= {name} OFF"))
    })
}
