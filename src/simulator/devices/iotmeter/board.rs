//! The IoTMeter's metering board, unit 100.

use std::time::Duration;

use super::Flavour;
use crate::simulator::load::{DEFAULT_POWER_W, Load, hours};
use crate::simulator::registers::Format::{U16, U32};
use crate::simulator::registers::Registers;

const AC_INPUT: u16 = 200;
/// Import for each phase, then export, in tens of watt-hours.
const LIFETIME: u16 = 4000;

// Offsets within a period block. Energies and peaks run import L1 to L3, then export L1 to L3.
const PEAKS: u16 = 6;
const VOLTAGE_PEAK: u16 = 12;
const SUMS: u16 = 19;

/// A span that is counted in one block and, once over, may be kept in another.
struct Period {
    running: u16,
    previous: Option<u16>,
    seconds: u64,
    counts_per_wh: f64,
}

const PERIODS: [Period; 5] = [
    Period {
        running: 2200,
        previous: Some(2000),
        seconds: 10,
        counts_per_wh: 10.0,
    },
    Period {
        running: 2500,
        previous: Some(2300),
        seconds: 60,
        counts_per_wh: 10.0,
    },
    Period {
        running: 2800,
        previous: Some(2600),
        seconds: 3600,
        counts_per_wh: 1.0,
    },
    Period {
        running: 3100,
        previous: Some(2900),
        seconds: 86_400,
        counts_per_wh: 0.1,
    },
    Period {
        running: 3200,
        previous: None,
        seconds: 86_400,
        counts_per_wh: 0.1,
    },
];

fn block_offsets() -> impl Iterator<Item = u16> {
    (0..=VOLTAGE_PEAK).chain([SUMS, SUMS + 1])
}

#[derive(Clone, Debug)]
pub(super) struct Board {
    pub registers: Registers,
    flavour: Flavour,
    load: Load,
    now: Duration,
}

impl Board {
    pub fn new(flavour: Flavour) -> Self {
        let mut board = Self {
            registers: Registers::default(),
            flavour,
            load: Load::new(0.0),
            now: Duration::ZERO,
        };
        if flavour == Flavour::Firmware {
            board.registers.set(AC_INPUT, 1);
        }
        for (i, count) in (0..).zip([
            200_000.0, 175_000.0, 125_000.0, 40_000.0, 35_000.0, 25_000.0,
        ]) {
            board.registers.set_number(LIFETIME + 2 * i, U32, count);
        }
        for (n, block) in (1..).zip([2000, 2200, 2300, 2500, 2600, 2800, 2900, 3100, 3200]) {
            let first = board.first(block);
            for i in 0..6 {
                board.registers.set(first + i, 100 * n + i + 1);
                board
                    .registers
                    .set(first + PEAKS + i, 3000 + 100 * n + i + 1);
            }
            board.registers.set(first + VOLTAGE_PEAK, 231 + n);
            board
                .registers
                .set_all(first + SUMS, &[300 * n + 6, 300 * n + 15]);
        }
        board.set_power(DEFAULT_POWER_W);
        board
    }

    /// Whether the firmware itself reads this register, which is the only proof that it exists.
    pub fn is_proven(address: u16) -> bool {
        matches!(
            address,
            AC_INPUT | 1000..=1011 | 1015..=1017 | 2502..=2507 | 2802..=2807 | 2902..=2907 | 3102..=3113 | 4000..=4011
        )
    }

    pub fn set_power(&mut self, watts: f64) {
        self.load = Load::new(watts);
        let per_ampere = match self.flavour {
            Flavour::Firmware => 100.0,
            Flavour::Manual => 1000.0,
        };
        for (i, phase) in self.load.numbered() {
            self.registers
                .set_i16(1000 + i, phase.signed_current_a() * per_ampere);
            self.registers.set_i16(1003 + i, phase.voltage_v);
            self.registers.set_i16(1006 + i, phase.active_w);
            self.registers.set_i16(1009 + i, phase.apparent_va());
            self.registers.set_i16(1015 + i, phase.power_factor * 100.0);
        }
        let power_factors: f64 = self
            .load
            .phases
            .iter()
            .map(|phase| phase.power_factor)
            .sum();
        self.registers.set_i16(1018, power_factors / 3.0 * 100.0);
        // The manual divides these two by 0.1.
        self.registers.set_i32(1019, watts / 10.0);
        self.registers.set_i32(1021, self.load.apparent_va() / 10.0);
    }

    pub fn advance(&mut self, elapsed: Duration) {
        let before = self.now;
        self.now += elapsed;
        for (i, watts) in self.flows() {
            self.registers
                .count(LIFETIME + 2 * i, U32, watts * hours(elapsed) / 10.0);
        }
        for period in &PERIODS {
            let [old, new] = [before, self.now].map(|time| time.as_secs() / period.seconds);
            let mut from = before;
            // However many periods have ended, only the last one can still be seen.
            for index in (old + 1).max(new.saturating_sub(1))..=new {
                let boundary = Duration::from_secs(index * period.seconds);
                self.accumulate(period, boundary - from);
                self.roll_over(period);
                from = boundary;
            }
            self.accumulate(period, self.now - from);
        }
    }

    fn first(&self, block: u16) -> u16 {
        match self.flavour {
            Flavour::Firmware => block + 2,
            Flavour::Manual => block + 1,
        }
    }

    /// The power imported on each phase, then the power exported, with its index.
    fn flows(&self) -> impl Iterator<Item = (u16, f64)> + use<> {
        let imports = self.load.phases.map(|phase| phase.active_w.max(0.0));
        let exports = self.load.phases.map(|phase| (-phase.active_w).max(0.0));
        (0..).zip(imports.into_iter().chain(exports))
    }

    fn accumulate(&mut self, period: &Period, elapsed: Duration) {
        let first = self.first(period.running);
        for (i, watts) in self.flows() {
            let counts = watts * hours(elapsed) * period.counts_per_wh;
            self.registers.count(first + i, U16, counts);
            self.registers.count(first + SUMS + i / 3, U16, counts);
            self.raise(first + PEAKS + i, watts);
        }
        for phase in self.load.phases {
            self.raise(first + VOLTAGE_PEAK, phase.voltage_v);
        }
    }

    fn raise(&mut self, address: u16, value: f64) {
        self.registers
            .set_number(address, U16, value.max(self.registers.number(address, U16)));
    }

    fn roll_over(&mut self, period: &Period) {
        for offset in block_offsets() {
            let running = self.first(period.running) + offset;
            if let Some(previous) = period.previous {
                self.registers
                    .set(self.first(previous) + offset, self.registers.word(running));
            }
            self.registers.set(running, 0);
        }
    }
}
