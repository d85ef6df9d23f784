//! The read-only server on port 502 that IoTMeter firmware has run since 2024.

use std::time::Duration;

use crate::simulator::load::{DEFAULT_POWER_W, FREQUENCY_HZ, Load, hours};
use crate::simulator::model::Model;
use crate::simulator::pdu::{ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, Reply, Request};
use crate::simulator::registers::Format::{U16, U32};
use crate::simulator::registers::Registers;

const IMPORT: u16 = 52;
const PHASE_IMPORTS: u16 = 64;
const EXPORT: u16 = 78;

#[derive(Clone, Debug)]
pub struct IotMeter502 {
    registers: Registers,
    load: Load,
}

impl Default for IotMeter502 {
    fn default() -> Self {
        Self::new()
    }
}

impl IotMeter502 {
    pub fn new() -> Self {
        let mut registers = Registers::default();
        registers.set(11, 1648);
        registers.set_number(51, U16, FREQUENCY_HZ * 10.0);
        registers.set_number(IMPORT, U32, 75_000.0);
        for (i, tenths_kwh) in (0..).zip([30_000.0, 26_250.0, 18_750.0]) {
            registers.set_number(PHASE_IMPORTS + 2 * i, U32, tenths_kwh);
        }
        registers.set_number(EXPORT, U32, 12_345.0);
        // Identification: constants, but for the firmware's version at 772.
        for (address, word) in [
            (770, 0x101E),
            (772, 0x101F),
            (4098, 4),
            (40960, 7),
            (41216, 1),
        ] {
            registers.set(address, word);
        }
        registers.set_text(20480, b"Iotmeter012345");

        let mut meter = Self {
            registers,
            load: Load::new(0.0),
        };
        meter.set_power(DEFAULT_POWER_W);
        meter
    }
}

impl Model for IotMeter502 {
    fn respond(&mut self, request: &Request) -> Reply {
        match request.function {
            3 if !request.has_legal_count() => ILLEGAL_VALUE,
            3 => self
                .registers
                .read(request.address, request.count)
                .map_or(ILLEGAL_ADDRESS, Reply::Words),
            _ => ILLEGAL_FUNCTION,
        }
    }

    fn peek(&self, address: u16) -> Option<u16> {
        self.registers.get(address)
    }

    fn poke(&mut self, address: u16, word: u16) {
        self.registers.set(address, word);
    }

    fn set_power(&mut self, watts: f64) {
        self.load = Load::new(watts);
        for (i, phase) in self.load.numbered() {
            self.registers.set_i32(2 * i, phase.voltage_v * 10.0);
            self.registers
                .set_i32(12 + 2 * i, phase.signed_current_a() * 1000.0);
            self.registers.set_i32(18 + 2 * i, phase.active_w * 10.0);
        }
        // The firmware fills the voltage of L1 from L2.
        self.registers
            .set_i32(0, self.load.phases[1].voltage_v * 10.0);
        self.registers.set_i32(40, watts * 10.0);
    }

    fn advance(&mut self, elapsed: Duration) {
        for (i, phase) in self.load.numbered() {
            let tenths_kwh = phase.active_w / 100.0 * hours(elapsed);
            self.registers
                .count(PHASE_IMPORTS + 2 * i, U32, tenths_kwh.max(0.0));
            self.registers.count(IMPORT, U32, tenths_kwh.max(0.0));
            self.registers.count(EXPORT, U32, (-tenths_kwh).max(0.0));
        }
    }
}
