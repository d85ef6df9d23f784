//! The peak load limiter: samples and time in, decisions out.
//!
//! It has no socket and no clock. Feed it with `handle_*` and `set_*`, call
//! [`Limiter::handle_tick`] to let it decide, then drain [`Limiter::poll_event`].
//! Meters, loads and tariffs are indices into the [`Settings`]; an unknown index is ignored.

mod decide;
mod fuse;
mod ledger;
mod load;
mod log;
mod meter;
mod method;
mod period;
mod reason;
mod regulate;
mod reserve;
mod saved;
mod schedule;
mod settings;
mod succession;
#[cfg(test)]
mod tests;
mod time;
mod view;

use std::collections::VecDeque;

use crate::model::Range;

use self::{
    ledger::Ledger,
    load::{Load, Rule},
    meter::{Meters, Reading},
    reserve::Reserve,
    time::DAY_MS,
};
pub(crate) use self::{
    log::DayRecord,
    period::PeriodRecord,
    reason::{Problem, Reason},
    saved::Saved,
    schedule::{BlockAction, Schedule, Span, WeekSpan},
    settings::{
        Fallback, Force, LoadSettings, MAX_POWER_W, MeterKind, Method, Modulation, Named,
        SecondSetpoint, Settings, Synchronisation, Wiring,
    },
    succession::Kept,
    time::Now,
    view::{LoadView, PeriodView},
};

/// The clocks may disagree by this much between two calls before it counts as a jump.
const JUMP_MS: i64 = 1000;

/// A change to one load's output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Action {
    pub(crate) load: usize,
    /// The power that it may now draw; 0 if it is shed.
    pub(crate) power_w: f64,
    /// For a load that modulates.
    pub(crate) current_a: Option<f64>,
    /// It went on or off, rather than up or down.
    pub(crate) switched: bool,
    pub(crate) reason: Reason,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Event {
    Action(Action),
    PeriodEnded(PeriodRecord),
    /// No sync pulse came, so the limiter began the period by itself.
    SyncMissed,
    /// A sync pulse came far from the period's end.
    SyncIgnored,
    ClockJumped {
        by_s: f64,
    },
}

/// Something that is measured, with its index.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Measured {
    Power(usize),
    Current(usize),
    LoadPower(usize),
}

#[derive(Debug)]
pub(crate) struct Limiter {
    settings: Settings,
    method: Method,
    enabled: bool,
    master_off: bool,
    /// A tariff that outranks the schedule.
    chosen_tariff: Option<usize>,
    started_s: f64,
    now_s: f64,
    /// Local days since 1970.
    day: i64,
    ledger: Ledger,
    meters: Meters,
    currents_a: [Reading; 3],
    reserve: Reserve,
    /// The power without any of the loads, when the meter last showed every change.
    background_w: Option<f64>,
    disposable_w: Option<f64>,
    overshoot_since_s: Option<f64>,
    loads: Vec<Load>,
    /// Indices into `loads`, most important first.
    order: Vec<usize>,
    events: VecDeque<Event>,
}

impl Limiter {
    /// Loads start off, and the period so far counts at the set point.
    pub(crate) fn new(settings: Settings, now: Now) -> Self {
        let now_s = now.mono.as_secs_f64();
        let mut limiter = Self {
            method: settings.method,
            enabled: true,
            master_off: false,
            chosen_tariff: None,
            started_s: now_s,
            now_s,
            day: 0,
            ledger: Ledger::new(&settings, now.wall.as_millisecond()),
            meters: Meters::new(&settings.meters),
            currents_a: [Reading::NONE; 3],
            reserve: Reserve::new(settings.period.as_secs_f64()),
            background_w: None,
            disposable_w: None,
            overshoot_since_s: None,
            loads: settings
                .loads
                .iter()
                .map(|load| Load::new(load.clone(), now_s))
                .collect(),
            order: (0..settings.loads.len()).collect(),
            events: VecDeque::with_capacity(2 * settings.loads.len() + 4),
            settings,
        };
        limiter.follow_calendar();
        limiter.ledger.assume_elapsed();
        limiter
    }

    /// Lets the limiter decide. Call it after new input, and every few seconds without any.
    pub(crate) fn handle_tick(&mut self, now: Now) {
        self.advance(now);
        self.decide();
        self.overshoot_since_s = self
            .overshoot_w()
            .and(self.overshoot_since_s.or(Some(self.now_s)));
    }

    pub(crate) fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// A sample from one meter. Import is positive; NaN and infinity are no samples.
    pub(crate) fn handle_power(&mut self, now: Now, meter: usize, power_w: f64) {
        self.advance(now);
        self.meters.sample(meter, power_w, self.now_s);
    }

    /// S0 pulses from one meter. A count of 0 says only that it is alive.
    pub(crate) fn handle_pulses(&mut self, now: Now, meter: usize, count: u32) {
        self.advance(now);
        let observed = self.power_w().is_some();
        let energy_ws = self.meters.pulses(meter, count, self.now_s);
        self.ledger.period.measured_ws += energy_ws;
        if observed {
            self.ledger.period.counted_ws += energy_ws;
        }
    }

    /// The current of one phase at the fuse, L1 being 0.
    pub(crate) fn handle_current(&mut self, now: Now, phase: usize, current_a: f64) {
        self.advance(now);
        if let Some(reading) = self.currents_a.get_mut(phase) {
            reading.update(current_a, self.now_s);
        }
    }

    /// A load's own power reading.
    pub(crate) fn handle_load_power(&mut self, now: Now, load: usize, power_w: f64) {
        self.advance(now);
        if let Some(load) = self.loads.get_mut(load) {
            load.reading_w.update(power_w, self.now_s);
        }
    }

    /// The present value of something that is reported only when it changes. It stays fresh for as
    /// long as this is called.
    pub(crate) fn handle_held(&mut self, now: Now, measured: Measured, value: f64) {
        self.advance(now);
        let reading = match measured {
            Measured::Power(meter) => self.meters.reading(meter),
            Measured::Current(phase) => self.currents_a.get_mut(phase),
            Measured::LoadPower(load) => self.loads.get_mut(load).map(|load| &mut load.reading_w),
        };
        if let Some(reading) = reading {
            reading.hold(value, self.now_s);
        }
    }

    pub(crate) fn handle_sync_pulse(&mut self, now: Now) {
        self.advance(now);
        self.ledger.sync_pulse(&mut self.events);
    }

    /// What a load's output says it is. Before the first decision, that is adopted.
    pub(crate) fn handle_output_state(&mut self, load: usize, on: bool, current_a: Option<f64>) {
        let Some(load) = self.loads.get_mut(load) else {
            return;
        };
        let running_w = load.level_within(load.power_at(current_a.unwrap_or(0.0)));
        let reported_w = if on { running_w } else { 0.0 };
        load.reported_w = Some(reported_w);
        if !load.decided {
            if on != load.is_on() && load.since_s.is_finite() {
                // It was switched after the state was last saved, perhaps only just.
                (load.since_s, load.waiting_since_s) = (self.now_s, self.now_s);
            }
            load.granted_w = reported_w;
        }
    }

    /// Applies `on_exit` to every load.
    pub(crate) fn handle_exit(&mut self, now: Now) {
        self.give_up(now, |_| true, Reason::Stopping);
    }

    /// Applies `on_exit` to these loads, and leaves the others as they are.
    pub(crate) fn handle_removal(&mut self, now: Now, loads: &[usize]) {
        self.give_up(now, |load| loads.contains(&load), Reason::Removed);
    }

    /// Blocking times yield to `on_exit`, because nobody is left to wait them out.
    fn give_up(&mut self, now: Now, is_leaving: impl Fn(usize) -> bool, reason: Reason) {
        self.advance(now);
        self.refresh_loads();
        let local_ms = self.ledger.calendar.local_ms(self.ledger.wall_ms);
        for (index, load) in self.loads.iter_mut().enumerate() {
            let is_held = matches!(load.rule, Rule::Blocked(..) | Rule::Skipped(_));
            if !is_leaving(index) {
                load.rule = Rule::Skipped(load.reason);
            } else if is_held && self.settings.on_exit != Fallback::Hold {
                load.apply_rules(self.now_s, local_ms);
                if !matches!(load.rule, Rule::Forced(..)) {
                    load.rule = Rule::Free;
                }
                load.decided = true;
            }
        }
        self.obey_off_rules();
        self.obey_on_rules();
        self.fall_back(self.settings.on_exit, reason);
    }

    /// Marks a load whose output does not follow, so that the method counts on others.
    pub(crate) fn set_unswitchable(&mut self, load: usize, unswitchable: bool) {
        if let Some(load) = self.loads.get_mut(load) {
            load.unswitchable = unswitchable;
        }
    }

    /// The currents that a charger's output takes. Without a switch, it stops only if 0 is one.
    pub(crate) fn set_current_range(&mut self, load: usize, range: Range, has_switch: bool) {
        if let Some((load, configured)) =
            self.loads.get_mut(load).zip(self.settings.loads.get(load))
        {
            load.cannot_stop = !has_switch && range.min > 0.0;
            load.narrow(configured, range);
        }
    }

    /// Marks a load that is known to draw nothing, such as a thermostat that its owner has off.
    pub(crate) fn set_idle(&mut self, load: usize, idle: bool) {
        if let Some(load) = self.loads.get_mut(load) {
            load.known_idle = idle;
        }
    }

    /// Counts a repeated command against the load's write budget.
    pub(crate) fn count_write(&mut self, load: usize) {
        if let Some(load) = self.loads.get_mut(load) {
            load.writes_today = load.writes_today.saturating_add(1);
        }
    }

    /// A load without demand is kept off, and takes no room from others.
    pub(crate) fn set_demand(&mut self, load: usize, has_demand: bool) {
        if let Some(load) = self.loads.get_mut(load) {
            load.has_demand = has_demand;
        }
    }

    pub(crate) fn set_override(&mut self, load: usize, force: Force) {
        if let Some(load) = self.loads.get_mut(load) {
            load.user_override = force;
        }
    }

    pub(crate) fn set_forcing_input(&mut self, load: usize, closed: bool) {
        if let Some(load) = self.loads.get_mut(load) {
            load.input_closed = Some(closed);
        }
    }

    pub(crate) fn set_master_off(&mut self, active: bool) {
        self.master_off = active;
    }

    /// While disabled, the method releases every load. The rules above it still hold.
    pub(crate) fn set_enabled(&mut self, enabled: bool) {
        self.enabled = enabled;
    }

    pub(crate) fn set_method(&mut self, method: Method) {
        self.method = method;
    }

    /// Chooses a tariff at once. `None` leaves it to the schedule.
    pub(crate) fn set_tariff(&mut self, tariff: Option<usize>) {
        self.chosen_tariff = tariff.filter(|&tariff| tariff < self.ledger.setpoints.len());
        self.follow_calendar();
    }

    /// Changes set point 1 of a tariff from the next period on.
    pub(crate) fn set_setpoint(&mut self, tariff: usize, power_w: f64) {
        if let Some(setpoint) = self.ledger.setpoints.get_mut(tariff) {
            setpoint.next_w = power_w;
        }
    }

    /// Changes set point 1 of a tariff for this period too.
    pub(crate) fn set_setpoint_now(&mut self, tariff: usize, power_w: f64) {
        if let Some(setpoint) = self.ledger.setpoints.get_mut(tariff) {
            (setpoint.now_w, setpoint.next_w) = (power_w, power_w);
        }
    }

    /// Books the time since the last call, holding the last sample for as long as it is fresh.
    fn advance(&mut self, now: Now) {
        let passed_s = (now.mono.as_secs_f64() - self.now_s).max(0.0);
        let (from_ms, wall_ms) = (self.ledger.wall_ms, now.wall.as_millisecond());
        if passed_s == 0.0 && wall_ms == from_ms {
            return;
        }
        let after = |duration_s: f64| from_ms + (duration_s * 1000.0 + 0.5) as i64;
        let jumped = (wall_ms - after(passed_s)).abs() > JUMP_MS;
        let until_ms = if jumped { after(passed_s) } else { wall_ms };

        let fresh_s = (self.meters.oldest_s() - self.fresh_since_s()).clamp(0.0, passed_s);
        let (sampled_w, pulsed_w) = self.meters.split_w(self.now_s);
        // Pulses bring their own energy; export may offset it, but no more.
        let held_w = Some(if self.settings.net_export {
            sampled_w
        } else {
            sampled_w.max(-pulsed_w)
        });
        if fresh_s < passed_s {
            self.ledger.run(
                after(fresh_s).min(until_ms),
                fresh_s,
                held_w,
                &mut self.events,
            );
            self.ledger
                .run(until_ms, passed_s - fresh_s, None, &mut self.events);
            self.background_w = None;
        } else {
            self.ledger
                .run(until_ms, passed_s, held_w, &mut self.events);
        }
        if jumped {
            self.ledger.jump(wall_ms, &mut self.events);
        }
        // Decisions that are not carried out would look like surprises.
        self.reserve.observe(
            self.background_w.filter(|_| !self.settings.monitor_only),
            passed_s,
        );
        self.now_s += passed_s;
    }

    /// Follows the local clock into a new day or tariff, and returns what it reads.
    fn follow_calendar(&mut self) -> i64 {
        let local_ms = self.ledger.calendar.local_ms(self.ledger.wall_ms);
        let scheduled = || self.settings.tariff_schedule.at(local_ms);
        self.ledger.tariff = self.chosen_tariff.or_else(scheduled).unwrap_or(0);
        let day = local_ms.div_euclid(DAY_MS);
        if std::mem::replace(&mut self.day, day) != day {
            self.loads.iter_mut().for_each(|load| load.writes_today = 0);
        }
        local_ms
    }

    /// Readings older than this are stale.
    fn fresh_since_s(&self) -> f64 {
        self.now_s - self.settings.stale_after.as_secs_f64()
    }

    fn phase_currents(&self) -> impl Iterator<Item = Reading> + Clone {
        let measured = self.settings.fuse.measured_phases;
        self.currents_a.into_iter().take(measured)
    }

    /// The readings that decisions depend on show every switching from before this time.
    fn shown_until_s(&self) -> f64 {
        meter::shown_until_s(self.meters.readings())
            .min(meter::shown_until_s(self.phase_currents()))
    }

    fn is_stale(&self) -> bool {
        let mut readings = self.meters.readings().chain(self.phase_currents());
        readings.any(|reading| reading.at_s < self.fresh_since_s())
    }

    /// Whether the first readings are still awaited.
    pub(crate) fn is_starting(&self) -> bool {
        self.is_stale() && self.started_s >= self.fresh_since_s()
    }
}
