//! The limiter's rules, restated on the house's true power and the messages that reach it.

use std::collections::BTreeMap;

use super::gear::Gear;
use super::plan::{Fault, Quirk};
use super::{House, Rig, STEP_S};

const PERIOD_S: u32 = 900;
/// A car's settling time, and the time after which an output counts as not following.
const CAR_SETTLE_S: u32 = 20;
const OUTPUT_PATIENCE_S: u32 = 15;
const NOISE_W: f64 = 50.0;

pub(super) struct Judge {
    pub(super) breaches: BTreeMap<&'static str, String>,
    pub(super) at_stake: BTreeMap<&'static str, u64>,
    /// Since when each rule has looked broken for each load.
    since_s: BTreeMap<(&'static str, usize), u32>,
    period_ws: f64,
    highest_period_w: f64,
    /// The highest that a frozen or slow meter has overstated a period by.
    overstated_ws: f64,
    worst_overstated_w: f64,
    /// When the meter last spoke: the true power, and what each load was offered and took.
    last_metered: (f64, Vec<(f64, f64)>),
    steps_while_frozen: u32,
    /// For each load: whether it was on, since when, and whether a command of the limiter did that.
    spells: Vec<(bool, u32, bool)>,
}

impl House {
    /// How long a reading lasts by the documentation.
    fn lifetime_s(&self) -> u32 {
        let mut gaps_s = self.gaps_s[self.gaps_s.len().saturating_sub(16)..].to_vec();
        gaps_s.sort_unstable();
        let second_longest_s = gaps_s.iter().rev().nth(1).unwrap_or(&0);
        (second_longest_s * 5 / 2).clamp(30, 900)
    }

    fn lasts(&self, fault: Fault, seconds: u32) -> bool {
        self.fault
            .is_some_and(|(own, from_s)| own == fault && self.now_s >= from_s + seconds)
    }

    /// The limiter runs, hears a true meter, and can reach its loads.
    fn is_informed(&self) -> bool {
        matches!(
            self.fault,
            None | Some((Fault::Gear(..) | Fault::Disabled, _))
        )
    }

    /// The time that the limiter may take to find out what helps, one load after the other.
    fn reaction_s(&self) -> u32 {
        let step_s = self.plan.meter_every_s + CAR_SETTLE_S + OUTPUT_PATIENCE_S;
        let steps = |gear: &Gear| if gear.plan.charger.is_some() { 3 } else { 1 };
        step_s * (1 + self.gear.iter().map(steps).sum::<u32>())
    }
}

impl Gear {
    /// It draws, and has not been told to stop or to go as low as it can.
    fn is_left_running(&self, now_s: u32) -> bool {
        let is_told_off = match (self.has_switch(), self.quirk) {
            (true, _) => self.told_switch == Some(false),
            (false, Some(Quirk::RefusesZero)) => self.offer() <= 6.0,
            (false, _) => self
                .told_amps
                .is_some_and(|amps| amps == 0.0 || (amps == 6.0 && self.quirk.is_some())),
        };
        self.power_w(now_s) > 0.0 && !is_told_off
    }
}

impl Judge {
    pub(super) fn new(house: &House) -> Self {
        Self {
            breaches: BTreeMap::new(),
            at_stake: BTreeMap::new(),
            since_s: BTreeMap::new(),
            period_ws: 0.0,
            highest_period_w: 0.0,
            overstated_ws: 0.0,
            worst_overstated_w: 0.0,
            last_metered: (0.0, Vec::new()),
            steps_while_frozen: 0,
            spells: vec![(true, 0, false); house.gear.len()],
        }
    }

    fn require(&mut self, rule: &'static str, house: &House, load: usize, holds: bool) {
        *self.at_stake.entry(rule).or_default() += 1;
        if !holds {
            let what = || {
                format!(
                    "at {} s, l{load}, {}, {:?}",
                    house.now_s, house.plan.method, house.fault
                )
            };
            self.breaches.entry(rule).or_insert_with(what);
        }
    }

    /// Where the rule applies, it may be amiss for `limit_s` in a row.
    fn allow(
        &mut self,
        rule: &'static str,
        house: &House,
        load: usize,
        (applies, is_amiss): (bool, bool),
        limit_s: u32,
    ) {
        let since_s = self.since_s.entry((rule, load)).or_insert(house.now_s);
        if !(applies && is_amiss) {
            *since_s = house.now_s;
        }
        let holds = house.now_s - *since_s <= limit_s;
        if applies {
            self.require(rule, house, load, holds);
        }
    }

    /// A command, before its load hears it.
    pub(super) fn command(&mut self, house: &House, rig: &Rig, topic: &str, payload: &str) {
        let load = house
            .gear
            .iter()
            .position(|gear| topic.starts_with(&gear.name))
            .unwrap();
        let gear = &house.gear[load];
        let (amps, is_start) = (
            payload.parse::<f64>().ok(),
            payload == "ON" && !gear.is_on(),
        );
        let is_raise = is_start
            || amps.is_some_and(|amps| amps > gear.offer() && (gear.is_on() || !gear.has_switch()));
        self.steps_while_frozen +=
            u32::from(house.has(Fault::FrozenMeter) && is_raise && gear.told_switch != Some(true));

        if is_raise && house.lasts(Fault::DeadMeter, house.lifetime_s() + STEP_S) {
            let offer = amps.or(gear.told_amps).unwrap_or(1.0);
            self.require(
                "1: no current above the safe one without a meter",
                house,
                load,
                offer <= 6.0,
            );
            let (power_w, loads) = &self.last_metered;
            let raised_w = |(index, other): (usize, &Gear)| {
                let offer = if index == load { offer } else { other.offer() };
                (offer - loads[index].0).max(0.0) * other.watts_per_amp()
            };
            let raised_w: f64 = house.gear.iter().enumerate().map(raised_w).sum();
            let fits = house
                .plan
                .fuse_w
                .is_none_or(|fuse_w| raised_w == 0.0 || power_w + raised_w <= fuse_w + NOISE_W);
            self.require(
                "1: nothing past what the fuse last allowed",
                house,
                load,
                fits,
            );
        }
        let is_just_back = house.fault.is_none() && house.now_s < house.calm_since_s + 25;
        let came_back = house
            .plan
            .episodes
            .iter()
            .any(|e| e.fault == Fault::BrokerAway && e.to_s == house.calm_since_s);
        if is_just_back && came_back {
            let is_for_silence = rig.shows(&format!("l{load}_reason")).contains("no reading");
            self.require(
                "4: readings get time after an outage",
                house,
                load,
                !is_for_silence,
            );
        }
    }

    pub(super) fn step(&mut self, house: &House, rig: Option<&Rig>) {
        let (power_w, now_s) = (house.power_w(), house.now_s);
        self.period_ws += power_w.max(0.0) * f64::from(STEP_S);
        self.overstated_ws +=
            (house.metered.0.max(0.0) - power_w.max(0.0)).max(0.0) * f64::from(STEP_S);
        if house.metered.1 == now_s {
            let loads = house
                .gear
                .iter()
                .map(|gear| (gear.offer(), gear.power_w(now_s)));
            self.last_metered = (house.metered.0, loads.collect());
        }
        for load in 0..house.gear.len() {
            self.judge_sheds(house, load, power_w, rig);
            self.judge_blocking(house, load);
            self.judge_priority(house, load, power_w);
        }
        if let Some(rig) = rig.filter(|_| now_s.is_multiple_of(30)) {
            self.judge_topics(house, rig);
        }
        if (now_s + STEP_S).is_multiple_of(PERIOD_S) {
            self.highest_period_w = self
                .highest_period_w
                .max(self.period_ws / f64::from(PERIOD_S));
            self.worst_overstated_w = self
                .worst_overstated_w
                .max(self.overstated_ws / f64::from(PERIOD_S));
            (self.period_ws, self.overstated_ws) = (0.0, 0.0);
        }
    }

    fn judge_sheds(&mut self, house: &House, load: usize, power_w: f64, rig: Option<&Rig>) {
        let (gear, plan) = (&house.gear[load], &house.plan);
        let runs = rig.is_some() && house.is_informed() && gear.is_left_running(house.now_s);
        let over_fuse = plan.fuse_w.is_some_and(|fuse_w| power_w > fuse_w + NOISE_W);
        self.allow(
            "2: no load is left running above the fuse limit",
            house,
            load,
            (over_fuse, runs),
            house.reaction_s(),
        );

        let setpoint_w = if plan.follows_peak {
            plan.max_setpoint_w()
        } else {
            plan.setpoint_w
        };
        let is_over = match plan.method {
            "active_power" => {
                power_w > setpoint_w + NOISE_W && house.now_s > house.base_moved_s + 60
            }
            // The limiter cannot know what a period held while it was not informed.
            "predictive" => {
                let is_seen = house.now_s - house.calm_since_s >= house.now_s % PERIOD_S;
                is_seen && power_w > 0.0 && self.period_ws > 1.1 * setpoint_w * f64::from(PERIOD_S)
            }
            _ => false,
        };
        let is_amiss = (is_over && !house.has(Fault::Disabled), runs);
        self.allow(
            "2: no load is left running above the set point",
            house,
            load,
            is_amiss,
            house.reaction_s() + 120,
        );

        if gear.quirk == Some(Quirk::HandOff) {
            let (stays_off, is_back) = (
                "6: what the owner has switched off stays off",
                "6: manual = override puts it back",
            );
            match gear.plan.respects {
                true => self.require(stays_off, house, load, !gear.is_on()),
                false => {
                    let is_wanted = rig.is_some_and(|rig| {
                        rig.limiter.loads().nth(load).unwrap().released == Some(true)
                    });
                    self.allow(
                        is_back,
                        house,
                        load,
                        (is_wanted, !gear.is_on()),
                        60 + OUTPUT_PATIENCE_S,
                    );
                }
            }
        }
        if let (Some(fuse_w), Some(_)) = (plan.fuse_w, gear.plan.charger) {
            let is_idle = gear.quirk == Some(Quirk::Idle) && gear.plan.has_reading;
            let is_too_high =
                gear.offer() > 6.0 && power_w + gear.offer() * gear.plan.rated_w > fuse_w + NOISE_W;
            self.allow(
                "7: an idle charger's offer follows the room",
                house,
                load,
                (is_idle, is_too_high),
                house.reaction_s(),
            );
        }
    }

    fn judge_blocking(&mut self, house: &House, load: usize) {
        let (gear, (was_on, since_s, was_regulated)) = (&house.gear[load], self.spells[load]);
        if gear.is_on() == was_on {
            return;
        }
        // An owner, a stop of the limiter and an override do not wait for blocking times, and
        // nobody can know when a silent load has switched.
        let is_excused = |fault| {
            matches!(
                fault,
                Fault::Restart | Fault::Kill | Fault::Gear(_, Quirk::HandOff | Quirk::Silent)
            )
        };
        let is_near = |from_s, to_s| (from_s..=to_s + OUTPUT_PATIENCE_S).contains(&house.now_s);
        let mut episodes = house
            .plan
            .episodes
            .iter()
            .filter(|e| is_near(e.from_s, e.to_s));
        let is_regulated = !episodes.any(|e| is_excused(e.fault) || e.forces_on.is_some());
        self.spells[load] = (gear.is_on(), gear.switched_s, is_regulated);
        if was_regulated && is_regulated && (!was_on || house.plan.fuse_w.is_none()) {
            let least_s = if was_on {
                gear.plan.min_on_s
            } else {
                gear.plan.min_off_s
            };
            self.require(
                "2: blocking times count from the real switching",
                house,
                load,
                gear.switched_s - since_s >= least_s,
            );
        }
    }

    fn judge_priority(&mut self, house: &House, load: usize, power_w: f64) {
        let (own, plan, now_s) = (&house.gear[load], &house.plan, house.now_s);
        let is_steady =
            house.fault.is_none() && now_s > house.base_moved_s.max(house.calm_since_s) + 240;
        let lesser = house
            .gear
            .iter()
            .filter(|other| other.plan.priority > own.plan.priority);
        let lesser_w: f64 = lesser.map(|other| other.power_w(now_s)).sum();
        let limit_w = plan.fuse_w.unwrap_or(f64::INFINITY).min(plan.setpoint_w);
        let needed_w = match own.plan.charger {
            None if own.is_on() => f64::INFINITY,
            None => own.plan.rated_w,
            Some(_) if own.offer() >= 16.0 => f64::INFINITY,
            Some(_) if own.is_on() => 1.5 * own.plan.rated_w,
            Some(_) => 6.0 * own.plan.rated_w,
        };
        // Without its own reading, the limiter cannot know how little a one-phase car would free.
        let is_known =
            |gear: &Gear| gear.plan.has_reading || gear.watts_per_amp() == gear.plan.rated_w;
        let is_judged = is_steady
            && plan.method == "active_power"
            && !plan.follows_peak
            && house.gear.iter().all(is_known);
        let could_run = lesser_w > 0.0 && power_w - lesser_w + needed_w + NOISE_W < limit_w;
        let patience_s = 180 + 2 * house.reaction_s();
        self.allow(
            "5: no load waits for a less important one",
            house,
            load,
            (is_judged && lesser_w > 0.0, could_run),
            patience_s,
        );

        let is_charging = |gear: &Gear| {
            gear.plan.charger.is_some() && gear.is_on() && gear.plan.priority == own.plan.priority
        };
        let gets_more = |other: &Gear| {
            let steps_w = 2.0 * (other.watts_per_amp() + own.watts_per_amp());
            other.offer() > 7.0 && other.power_w(now_s) > own.power_w(now_s) + steps_w
        };
        let is_short = is_charging(own)
            && own.offer() < 16.0
            && house
                .gear
                .iter()
                .any(|other| is_charging(other) && gets_more(other));
        self.allow(
            "5: equal chargers share",
            house,
            load,
            (is_judged && is_charging(own), is_short),
            patience_s,
        );

        // A load may draw the room of a shed one, but nothing stays off in an empty house.
        let has_room = plan.method != "integrating" && power_w.max(0.0) + needed_w < 0.5 * limit_w;
        let is_calm =
            is_steady && now_s > house.base_moved_s + 2 * PERIOD_S && plan.method != "predictive";
        let is_first = house
            .gear
            .iter()
            .all(|other| other.is_on() || other.plan.priority >= own.plan.priority);
        self.allow(
            "2: what was shed comes back",
            house,
            load,
            (is_calm, has_room && is_first),
            PERIOD_S + patience_s,
        );
    }

    fn judge_topics(&mut self, house: &House, rig: &Rig) {
        let number = |point| rig.shows(point).parse::<f64>().unwrap_or(0.0);
        let truth_w = self.highest_period_w + self.worst_overstated_w + NOISE_W;
        self.require(
            "3: no lie becomes the month's peak",
            house,
            0,
            number("month_peak") <= truth_w,
        );
        self.require(
            "3: the set point stays within its maximum",
            house,
            0,
            number("active_setpoint") <= house.plan.max_setpoint_w(),
        );

        let is_stale = rig.shows("status") == "stale";
        if !house.has(Fault::FrozenMeter) {
            self.steps_while_frozen = 0;
        }
        let is_unnoticed = (
            self.steps_while_frozen >= 2 && house.metered.0 != 0.0,
            rig.shows("problem") == "OFF",
        );
        self.allow(
            "3: a frozen meter is noticed",
            house,
            0,
            is_unnoticed,
            PERIOD_S,
        );
        // Rule 3 cannot tell a meter that repeats itself by chance from a frozen one.
        let is_live = house.is_informed() && house.repeats < 3;
        if is_live && house.now_s > house.calm_since_s + 3 * house.plan.meter_every_s {
            self.require("4: a slow meter is not stale", house, 0, !is_stale);
        }
        if house.lasts(Fault::DeadMeter, house.lifetime_s() + STEP_S) {
            self.require(
                "4: a dead meter is named",
                house,
                0,
                rig.shows("problem_detail").contains("meter is silent"),
            );
        }
        for (load, gear) in house.gear.iter().enumerate() {
            let is_heard = gear.quirk != Some(Quirk::Silent) && !house.has(Fault::BrokerAway);
            let is_settled = house.now_s
                > gear.switched_s.max(house.calm_since_s) + house.lifetime_s() + 2 * STEP_S;
            if is_heard && is_settled {
                let shown = rig.shows(&format!("l{load}_released"));
                self.require(
                    "2: topics show what is",
                    house,
                    load,
                    shown == if gear.is_on() { "ON" } else { "OFF" },
                );
            }
        }
    }
}
