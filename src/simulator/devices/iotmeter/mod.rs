//! The IoTMeter's server on port 8123: a gateway to its meter, its settings and its chargers.

mod board;

use std::time::Duration;

use self::board::Board;
use super::evse::{Evse, MINIMUM_CURRENT_A};
use crate::simulator::model::Model;
use crate::simulator::pdu::{Reply, Request};
use crate::simulator::registers::Registers;

const METER_UNIT: u8 = 100;
const SETTINGS_UNIT: u8 = 101;

const RESET: u16 = 1000;
const CHARGING_ENABLED: u16 = 1003;
const BREAKER: u16 = 1004;

const CONTROL_CYCLE: Duration = Duration::from_secs(2);
/// The firmware waits a fixed time for its serial side and never asks it for more than this.
const MAX_FORWARDED_REGISTERS: u16 = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Flavour {
    Firmware,
    Manual,
}

impl Flavour {
    fn evse_count_address(self) -> u16 {
        match self {
            Self::Firmware => 1006,
            Self::Manual => 1007,
        }
    }

    fn evse_limit_address(self, index: u16) -> u16 {
        match self {
            Self::Firmware => 1015 + index,
            Self::Manual => 1005,
        }
    }
}

/// Serve it with [`Builder::gateway`](crate::simulator::Builder::gateway). `peek` and `poke` reach
/// the meter. The meter shows the power it is given, without adding that of the chargers.
#[derive(Clone, Debug)]
pub struct IotMeter {
    flavour: Flavour,
    board: Board,
    settings: Registers,
    evses: Vec<Evse>,
    answers_unproven: bool,
    idle_close: Option<Duration>,
    reboot_time: Duration,
    now: Duration,
    ready_at: Duration,
    next_control: Duration,
    reboots: usize,
}

impl IotMeter {
    /// As firmware 1.000 behaves: hundredths of an ampere, period blocks from xx02, and silence on
    /// the registers that it never reads itself.
    pub fn firmware() -> Self {
        let mut settings = Registers::default();
        settings.set_all(
            RESET,
            &[0, 0, 1000, 1, 25, 2, 0, 1, 0, 0, 0, 0, 0, 0, 12_345],
        );
        settings.set_all(1015, &[32; 10]);
        Self::new(Flavour::Firmware, settings)
    }

    /// As the manual prints it: thousandths of an ampere and period blocks from xx01.
    pub fn manual() -> Self {
        let mut settings = Registers::default();
        settings.set_all(RESET, &[0, 0, 900, 1, 25, 32, 2, 0, 1, 0, 0, 12_345]);
        Self::new(Flavour::Manual, settings)
    }

    fn new(flavour: Flavour, settings: Registers) -> Self {
        Self {
            flavour,
            board: Board::new(flavour),
            settings,
            evses: Vec::new(),
            answers_unproven: flavour == Flavour::Manual,
            idle_close: Some(Duration::from_secs(5)),
            reboot_time: Duration::ZERO,
            now: Duration::ZERO,
            ready_at: Duration::ZERO,
            next_control: CONTROL_CYCLE,
            reboots: 0,
        }
    }

    /// Adds a charger at the next unit, from 1, and puts it under the meter's control.
    pub fn with_evse(mut self, evse: Evse) -> Self {
        self.evses.push(evse);
        self.settings
            .set(self.flavour.evse_count_address(), self.evses.len() as u16);
        self
    }

    /// Also answers for the meter registers that the firmware never reads, as a real board may.
    pub fn with_all_blocks(mut self) -> Self {
        self.answers_unproven = true;
        self
    }

    /// 5 s by default; `None` leaves idle sockets open.
    pub fn with_idle_close(mut self, limit: Option<Duration>) -> Self {
        self.idle_close = limit;
        self
    }

    /// For how long after a reboot every request closes its socket; no time by default.
    pub fn with_reboot_time(mut self, time: Duration) -> Self {
        self.reboot_time = time;
        self
    }

    /// A register of unit 101.
    pub fn setting(&self, address: u16) -> Option<u16> {
        self.settings.get(address)
    }

    pub fn set_setting(&mut self, address: u16, word: u16) {
        self.settings.set(address, word);
    }

    pub fn evse(&mut self, unit: u8) -> Option<&mut Evse> {
        self.evses.get_mut(usize::from(unit).checked_sub(1)?)
    }

    /// What all the cars draw together.
    pub fn charging_power_w(&self) -> f64 {
        self.evses
            .iter()
            .fold(0.0, |sum, evse| sum + evse.drawn_power_w())
    }

    pub fn reboots(&self) -> usize {
        self.reboots
    }

    fn respond_as_settings(&mut self, request: &Request) -> Reply {
        let Some(words) = self.settings.read(request.address, request.count) else {
            return Reply::Silence;
        };
        if !request.is_write() {
            return Reply::Words(words);
        }
        if request.address == RESET {
            self.reboots += 1;
            self.ready_at = self.now + self.reboot_time;
            return Reply::Close;
        }
        self.settings.set_all(request.address, &request.words);
        Reply::Written
    }

    fn respond_as_meter(&mut self, request: &Request) -> Reply {
        let registers = &mut self.board.registers;
        let mut addresses = (request.address..=u16::MAX).take(request.count.into());
        if !registers.covers(request) || !(self.answers_unproven || addresses.all(Board::is_proven))
        {
            return Reply::Silence;
        }
        match (request.function, request.address) {
            (3, address) => registers
                .read(address, request.count)
                .map_or(Reply::Silence, Reply::Words),
            // Only the block that the user may erase can be written.
            (_, address @ 3200..3300) => {
                registers.set_all(address, &request.words);
                Reply::Written
            }
            _ => Reply::Silence,
        }
    }

    /// Passes a request to the serial side, where the meter and the chargers are.
    fn forward(&mut self, mut request: Request) -> Reply {
        if self.flavour == Flavour::Firmware {
            if request.count > MAX_FORWARDED_REGISTERS {
                return Reply::Silence;
            }
            // The firmware joins the two bytes of a word without shifting the high one.
            for word in &mut request.words {
                *word = *word >> 8 | *word & 0xFF;
            }
        }
        if request.unit == METER_UNIT {
            return self.respond_as_meter(&request);
        }
        match self.evse(request.unit).map(|evse| evse.respond(&request)) {
            None | Some(Reply::Exception(_)) => Reply::Silence,
            Some(reply) => reply,
        }
    }

    /// Shares the breaker's current evenly, overwriting whatever else was written to a charger.
    fn control_chargers(&mut self) {
        let count = self.settings.word(self.flavour.evse_count_address());
        let enabled = self.settings.word(CHARGING_ENABLED) == 1;
        for (index, evse) in (0..count).zip(&mut self.evses) {
            let limit_a = self.settings.word(self.flavour.evse_limit_address(index));
            let share_a = (self.settings.word(BREAKER) / count).min(limit_a);
            let current_a = if enabled && f64::from(share_a) >= MINIMUM_CURRENT_A {
                share_a
            } else {
                0
            };
            evse.respond(&Request::write(1, 1000, &[current_a]));
        }
    }
}

impl Model for IotMeter {
    fn respond(&mut self, request: &Request) -> Reply {
        let understood = matches!(request.function, 3 | 16) && request.has_legal_count();
        match request.unit {
            _ if !understood || self.now < self.ready_at => Reply::Close,
            1..=METER_UNIT => self.forward(request.clone()),
            SETTINGS_UNIT => self.respond_as_settings(request),
            _ => Reply::Close,
        }
    }

    fn peek(&self, address: u16) -> Option<u16> {
        self.board.registers.get(address)
    }

    fn poke(&mut self, address: u16, word: u16) {
        self.board.registers.set(address, word);
    }

    fn set_power(&mut self, watts: f64) {
        self.board.set_power(watts);
    }

    fn advance(&mut self, elapsed: Duration) {
        self.now += elapsed;
        self.board.advance(elapsed);
        for evse in &mut self.evses {
            evse.advance(elapsed);
        }
        if self.now >= self.next_control {
            self.next_control = self.now + CONTROL_CYCLE;
            self.control_chargers();
        }
    }

    fn idle_close(&self) -> Option<Duration> {
        self.idle_close
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulator::{Car, Handle};

    #[test]
    fn the_firmware_is_silent_where_the_manual_answers() {
        let request = Request::read(100, 3101, 2);
        assert_eq!(IotMeter::firmware().respond(&request), Reply::Silence);
        assert_eq!(
            IotMeter::manual().respond(&request),
            Reply::Words(vec![801, 802])
        );
    }

    #[test]
    fn writing_even_zero_to_the_reset_register_reboots_without_a_reply() {
        let mut meter = IotMeter::firmware();
        assert_eq!(
            meter.respond(&Request::write(101, 1000, &[0])),
            Reply::Close
        );
        assert_eq!(meter.reboots(), 1);
    }

    #[test]
    fn a_write_to_a_charger_is_mangled_and_soon_overwritten() {
        let mut meter = IotMeter::firmware().with_evse(Evse::new());
        meter.respond(&Request::write(1, 1000, &[1600]));
        assert_eq!(
            meter.respond(&Request::read(1, 1000, 1)),
            Reply::Words(vec![70])
        );
        meter.advance(Duration::from_secs(2));
        assert_eq!(
            meter.respond(&Request::read(1, 1000, 1)),
            Reply::Words(vec![25])
        );
    }

    #[test]
    fn disabling_charging_stops_the_car() {
        let meter =
            Handle::frozen(IotMeter::firmware().with_evse(Evse::new().with_car(Car::default())));
        meter.with(|meter| meter.respond(&Request::write(101, 1003, &[0])));
        assert_eq!(meter.with(|meter| meter.charging_power_w()), 11_040.0);
        meter.advance(Duration::from_secs(4));
        assert_eq!(meter.with(|meter| meter.charging_power_w()), 0.0);
    }

    #[test]
    fn today_becomes_yesterday_at_midnight() {
        let mut meter = IotMeter::firmware();
        meter.advance(Duration::from_secs(49 * 3600));
        assert_eq!(
            (meter.peek(2902), meter.peek(3102)),
            (Some(5760), Some(240))
        );
    }
}
