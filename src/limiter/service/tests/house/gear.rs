//! A relay or a charger on topics, as it really is.

use std::collections::VecDeque;

use super::plan::{LoadPlan, Quirk};

const LATE_S: u32 = 15;
const READING_EVERY_S: u32 = 10;

pub(super) struct Gear {
    pub(super) plan: LoadPlan,
    pub(super) name: String,
    pub(super) quirk: Option<Quirk>,
    pub(super) is_forced_on: bool,
    switch: bool,
    amps: f64,
    /// The last commands that were sent to it, obeyed or not.
    pub(super) told_switch: Option<bool>,
    pub(super) told_amps: Option<f64>,
    /// Commands that it has heard, each with the time at which it obeys.
    late: VecDeque<(u32, Order)>,
    /// The amperes that were offered, 1 for a closed relay, and from when.
    offers: VecDeque<(u32, f64)>,
    /// When it last went on or off.
    pub(super) switched_s: u32,
    has_news: bool,
    topics: [String; 3],
}

#[derive(Clone, Copy)]
enum Order {
    Switch(bool),
    Amps(f64),
}

impl Gear {
    pub(super) fn new(index: usize, plan: &LoadPlan) -> Self {
        let name = format!("l{index}");
        let mut gear = Self {
            plan: *plan,
            topics: ["on", "amps", "power"].map(|what| format!("{name}/{what}")),
            name,
            quirk: None,
            is_forced_on: false,
            switch: true,
            amps: if plan.charger.is_some() { 6.0 } else { 1.0 },
            told_switch: None,
            told_amps: None,
            late: VecDeque::new(),
            offers: VecDeque::new(),
            switched_s: 0,
            has_news: true,
        };
        gear.offers.push_back((0, gear.offer()));
        gear
    }

    pub(super) fn has_switch(&self) -> bool {
        self.plan.charger.is_none_or(|charger| charger.has_switch)
    }

    /// The amperes that a car may take, or 1 for a closed relay.
    pub(super) fn offer(&self) -> f64 {
        if self.switch { self.amps } else { 0.0 }
    }

    pub(super) fn is_on(&self) -> bool {
        self.offer() > 0.0
    }

    /// What it really takes for each of those.
    pub(super) fn watts_per_amp(&self) -> f64 {
        self.plan.charger.map_or(self.plan.rated_w, |charger| {
            f64::from(230 * charger.car_phases)
        })
    }

    pub(super) fn power_w(&self, now_s: u32) -> f64 {
        let lag_s = self.plan.charger.map_or(0, |charger| charger.lag_s);
        let followed = self
            .offers
            .iter()
            .rfind(|(from_s, _)| from_s + lag_s <= now_s);
        let amps = followed.map_or(0.0, |(_, amps)| *amps);
        if self.quirk == Some(Quirk::Idle) {
            0.0
        } else {
            amps * self.watts_per_amp()
        }
    }

    pub(super) fn set_quirk(&mut self, quirk: Quirk, active: bool, now_s: u32) {
        self.quirk = active.then_some(quirk);
        match quirk {
            // The owner cannot switch off what is off, or be quicker than its report that it is on.
            Quirk::HandOff if active && (!self.is_on() || self.has_news) => self.quirk = None,
            Quirk::HandOff if active || !self.is_on() => match self.has_switch() {
                true => self.obey(Order::Switch(!active), now_s),
                false => self.obey(Order::Amps(if active { 0.0 } else { 6.0 }), now_s),
            },
            Quirk::Clamping if active => self.obey(Order::Amps(self.amps), now_s),
            _ => self.has_news = true,
        }
    }

    pub(super) fn hear(&mut self, topic: &str, payload: &str, now_s: u32) {
        let order = match topic.strip_prefix(&self.name) {
            Some("/on/set") => Order::Switch(*self.told_switch.insert(payload == "ON")),
            Some("/amps/set") => Order::Amps(*self.told_amps.insert(payload.parse().unwrap())),
            _ => return,
        };
        match (self.quirk, order) {
            (Some(Quirk::Deaf), _) | (Some(Quirk::DeafCurrent), Order::Amps(_)) => {}
            (Some(Quirk::RefusesZero), Order::Amps(0.0)) => {}
            (Some(Quirk::Late), _) => self.late.push_back((now_s + LATE_S, order)),
            _ if !self.late.is_empty() => self.late.push_back((now_s, order)),
            _ => self.obey(order, now_s),
        }
    }

    pub(super) fn pass(&mut self, now_s: u32) {
        while let Some(&(_, order)) = self.late.front().filter(|(due_s, _)| *due_s <= now_s) {
            self.late.pop_front();
            self.obey(order, now_s);
        }
    }

    fn obey(&mut self, order: Order, now_s: u32) {
        let (was_on, before) = (self.is_on(), self.offer());
        match order {
            Order::Switch(on) => self.switch = on,
            Order::Amps(amps) if self.quirk == Some(Quirk::Clamping) => self.amps = amps.min(8.0),
            Order::Amps(amps) => self.amps = amps,
        }
        if self.offer() != before {
            self.offers.drain(..self.offers.len().saturating_sub(7));
            self.offers.push_back((now_s, self.offer()));
        }
        if self.is_on() != was_on {
            self.switched_s = now_s;
        }
        self.has_news = true;
    }

    pub(super) fn repeat_retained(&mut self) {
        self.has_news = true;
    }

    pub(super) fn speak(&mut self, now_s: u32, say: impl Fn(&str, &str)) {
        let [on, amps, power] = &self.topics;
        if self.has_news && self.quirk != Some(Quirk::Silent) {
            say(on, if self.switch { "ON" } else { "OFF" });
            say(amps, &self.amps.to_string());
        }
        self.has_news = false;
        if self.plan.has_reading && now_s.is_multiple_of(READING_EVERY_S) {
            say(power, &self.power_w(now_s).to_string());
        }
    }
}
