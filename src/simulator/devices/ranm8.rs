//! The Revalco RANM8 network analyser, firmware 433e.

use std::time::Duration;

use crate::simulator::load::{DEFAULT_POWER_W, FREQUENCY_HZ, Load, hours};
use crate::simulator::model::Model;
use crate::simulator::pdu::{
    ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, Reply, Request, to_words,
};
use crate::simulator::registers::Format::{Decimal48, U16};
use crate::simulator::registers::Registers;

/// The high byte points at the newest record.
const FLAGS: u16 = 0x00;
const OUTPUT_CONFIG: u16 = 0x02;
const VOLTAGE_FACTOR: u16 = 0x10;
const CURRENT_FACTOR: u16 = 0x11;
/// Voltage, current and power for each phase. Input registers start here; below are the holding ones.
const SCALES: u16 = 0x80;
const TRANSFORMER_PRODUCT: u16 = 0x8A;
/// Active in and out, then reactive in and out: the totals, and the same for four tariffs.
const ENERGIES: u16 = 0x409;
/// Active, then reactive.
const MAXIMUM_PERIOD: u16 = 0x44B;
const LAST_PERIOD: u16 = 0x451;
const RECORDER: u16 = 0x600;
const RECORDS: u16 = 146;
const NO_RECORDS: u16 = 0xFF;
const PERIOD: Duration = Duration::from_secs(15 * 60);
/// 100 A to 5 A.
const INSTALLED_CT_RATIO: u16 = 20;

/// `peek` and `poke` deal in register values; only the wire has the low byte first.
#[derive(Clone, Debug)]
pub struct Ranm8 {
    registers: Registers,
    power_w: f64,
    period_elapsed: Duration,
    /// Active and reactive, in hundredths of a kWh and a kvarh.
    period_energy: [f64; 2],
}

impl Default for Ranm8 {
    fn default() -> Self {
        Self::new()
    }
}

impl Ranm8 {
    pub fn new() -> Self {
        let mut registers = Registers::default();
        registers.set_all(FLAGS, &[0, 0x01, 0x00, 0x05, 0x8A, 0x03, 0x00]);
        registers.set_all(VOLTAGE_FACTOR, &[1, INSTALLED_CT_RATIO, 100, 250, 300, 400]);
        // Powers of two keep round values exact, and no two phases share one.
        registers.set_all(
            SCALES,
            &[512, 128, 2048, 1024, 256, 4096, 256, 64, 1024, 512],
        );
        for (address, text) in [(0x90, "R8123456"), (0xA0, "RANM8-485-5A"), (0xB0, "433e")] {
            registers.set_all(address, &swapped(to_words(text.as_bytes())));
        }
        for phase in 0..3 {
            let base = 0x100 * (phase + 1);
            registers.set_all(base, &[0; 17]);
            for (first, channel) in [(base + 0x20, phase), (base + 0x50, phase + 3)] {
                registers.set(first, 1000);
                for order in 1..32 {
                    registers.set(first + order, 6 * (32 - order) + channel);
                }
            }
        }
        registers.set(0x408, 0);
        // The active import is large enough to need the multiplier word.
        for (kind, total) in (0..).zip([123_456_780.0, 2_345_670.0, 34_567_890.0, 456_780.0]) {
            for (tariff, share) in (0..).zip([1.0, 0.4, 0.3, 0.2, 0.1]) {
                registers.set_number(ENERGIES + 12 * tariff + 3 * kind, Decimal48, total * share);
            }
        }
        // The two pulse counters, then the maximum and the last period.
        for (i, count) in (0..).zip([123_400.0, 56_750.0, 480.0, 190.0, 102.0, 52.0]) {
            registers.set_number(0x445 + 3 * i, Decimal48, count);
        }
        registers.set_all(0x500, &[21, 84, 23, 95, 19, 106]);

        let mut meter = Self {
            registers,
            power_w: DEFAULT_POWER_W,
            period_elapsed: Duration::ZERO,
            period_energy: [0.0; 2],
        };
        meter.measure();
        meter.with_records(3)
    }

    /// Refills the recorder, which wraps after 146 records. The nth, from 0, holds `100 + n`
    /// hundredths of a kWh and `50 + n` of a kvarh. There are three by default.
    pub fn with_records(mut self, count: u16) -> Self {
        self.registers.set(FLAGS, NO_RECORDS << 8 | 0x01);
        self.registers.set_all(RECORDER, &[0; 6 * RECORDS as usize]);
        for n in (0..count).map(f64::from) {
            self.record([100.0 + n, 50.0 + n]);
        }
        self
    }

    /// The mode of each output: 0 is off, 8 is on, and the rest are pulses and alarms.
    pub fn output_modes(&self) -> [u16; 2] {
        let config = self.registers.word(OUTPUT_CONFIG);
        [config & 0xF, config >> 4 & 0xF]
    }

    fn value(&self, address: u16) -> f64 {
        self.registers.number(address, U16)
    }

    fn load(&self) -> Load {
        let current_gain = self.value(CURRENT_FACTOR) / f64::from(INSTALLED_CT_RATIO);
        Load::new(self.power_w).scaled(self.value(VOLTAGE_FACTOR), [current_gain; 3])
    }

    fn measure(&mut self) {
        const CREST_FACTOR: f64 = std::f64::consts::SQRT_2;
        let load = self.load();
        let (vtf, ctf) = (self.value(VOLTAGE_FACTOR), self.value(CURRENT_FACTOR));
        self.registers
            .set_number(TRANSFORMER_PRODUCT, U16, vtf * ctf);
        for (i, phase) in load.numbered() {
            let per_volt = 10_240.0 / self.value(SCALES + 3 * i) / vtf;
            let per_ampere = 1_024_000.0 / self.value(SCALES + 3 * i + 1) / ctf;
            let per_watt =
                10_485_760.0 / self.value(SCALES + 3 * i + 2) / self.value(TRANSFORMER_PRODUCT);
            let base = 0x100 * (i + 1);
            for (offset, raw) in [
                (0x00, FREQUENCY_HZ * 100.0),
                (0x01, phase.voltage_v * per_volt),
                (0x02, phase.voltage_v * per_volt * CREST_FACTOR),
                (0x05, phase.current_a() * per_ampere),
                (0x06, phase.current_a() * per_ampere * CREST_FACTOR),
                (0x10, load.line_voltage_v(i) * per_volt),
            ] {
                self.registers.set_number(base + offset, U16, raw);
            }
            self.registers
                .set_i32(base + 0x09, phase.active_w * per_watt);
            self.registers
                .set_i32(base + 0x0B, phase.apparent_va() * per_watt);
            self.registers
                .set_i32(base + 0x0D, phase.reactive_var() * per_watt);
            let power_factor = load.power_factor().and(Some(phase.power_factor));
            self.registers
                .set(base + 0x0F, power_factor_word(power_factor));
        }
        // Unlike the phases, the totals have reactive before apparent.
        self.registers.set_i32(0x400, load.active_w() * 10.0);
        self.registers.set_i32(0x402, load.reactive_var() * 10.0);
        self.registers.set_i32(0x404, load.apparent_va() * 10.0);
        self.registers
            .set(0x406, power_factor_word(load.power_factor()));
        self.registers.set_number(0x407, U16, FREQUENCY_HZ * 100.0);
    }

    fn write(&mut self, address: u16, word: u16) -> Reply {
        match (address, word) {
            (FLAGS, _) => self
                .registers
                .set(FLAGS, self.registers.word(FLAGS) & 0xFF00 | word & 0xFF),
            (0x01..=0x06, 0..=0xFF) | (0x12 | 0x13, 0..=10_000) | (0x14 | 0x15, _) => {
                self.registers.set(address, word);
            }
            (VOLTAGE_FACTOR, 1..=240) | (CURRENT_FACTOR, 1..=2000) => {
                self.registers.set(address, word);
                self.measure();
            }
            _ => return ILLEGAL_VALUE,
        }
        Reply::Written
    }

    fn record(&mut self, energies: [f64; 2]) {
        let flags = self.registers.word(FLAGS);
        let slot = Some((flags >> 8) + 1)
            .filter(|&next| next < RECORDS)
            .unwrap_or(0);
        self.registers.set(FLAGS, slot << 8 | flags & 0xFF);
        for (offset, energy) in [0, 3].into_iter().zip(energies) {
            let maximum = self
                .registers
                .number(MAXIMUM_PERIOD + offset, Decimal48)
                .max(energy);
            self.registers
                .set_number(RECORDER + 6 * slot + offset, Decimal48, energy);
            self.registers
                .set_number(LAST_PERIOD + offset, Decimal48, energy);
            self.registers
                .set_number(MAXIMUM_PERIOD + offset, Decimal48, maximum);
        }
    }

    fn integrate(&mut self, elapsed: Duration) {
        let load = self.load();
        let [active, reactive] =
            [load.active_w(), load.reactive_var()].map(|power| power / 10.0 * hours(elapsed));
        // The totals and tariff 1, which is always the one in force.
        for first in [ENERGIES, ENERGIES + 12] {
            self.registers.count(first, Decimal48, active.max(0.0));
            self.registers
                .count(first + 3, Decimal48, (-active).max(0.0));
            self.registers.count(first + 6, Decimal48, reactive);
        }
        self.period_energy[0] += active.max(0.0);
        self.period_energy[1] += reactive;
    }
}

/// The positions of the flags in the high byte are unknown. One is set all the same, to catch a
/// reader that does not mask them.
fn power_factor_word(power_factor: Option<f64>) -> u16 {
    0x0100 | power_factor.map_or(0xFF, |factor| (factor * 100.0).round() as u16)
}

fn swapped(words: Vec<u16>) -> Vec<u16> {
    words.into_iter().map(u16::swap_bytes).collect()
}

impl Model for Ranm8 {
    fn respond(&mut self, request: &Request) -> Reply {
        let (limit, holding) = match request.function {
            3 | 6 => (1, true),
            4 => (16, false),
            _ => return ILLEGAL_FUNCTION,
        };
        if !(1..=limit).contains(&request.count) {
            return ILLEGAL_VALUE;
        }
        let words = self.registers.read(request.address, request.count);
        match (
            words.filter(|_| holding == (request.address < SCALES)),
            request.words.first(),
        ) {
            (None, _) => ILLEGAL_ADDRESS,
            (Some(_), Some(word)) => self.write(request.address, word.swap_bytes()),
            (Some(words), None) => Reply::Words(swapped(words)),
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

    fn advance(&mut self, mut elapsed: Duration) {
        while !elapsed.is_zero() {
            let step = elapsed.min(PERIOD - self.period_elapsed);
            self.integrate(step);
            elapsed -= step;
            self.period_elapsed += step;
            if self.period_elapsed == PERIOD {
                self.period_elapsed = Duration::ZERO;
                let energies = std::mem::take(&mut self.period_energy);
                self.record(energies);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_is_written_low_byte_first() {
        let mut meter = Ranm8::new();
        assert_eq!(
            meter.respond(&Request::parse(1, 6, &[0, 2, 0x80, 0])),
            Reply::Written
        );
        assert_eq!(meter.output_modes(), [0, 8]);
        assert_eq!(
            meter.respond(&Request::parse(1, 6, &[0, 2, 0, 0x80])),
            Reply::Exception(3)
        );
    }

    #[test]
    fn reads_beyond_the_limits_are_refused() {
        let mut meter = Ranm8::new();
        assert_eq!(
            meter.respond(&Request::parse(1, 4, &[1, 0, 0, 17])),
            Reply::Exception(3)
        );
        assert_eq!(
            meter.respond(&Request::parse(1, 3, &[0, 0, 0, 2])),
            Reply::Exception(3)
        );
        assert_eq!(
            meter.respond(&Request::parse(1, 3, &[1, 0, 0, 1])),
            Reply::Exception(2)
        );
    }

    #[test]
    fn a_full_recorder_overwrites_its_oldest_record() {
        let mut meter = Ranm8::new().with_records(146);
        assert_eq!(
            (meter.peek(0), meter.peek(0x966)),
            (Some(0x9101), Some(245))
        );
        meter.advance(Duration::from_secs(900));
        assert_eq!(
            (meter.peek(0), meter.peek(0x600)),
            (Some(0x0001), Some(150))
        );
    }
}
