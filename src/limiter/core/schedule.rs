//! Time blocks (ECO-8III manual, 2.1.12) and other things that follow the local clock.

use jiff::civil::{DateTime, Time, Weekday, date};

use super::time::{WEEK_S, second_of_week};

/// A stretch of every week. It may wrap over midnight and over the week's end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct WeekSpan {
    start_s: u32,
    length_s: u32,
}

impl WeekSpan {
    /// Equal ends make a whole week.
    pub(crate) fn new(from: (Weekday, Time), to: (Weekday, Time)) -> Self {
        let second = |(day, time): (Weekday, Time)| {
            day.to_monday_zero_offset() as u32 * 86_400 + second_of_day(time)
        };
        let start_s = second(from);
        Self {
            start_s,
            length_s: (second(to) + WEEK_S - start_s - 1) % WEEK_S + 1,
        }
    }

    fn contains(self, second: u32) -> bool {
        (second + WEEK_S - self.start_s) % WEEK_S < self.length_s
    }

    pub(crate) fn overlaps(self, other: Self) -> bool {
        self.contains(other.start_s) || other.contains(self.start_s)
    }
}

pub(super) fn second_of_day(time: Time) -> u32 {
    time.duration_since(Time::midnight()).as_secs() as u32
}

/// When something applies, on the local clock. The start is included, the end is not.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Span {
    Weekly(WeekSpan),
    /// Local milliseconds since 1970.
    Dated {
        from_ms: i64,
        to_ms: i64,
    },
}

impl Span {
    pub(crate) fn dated(from: DateTime, to: DateTime) -> Self {
        let local_ms = |at: DateTime| at.duration_since(date(1970, 1, 1).into()).as_secs() * 1000;
        Self::Dated {
            from_ms: local_ms(from),
            to_ms: local_ms(to),
        }
    }

    fn contains(self, local_ms: i64) -> bool {
        match self {
            Self::Weekly(span) => span.contains(second_of_week(local_ms)),
            Self::Dated { from_ms, to_ms } => (from_ms..to_ms).contains(&local_ms),
        }
    }

    /// Whether neither span outranks the other at some moment that both cover.
    pub(crate) fn conflicts_with(self, other: Self) -> bool {
        match (self, other) {
            (Self::Weekly(a), Self::Weekly(b)) => a.overlaps(b),
            (
                Self::Dated {
                    from_ms: a,
                    to_ms: a_end,
                },
                Self::Dated {
                    from_ms: b,
                    to_ms: b_end,
                },
            ) => a < b_end && b < a_end,
            _ => false,
        }
    }
}

/// What a time block does to its load.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum BlockAction {
    On,
    Off,
    Priority(u16),
}

/// Values that apply during spans. A span by date outranks one by weekday.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Schedule<T>(pub(crate) Vec<(Span, T)>);

impl<T> Default for Schedule<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy> Schedule<T> {
    pub(super) fn at(&self, local_ms: i64) -> Option<T> {
        self.0
            .iter()
            .filter(|(span, _)| span.contains(local_ms))
            .min_by_key(|(span, _)| matches!(span, Span::Weekly(_)))
            .map(|&(_, value)| value)
    }
}
