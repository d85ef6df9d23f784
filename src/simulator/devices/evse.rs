//! The EVSE DIN and Wallbox charge controller, with a car to charge.

use std::collections::VecDeque;
use std::time::Duration;

use crate::simulator::model::Model;
use crate::simulator::pdu::{ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, Reply, Request};
use crate::simulator::registers::{Format::U16, Registers};

const REQUESTED: u16 = 1000;
const SIGNALLED: u16 = 1001;
const VEHICLE: u16 = 1002;
const CABLE_LIMIT: u16 = 1003;
const COMMANDS: u16 = 1004;
const REVISION: u16 = 1005;
const PILOT: u16 = 1006;
const STATUS: u16 = 1007;
const CONFIG: u16 = 2005;

const STOP_NOW: u16 = 1;
const HUNDREDTHS: u16 = 1 << 7;
const DISABLED: u16 = 1 << 14;
const FIRST_REVISION_WITH_HUNDREDTHS: u16 = 17;
/// The pilot signal cannot offer less (IEC 61851).
pub(super) const MINIMUM_CURRENT_A: f64 = 6.0;
const VOLTAGE_V: f64 = 230.0;

/// By default it draws up to 16 A on three phases and follows the charger after 2 s.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Car {
    pub max_current_a: f64,
    pub phases: u8,
    /// How long after a change in the offered current the car follows.
    pub lag: Duration,
}

impl Default for Car {
    fn default() -> Self {
        Self {
            max_current_a: 16.0,
            phases: 3,
            lag: Duration::from_secs(2),
        }
    }
}

/// Starts out offering 16 A, with no car.
#[derive(Clone, Debug)]
pub struct Evse {
    registers: Registers,
    car: Option<Car>,
    offered_a: f64,
    /// The offer that the car has caught up with.
    followed_a: f64,
    /// Offers that the car has yet to follow, and when it will.
    offers: VecDeque<(Duration, f64)>,
    now: Duration,
}

impl Default for Evse {
    fn default() -> Self {
        Self::new()
    }
}

impl Evse {
    /// Revision 18.
    pub fn new() -> Self {
        let mut evse = Self::old_revision();
        evse.registers.set(REVISION, 18);
        evse.registers.set_all(STATUS, &[0, 0, 0]);
        evse
    }

    /// Revision 10, which lacks 1007 to 1009 and counts only whole amperes.
    pub fn old_revision() -> Self {
        let mut registers = Registers::default();
        registers.set_all(REQUESTED, &[16, 0, 1, 32, 0, 10, 1]);
        registers.set_all(2000, &[32, 1, 5, 1, 0, 0x0001, 0, 20, 0, 3]);
        registers.set_all(2010, &[6, 10, 16, 25, 32, 48, 63, 80]);
        Self {
            registers,
            car: None,
            offered_a: 0.0,
            followed_a: 0.0,
            offers: VecDeque::new(),
            now: Duration::ZERO,
        }
    }

    /// Sets bit 7 of 2005, so that register 1000 counts hundredths of an ampere.
    pub fn with_hundredths(mut self) -> Self {
        let requested_a = self.requested_current_a();
        self.registers
            .set(CONFIG, self.registers.word(CONFIG) | HUNDREDTHS);
        self.registers
            .set_number(REQUESTED, U16, requested_a * self.counts_per_ampere());
        self
    }

    /// Starts with a car that is already charging.
    pub fn with_car(mut self, car: Car) -> Self {
        self.set_car(Some(Car {
            lag: Duration::ZERO,
            ..car
        }));
        self.car = Some(car);
        self
    }

    /// Plugs a car in, which starts after its lag, or unplugs it.
    pub fn set_car(&mut self, car: Option<Car>) {
        self.car = car;
        self.offers.clear();
        (self.offered_a, self.followed_a) = (0.0, 0.0);
        self.update();
    }

    pub fn requested_current_a(&self) -> f64 {
        self.registers.number(REQUESTED, U16) / self.counts_per_ampere()
    }

    pub fn drawn_current_a(&self) -> f64 {
        self.car
            .map_or(0.0, |car| self.followed_a.min(car.max_current_a))
    }

    pub fn drawn_power_w(&self) -> f64 {
        self.car.map_or(0.0, |car| {
            self.drawn_current_a() * VOLTAGE_V * f64::from(car.phases)
        })
    }

    fn counts_per_ampere(&self) -> f64 {
        let supported = self.registers.word(REVISION) >= FIRST_REVISION_WITH_HUNDREDTHS;
        if supported && self.registers.word(CONFIG) & HUNDREDTHS != 0 {
            100.0
        } else {
            1.0
        }
    }

    fn write(&mut self, request: &Request) -> Reply {
        let writable =
            |(address, _)| matches!(address, REQUESTED | COMMANDS | 2000..=2008 | 2010..=2017);
        if !request.writes().all(writable) {
            return ILLEGAL_ADDRESS;
        }
        for (address, word) in request.writes() {
            match address {
                COMMANDS if word & STOP_NOW != 0 => self.registers.set(REQUESTED, 0),
                COMMANDS => {}
                _ => self.registers.set(address, word),
            }
        }
        self.update();
        Reply::Written
    }

    fn update(&mut self) {
        let allowed_a = self
            .requested_current_a()
            .min(self.registers.number(CABLE_LIMIT, U16));
        let enabled = allowed_a >= MINIMUM_CURRENT_A && self.registers.word(CONFIG) & DISABLED == 0;
        let offered_a = if enabled && self.car.is_some() {
            allowed_a
        } else {
            0.0
        };
        if let Some(car) = self.car.filter(|_| offered_a != self.offered_a) {
            self.offers.push_back((self.now + car.lag, offered_a));
        }
        self.offered_a = offered_a;
        self.follow_offers();
        self.show_state();
    }

    /// Returns whether the car reacted to anything.
    fn follow_offers(&mut self) -> bool {
        let due = self.offers.partition_point(|&(at, _)| at <= self.now);
        for (_, offered_a) in self.offers.drain(..due) {
            self.followed_a = offered_a;
        }
        due > 0
    }

    fn show_state(&mut self) {
        let charging = self.drawn_current_a() > 0.0;
        // The scale of this register in hundredths mode is unknown; whole amperes are assumed.
        self.registers
            .set_number(SIGNALLED, U16, self.offered_a.floor());
        self.registers.set(
            VEHICLE,
            1 + u16::from(self.car.is_some()) + u16::from(charging),
        );
        self.registers
            .set(PILOT, if self.offered_a > 0.0 { 2 } else { 1 });
        if let Some(status) = self.registers.get(STATUS) {
            self.registers
                .set(STATUS, status & !1 | u16::from(charging));
        }
    }
}

impl Model for Evse {
    fn respond(&mut self, request: &Request) -> Reply {
        match request.function {
            3 | 16 if !request.has_legal_count() => ILLEGAL_VALUE,
            3 => self
                .registers
                .read(request.address, request.count)
                .map_or(ILLEGAL_ADDRESS, Reply::Words),
            16 => self.write(request),
            _ => ILLEGAL_FUNCTION,
        }
    }

    fn peek(&self, address: u16) -> Option<u16> {
        self.registers.get(address)
    }

    fn poke(&mut self, address: u16, word: u16) {
        self.registers.set(address, word);
        if matches!(address, REQUESTED | CABLE_LIMIT | CONFIG) {
            self.update();
        }
    }

    fn advance(&mut self, elapsed: Duration) {
        self.now += elapsed;
        if self.follow_offers() {
            self.show_state();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_car_follows_after_its_lag_and_up_to_its_maximum() {
        let mut evse = Evse::new().with_hundredths().with_car(Car::default());
        for (written, before_w, after_w) in [
            (650, 11_040.0, 4485.0),
            (3200, 4485.0, 11_040.0),
            (16, 11_040.0, 0.0),
        ] {
            evse.respond(&Request::write(1, 1000, &[written]));
            evse.advance(Duration::from_secs(1));
            assert_eq!(evse.drawn_power_w(), before_w);
            evse.advance(Duration::from_secs(1));
            assert_eq!(evse.drawn_power_w(), after_w);
        }
    }

    #[test]
    fn an_old_revision_refuses_the_long_read() {
        let mut evse = Evse::old_revision();
        assert_eq!(
            evse.respond(&Request::read(1, 1000, 7)),
            Reply::Words(vec![16, 0, 1, 32, 0, 10, 1])
        );
        assert_eq!(
            evse.respond(&Request::read(1, 1000, 8)),
            Reply::Exception(2)
        );
    }
}
