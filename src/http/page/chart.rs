//! The period's energy against time, as SVG.
//!
//! Labels are placed in per cent and lines are stretched, so text keeps its size at any width.

use maud::{Markup, html};

use super::words;
use crate::limiter::service::Snapshot;

/// The axis reaches this far above the period's limit. A forecast beyond it is cut off, because
/// an axis that followed every kettle would never stand still.
const HEADROOM: f64 = 1.2;

/// Seconds into the period, and watt-hours.
type Spot = (f64, f64);

struct Line {
    class: &'static str,
    label: String,
    spots: Vec<Spot>,
}

struct Axes {
    length_s: f64,
    low_wh: f64,
    high_wh: f64,
}

impl Axes {
    /// In per cent from the left and from the top.
    fn place(&self, (at_s, energy_wh): Spot) -> (f64, f64) {
        let from_top = (self.high_wh - energy_wh) / (self.high_wh - self.low_wh);
        (100.0 * at_s / self.length_s, 100.0 * from_top)
    }

    fn points(&self, spots: &[Spot]) -> String {
        let places = spots.iter().map(|&spot| self.place(spot));
        places.map(|(x, y)| format!("{x:.2},{y:.2} ")).collect()
    }

    /// Up to six round energies, each with its label in kWh.
    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let least_wh = (self.high_wh - self.low_wh) / 5.0;
        let magnitude = 10f64.powf(least_wh.log10().floor());
        let mut steps = [1.0, 2.0, 5.0].into_iter().map(|step| step * magnitude);
        let step_wh = steps
            .find(|step| *step >= least_wh)
            .unwrap_or(10.0 * magnitude);
        let decimals = (3.0 - step_wh.log10().floor()) as u8;
        let first = (self.low_wh / step_wh).ceil();
        (0..6)
            .map(move |index| (first + f64::from(index)) * step_wh)
            .filter(|energy_wh| *energy_wh <= self.high_wh)
            .map(move |energy_wh| (energy_wh, words::fixed(energy_wh / 1e3, decimals)))
    }
}

fn kilowatt_hours(energy_wh: f64) -> String {
    format!("{} kWh", words::fixed(energy_wh / 1e3, 2))
}

/// In the legend's order. The first is drawn on top.
fn lines(snapshot: &Snapshot) -> Vec<Line> {
    let period = &snapshot.period;
    let now = (period.elapsed_s, period.energy_wh);
    let end = |power_w: f64| (period.length_s, power_w * period.length_s / 3600.0);
    let limit_wh = end(period.setpoint_w).1;
    let line = |class, label, spots| Line {
        class,
        label,
        spots,
    };
    let pace =
        |class, label: &str, power_w| line(class, label.into(), vec![(0.0, 0.0), end(power_w)]);

    let trace = snapshot.trace.iter().copied().chain([now]).collect();
    let mut lines = vec![line(
        "used",
        format!("Used {}", kilowatt_hours(now.1)),
        trace,
    )];
    if let Some(forecast) = period.forecast_w.map(end) {
        let label = format!("Forecast {}", kilowatt_hours(forecast.1));
        lines.push(line("forecast", label, vec![now, forecast]));
    }
    let label = format!("Limit {}", kilowatt_hours(limit_wh));
    lines.push(line(
        "limit",
        label,
        vec![(0.0, limit_wh), (period.length_s, limit_wh)],
    ));
    match snapshot.turn_on_w {
        Some(turn_on_w) => lines.extend([
            pace("pace", "Turn-off limit", period.setpoint_w),
            pace("turn-on", "Turn-on limit", turn_on_w),
        ]),
        None => lines.push(pace("pace", "Even pace", period.setpoint_w)),
    }
    lines.extend(
        period
            .setpoint_2_w
            .map(|power_w| pace("second", "Set point 2", power_w)),
    );
    lines
}

pub(super) fn figure(snapshot: &Snapshot) -> Markup {
    let period = &snapshot.period;
    let limit_wh = period.setpoint_w * period.length_s / 3600.0;
    let energies = || {
        snapshot
            .trace
            .iter()
            .map(|spot| spot.1)
            .chain([period.energy_wh])
    };
    let axes = Axes {
        length_s: period.length_s,
        low_wh: energies().fold(0.0, f64::min),
        high_wh: HEADROOM * energies().fold(limit_wh.max(1.0), f64::max),
    };
    let lines = lines(snapshot);
    let percent = |number: f64| format!("{number:.2}%");
    let (now_x, now_y) = axes.place((period.elapsed_s, period.energy_wh));
    let labels: Vec<&str> = lines.iter().map(|line| &*line.label).collect();
    html! {
        figure {
            h3 { "Energy in this period " span.note { "kWh against minutes" } }
            div.plot {
                svg role="img" aria-label={ "Chart of energy against time. " (labels.join(", ")) } {
                    @for (energy_wh, label) in axes.ticks() {
                        @let y = percent(axes.place((0.0, energy_wh)).1);
                        line.grid x1="0" x2="100%" y1=(y) y2=(y) {}
                        text x="-8" y=(y) dy="4" text-anchor="end" { (label) }
                    }
                    @for (share, anchor) in [(0.0, "start"), (1.0 / 3.0, "middle"), (2.0 / 3.0, "middle"), (1.0, "end")] {
                        text x=(percent(100.0 * share)) y="100%" dy="18" text-anchor=(anchor) {
                            (words::minutes(share * period.length_s))
                        }
                    }
                    svg viewBox="0 0 100 100" preserveAspectRatio="none" {
                        @for line in lines.iter().rev() {
                            polyline class=(line.class) points=(axes.points(&line.spots)) {}
                        }
                    }
                    circle cx=(percent(now_x)) cy=(percent(now_y)) r="4" {}
                }
            }
            figcaption {
                @for line in &lines {
                    span {
                        svg width="22" height="8" aria-hidden="true" {
                            polyline class=(line.class) points="0,4 22,4" {}
                        }
                        (line.label)
                    }
                }
            }
        }
    }
}
