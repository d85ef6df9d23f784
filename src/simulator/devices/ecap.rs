//! The TELE eCap power meter, after version 1.5 of its register description.

use std::time::Duration;

use crate::simulator::load::{DEFAULT_POWER_W, FREQUENCY_HZ, Load, hours};
use crate::simulator::model::Model;
use crate::simulator::pdu::{ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, Reply, Request};
use crate::simulator::registers::{Format::F32, Registers};

const DIGITAL_INPUT: u16 = 64;
const OUTPUT_1: u16 = 66;
const OUTPUT_2: u16 = 67;
/// Active, apparent and reactive, each as L1, L2, L3 and total. The powers have the same layout.
const ENERGIES: u16 = 96;
const POWERS: u16 = 32;
const ENERGY_RESET: u16 = 120;
const LATCH: u16 = 320;
const PEAKS: u16 = 322;
const ZERO_ADJUSTMENT: u16 = 3232;
const CT_FACTORS: [u16; 3] = [3238, 3240, 3242];
/// A setting is written this far above where it is read.
const WRITE_OFFSET: u16 = 3200;
const RESTART: u16 = 16000;
const RESTART_KEY: u16 = 0xADEE;
const LATCH_TIME: Duration = Duration::from_millis(7);

/// The live values that have a peak, in the order of the peak block.
const PEAK_SOURCES: [u16; 21] = [
    0, 2, 4, 6, 8, 10, 12, 14, 16, 32, 34, 36, 38, 40, 42, 44, 46, 48, 50, 52, 54,
];

/// Wired without current transformers, so any CT factor but 1 multiplies the readings.
#[derive(Clone, Debug)]
pub struct Ecap {
    registers: Registers,
    power_w: f64,
    has_peaks: bool,
    running_peaks: [f64; 21],
    /// The peaks of a period that has ended, and when they become readable.
    latching: Option<(Duration, [f64; 21])>,
    /// Settings on their way to their read address: when, where and what.
    storing: Vec<(Duration, u16, u16)>,
    applied_ct_factors: [f64; 3],
    setting_delay: Duration,
    restart_time: Duration,
    now: Duration,
    ready_at: Duration,
    restarts: usize,
}

impl Default for Ecap {
    fn default() -> Self {
        Self::new()
    }
}

impl Ecap {
    pub fn new() -> Self {
        let mut ecap = Self::old_firmware();
        ecap.has_peaks = true;
        ecap.registers.set(9606, 0x0105);
        // A past period somewhat above the present one, so that peaks differ from live values.
        ecap.show_peaks(ecap.running_peaks.map(|value| value * 1.03125));
        for channel in 0..9 {
            ecap.registers.set(384 + channel, 210 + 35 * channel);
            let fundamental = 417 + 51 * channel;
            ecap.registers.set(fundamental, 10_000);
            for order in 1..20 {
                ecap.registers
                    .set(fundamental + order, 10 * (20 - order) + channel);
            }
        }
        ecap
    }

    /// Firmware 1.2, which has neither peaks nor harmonics.
    pub fn old_firmware() -> Self {
        let mut registers = Registers::default();
        registers.set(DIGITAL_INPUT, 1);
        registers.set_all(OUTPUT_1, &[0, 0]);
        let energies = [
            [2000.0, 1750.0, 1250.0],
            [2100.0, 1900.0, 1400.0],
            [580.0, 740.0, 670.0],
        ];
        for (kind, phases) in (0..).zip(energies) {
            for (phase, energy) in (0..).zip(phases) {
                registers.set_number(ENERGIES + 8 * kind + 2 * phase, F32, energy);
            }
        }
        registers.set(ENERGY_RESET, 0);
        registers.set(ZERO_ADJUSTMENT, 3);
        for address in CT_FACTORS {
            registers.set_number(address, F32, 1.0);
        }
        // Version and id of the hardware, software, configuration, firmware and bootloader.
        let versions = [
            0x0200, 0xA001, 0x0104, 0xA002, 0x0101, 0xA003, 0x0102, 0xA004, 0x0100, 0xA005,
        ];
        registers.set_all(9600, &versions);
        registers.set_all(9612, &[0xCDEF, 0x89AB, 0x4567, 0x0123]);
        registers.set(RESTART, 0);
        registers.set_text(32320, b"G4SR480V5A02CAA\0\0\0");

        let mut ecap = Self {
            registers,
            power_w: DEFAULT_POWER_W,
            has_peaks: false,
            running_peaks: [0.0; 21],
            latching: None,
            storing: Vec::new(),
            applied_ct_factors: [1.0; 3],
            setting_delay: Duration::from_millis(300),
            restart_time: Duration::ZERO,
            now: Duration::ZERO,
            ready_at: Duration::ZERO,
            restarts: 0,
        };
        ecap.reset_energies(0);
        ecap.measure();
        ecap
    }

    /// How long a written setting takes to read back; 300 ms by default.
    pub fn with_setting_delay(mut self, delay: Duration) -> Self {
        self.setting_delay = delay;
        self
    }

    /// How long the device is silent after a restart; no time by default.
    pub fn with_restart_time(mut self, time: Duration) -> Self {
        self.restart_time = time;
        self
    }

    pub fn restarts(&self) -> usize {
        self.restarts
    }

    pub fn outputs(&self) -> [bool; 2] {
        [OUTPUT_1, OUTPUT_2].map(|address| self.registers.word(address) != 0)
    }

    /// The factors in use, which follow the stored ones only at a restart.
    pub fn applied_ct_factors(&self) -> [f64; 3] {
        self.applied_ct_factors
    }

    fn load(&self) -> Load {
        Load::new(self.power_w).scaled(1.0, self.applied_ct_factors)
    }

    fn measure(&mut self) {
        let load = self.load();
        let mut set = |address, value| self.registers.set_number(address, F32, value);
        for (i, phase) in load.numbered() {
            set(2 * i, phase.voltage_v);
            set(6 + 2 * i, phase.current_a());
            set(12 + 2 * i, load.line_voltage_v(i));
            set(56 + 2 * i, phase.power_factor);
        }
        set(18, FREQUENCY_HZ);
        set(62, load.power_factor().unwrap_or(1.0));
        for (offset, power) in powers(&load) {
            set(POWERS + offset, power);
        }
        for (peak, source) in self.running_peaks.iter_mut().zip(PEAK_SOURCES) {
            let value = self.registers.number(source, F32);
            if value.abs() > peak.abs() {
                *peak = value;
            }
        }
    }

    fn show_peaks(&mut self, peaks: [f64; 21]) {
        for (i, peak) in (0..).zip(peaks) {
            self.registers.set_number(PEAKS + 2 * i, F32, peak);
        }
    }

    /// Whether the value is acceptable, or `None` if the address cannot be written.
    fn accepts(&self, address: u16, word: u16) -> Option<bool> {
        match address {
            OUTPUT_1 | OUTPUT_2 => Some(word <= 1),
            ENERGY_RESET => Some(word <= 0x01FF),
            LATCH if self.has_peaks => Some(word == 1),
            6432 => Some(word <= 3),
            6438..=6443 | RESTART => Some(true),
            _ => None,
        }
    }

    fn write(&mut self, request: &Request) -> Reply {
        for (address, word) in request.writes() {
            match self.accepts(address, word) {
                None => return ILLEGAL_ADDRESS,
                Some(false) => return ILLEGAL_VALUE,
                Some(true) => {}
            }
        }
        for (address, word) in request.writes() {
            match address {
                OUTPUT_1 | OUTPUT_2 => self.registers.set(address, word),
                ENERGY_RESET => self.reset_energies(word),
                LATCH => self.latch(),
                RESTART if word == RESTART_KEY => self.restart(),
                RESTART => {}
                _ => {
                    self.storing
                        .push((self.now + self.setting_delay, address - WRITE_OFFSET, word))
                }
            }
        }
        self.finish_storing();
        Reply::Written
    }

    fn reset_energies(&mut self, mask: u16) {
        for kind in 0..3 {
            let first = ENERGIES + 8 * kind;
            let mut total = 0.0;
            for phase in 0..3 {
                if mask & 1 << (3 * kind + phase) != 0 {
                    self.registers.set_number(first + 2 * phase, F32, 0.0);
                }
                total += self.registers.number(first + 2 * phase, F32);
            }
            self.registers.set_number(first + 6, F32, total);
        }
    }

    fn latch(&mut self) {
        let present = PEAK_SOURCES.map(|source| self.registers.number(source, F32));
        let ended = std::mem::replace(&mut self.running_peaks, present);
        self.latching = Some((self.now + LATCH_TIME, ended));
    }

    fn finish_storing(&mut self) {
        let due = self.storing.partition_point(|&(at, ..)| at <= self.now);
        if due == 0 {
            return;
        }
        for (_, address, word) in self.storing.drain(..due) {
            self.registers.set(address, word);
        }
        for address in CT_FACTORS {
            let factor = self.registers.number(address, F32);
            let factor = if factor > 0.0 { factor.min(500.0) } else { 1.0 };
            self.registers.set_number(address, F32, factor);
        }
    }

    fn restart(&mut self) {
        // This is why a master has to wait for the read-back first.
        self.storing.clear();
        self.applied_ct_factors = CT_FACTORS.map(|address| self.registers.number(address, F32));
        self.registers.set_all(OUTPUT_1, &[0, 0]);
        self.running_peaks = [0.0; 21];
        self.ready_at = self.now + self.restart_time;
        self.restarts += 1;
        self.measure();
    }
}

/// Each power with its offset in the power block, and so in the energy block.
fn powers(load: &Load) -> impl Iterator<Item = (u16, f64)> {
    let [a, b, c] = load.phases;
    let values = [
        [a.active_w, b.active_w, c.active_w, load.active_w()],
        [
            a.apparent_va(),
            b.apparent_va(),
            c.apparent_va(),
            load.apparent_va(),
        ],
        [
            a.reactive_var(),
            b.reactive_var(),
            c.reactive_var(),
            load.reactive_var(),
        ],
    ];
    (0..).step_by(2).zip(values.into_iter().flatten())
}

impl Model for Ecap {
    fn respond(&mut self, request: &Request) -> Reply {
        match request.function {
            _ if self.now < self.ready_at => Reply::Silence,
            3 | 6 | 16 if !request.has_legal_count() => ILLEGAL_VALUE,
            3 => self
                .registers
                .read(request.address, request.count)
                .map_or(ILLEGAL_ADDRESS, Reply::Words),
            6 | 16 => self.write(request),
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
        self.power_w = watts;
        self.measure();
    }

    fn advance(&mut self, elapsed: Duration) {
        self.now += elapsed;
        for (offset, power) in powers(&self.load()) {
            self.registers
                .count(ENERGIES + offset, F32, power / 1000.0 * hours(elapsed));
        }
        if let Some((_, peaks)) = self.latching.take_if(|(at, _)| *at <= self.now) {
            self.show_peaks(peaks);
        }
        self.finish_storing();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn float(ecap: &Ecap, address: u16) -> f64 {
        ecap.registers.number(address, F32)
    }

    #[test]
    fn a_ct_factor_reads_back_after_a_delay_and_applies_at_the_restart() {
        let mut ecap = Ecap::new();
        ecap.respond(&Request::write(1, 66, &[1, 1]));
        ecap.respond(&Request::write(1, 6438, &[0x0000, 0x41A0]));
        assert_eq!(float(&ecap, 3238), 1.0);
        ecap.advance(Duration::from_millis(300));
        assert_eq!((float(&ecap, 3238), float(&ecap, 32)), (20.0, 2400.0));
        assert_eq!(ecap.outputs(), [true, true]);

        ecap.respond(&Request::write(1, 16000, &[0xADEE]));
        assert_eq!(float(&ecap, 32), 48_000.0);
        assert_eq!(ecap.outputs(), [false, false]);
    }

    #[test]
    fn the_peak_of_largest_magnitude_appears_seven_milliseconds_after_the_latch() {
        let mut ecap = Ecap::new();
        ecap.set_power(-9000.0);
        ecap.set_power(100.0);
        ecap.respond(&Request::write(1, 320, &[1]));
        assert_eq!(float(&ecap, 346), 6187.5);
        ecap.advance(Duration::from_millis(7));
        assert_eq!(float(&ecap, 346), -9000.0);
    }

    #[test]
    fn resetting_two_phases_leaves_the_third_in_the_total() {
        let mut ecap = Ecap::new();
        ecap.advance(Duration::from_secs(3600));
        assert_eq!(float(&ecap, 102), 5006.0);
        ecap.respond(&Request::write(1, 120, &[0b11]));
        assert_eq!(float(&ecap, 102), 1251.5);
    }

    #[test]
    fn gaps_and_blocks_that_the_firmware_lacks_are_refused() {
        assert_eq!(
            Ecap::new().respond(&Request::read(1, 64, 3)),
            Reply::Exception(2)
        );
        assert_eq!(
            Ecap::old_firmware().respond(&Request::read(1, 322, 2)),
            Reply::Exception(2)
        );
    }
}
