//! A plot of power over time. The curves are SVG that stretches; the labels are HTML, which
//! stays legible at any width.

use std::ops::Range;

use jiff::{Span, civil::Date, tz::TimeZone};

use crate::replay::format::timestamp;

const WIDTH: f64 = 1000.0;
const HEIGHT: f64 = 400.0;
const MAX_TIME_LABELS: i64 = 6;

/// A power that holds over a stretch of time.
pub(super) type Level = (Range<i64>, f64);

pub(super) struct Plot {
    time_ms: Range<i64>,
    power_w: Range<f64>,
    grid_w: f64,
    paths: String,
}

impl Plot {
    /// The axis takes in zero and all of `powers_w`.
    pub(super) fn new(time_ms: Range<i64>, powers_w: impl Iterator<Item = f64>) -> Self {
        let (low_w, high_w) = powers_w.fold((0.0_f64, 1.0_f64), |(low, high), w| {
            (low.min(w), high.max(w))
        });
        let least_w = (high_w - low_w) / 6.0;
        let decade_w = 10_f64.powf(least_w.log10().floor());
        let steps_w = [1.0, 2.0, 5.0].map(|factor| factor * decade_w);
        let grid_w = steps_w
            .into_iter()
            .find(|&step_w| step_w >= least_w)
            .unwrap_or(10.0 * decade_w);
        Self {
            time_ms,
            power_w: (low_w / grid_w).floor() * grid_w..(high_w * 1.02 / grid_w).ceil() * grid_w,
            grid_w,
            paths: String::new(),
        }
    }

    fn x(&self, at_ms: i64) -> f64 {
        WIDTH * (at_ms - self.time_ms.start) as f64 / (self.time_ms.end - self.time_ms.start) as f64
    }

    fn y(&self, power_w: f64) -> f64 {
        HEIGHT * (self.power_w.end - power_w) / (self.power_w.end - self.power_w.start)
    }

    /// Fills from the bottom of the plot up to the levels.
    pub(super) fn area(&mut self, class: &str, levels: impl Iterator<Item = Level>) {
        self.steps(class, levels, true);
    }

    pub(super) fn line(&mut self, class: &str, levels: impl Iterator<Item = Level>) {
        self.steps(class, levels, false);
    }

    fn steps(&mut self, class: &str, levels: impl Iterator<Item = Level>, filled: bool) {
        let (mut path, mut levels, mut joined) = (String::new(), levels.peekable(), false);
        while let Some((mut time_ms, power_w)) = levels.next() {
            while let Some((next, _)) =
                levels.next_if(|(next, w)| next.start == time_ms.end && *w == power_w)
            {
                time_ms.end = next.end;
            }
            let (x, y) = (self.x(time_ms.start), self.y(power_w));
            if !joined {
                path += &format!("M{x:.1} {:.1}", if filled { HEIGHT } else { y });
            }
            path += &format!("V{y:.1}H{:.1}", self.x(time_ms.end));
            joined = levels
                .peek()
                .is_some_and(|(next, _)| next.start == time_ms.end);
            if filled && !joined {
                path += &format!("V{HEIGHT}Z");
            }
        }
        self.paths += &format!(r#"<path class="{class}" d="{path}"/>"#);
    }

    pub(super) fn curve(&mut self, class: &str, points: impl Iterator<Item = (i64, f64)>) {
        let points: Vec<String> = points
            .map(|(at_ms, w)| format!("{:.1},{:.1}", self.x(at_ms), self.y(w)))
            .collect();
        self.paths += &format!(
            r#"<polyline class="{class}" points="{}"/>"#,
            points.join(" ")
        );
    }

    /// `title` is for screen readers, and holds no markup.
    pub(super) fn render(&self, title: &str, zone: &TimeZone) -> String {
        let (mut grid, mut labels) = (String::new(), String::new());
        for line in 0..=((self.power_w.end - self.power_w.start) / self.grid_w).round() as u32 {
            let power_w = self.power_w.start + f64::from(line) * self.grid_w;
            let (y, kw) = (self.y(power_w), crate::model::tidy(power_w / 1e3));
            grid += &format!("M0 {y:.1}H{WIDTH}");
            labels += &format!(
                r#"<span class="y" style="top:{:.1}%">{kw} kW</span>"#,
                y / HEIGHT * 100.0
            );
        }
        for (at_ms, label) in time_labels(&self.time_ms, zone) {
            let x = self.x(at_ms);
            grid += &format!("M{x:.1} 0V{HEIGHT}");
            labels += &format!(
                r#"<span class="x" style="left:{:.1}%">{label}</span>"#,
                x / WIDTH * 100.0
            );
        }
        format!(
            r#"<div class="plot"><svg role="img" aria-label="{title}" viewBox="0 0 {WIDTH} {HEIGHT}" preserveAspectRatio="none">{}<path class="grid" d="{grid}"/></svg>{labels}</div>"#,
            self.paths
        )
    }
}

/// Round local times within `time_ms`, each with its text.
fn time_labels(time_ms: &Range<i64>, zone: &TimeZone) -> Vec<(i64, String)> {
    const DAY: i64 = 1440;
    let least_minutes = (time_ms.end - time_ms.start) / 60_000 / MAX_TIME_LABELS + 1;
    let first = zone.to_datetime(timestamp(time_ms.start)).date();
    let among = |steps: &[i64], least: i64| steps.iter().copied().find(|&step| step >= least);
    let (origin, step, format): (Date, _, _) = if let Some(minutes) = among(
        &[1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720],
        least_minutes,
    ) {
        (first, Span::new().minutes(minutes), "%H:%M")
    } else if let Some(days) = among(&[1, 2, 3, 7, 14], least_minutes / DAY + 1) {
        (first, Span::new().days(days), "%-d %b")
    } else {
        let months = among(&[1, 2, 3, 6, 12, 24], least_minutes / (31 * DAY) + 1).unwrap_or(60);
        (
            first.first_of_year(),
            Span::new().months(months),
            if months < 12 { "%b ’%y" } else { "%Y" },
        )
    };
    let times = jiff::civil::DateTime::from(origin).series(step);
    let placed =
        times.map_while(|time| Some((zone.to_timestamp(time).ok()?.as_millisecond(), time)));
    let shown = placed
        .skip_while(|&(at_ms, _)| at_ms < time_ms.start)
        .take_while(|&(at_ms, _)| at_ms <= time_ms.end);
    shown
        .map(|(at_ms, time)| (at_ms, time.strftime(format).to_string()))
        .collect()
}
