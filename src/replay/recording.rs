//! The recorded power as a function of time: how long each sample holds, and where the gaps are.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::tz::TimeZone;

use super::Error;
use super::format::{count, duration, local};
use super::input::{Origin, Skip};
use super::spool::{Sample, Sorted, Spool};

/// Home Assistant records only changes, and keeps hourly means of older days.
const LEAST_GAP_MS: i64 = 2 * 3_600_000;
const MAX_SPAN_YEARS: i64 = 20;
const DAY_MS: i64 = 86_400_000;

pub(crate) struct Recording {
    spool: Spool,
    pub(super) origin: Origin,
    pub(super) samples: u64,
    pub(super) start_ms: i64,
    /// Where the last sample stops holding.
    pub(super) end_ms: i64,
    /// The median time between samples.
    pub(super) interval_ms: i64,
    max_gap_ms: i64,
    pub(super) gaps: u64,
    pub(super) gaps_ms: i64,
}

/// A stretch of constant power.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Hold {
    pub(super) from_ms: i64,
    pub(super) to_ms: i64,
    pub(super) power_w: f64,
}

impl Recording {
    pub(super) fn new(
        mut spool: Spool,
        origin: Origin,
        max_gap: Option<Duration>,
        zone: &TimeZone,
    ) -> Result<Self, Error> {
        spool.seal();
        let mut recording = Self {
            spool,
            origin,
            samples: 0,
            start_ms: 0,
            end_ms: 0,
            interval_ms: 0,
            max_gap_ms: i64::MAX,
            gaps: 0,
            gaps_ms: 0,
        };
        recording.measure(zone)?;
        recording.max_gap_ms = max_gap.map_or(LEAST_GAP_MS.max(3 * recording.interval_ms), |gap| {
            gap.as_millis() as i64
        });
        recording.find_gaps(zone)?;
        Ok(recording)
    }

    /// What was assumed about the file, and what was left out of it.
    pub(crate) fn notes(&self) -> &[String] {
        &self.origin.notes
    }

    pub(super) fn holds(&self) -> Result<Holds<'_>, Error> {
        let mut sorted = self.spool.sorted().map_err(Error::Spool)?;
        Ok(Holds {
            next: sorted.next_sample().map_err(Error::Spool)?,
            sorted,
            last_ms: self.interval_ms.min(self.max_gap_ms),
            max_gap_ms: self.max_gap_ms,
            repeats: 0,
            conflicts: 0,
        })
    }

    fn measure(&mut self, zone: &TimeZone) -> Result<(), Error> {
        // Rounded and capped, so that there are few different ones.
        let mut intervals = BTreeMap::<i64, u64>::new();
        let (mut samples, mut span) = (0, None);
        let mut holds = self.holds()?;
        while let Some(hold) = holds.next_hold()? {
            samples += 1;
            span = Some((
                span.map_or(hold.from_ms, |(start_ms, _)| start_ms),
                hold.from_ms,
            ));
            let rounded_ms = match hold.to_ms - hold.from_ms {
                0 => continue,
                length_ms @ ..1000 => length_ms,
                length_ms @ ..3_600_000 => (length_ms + 500) / 1000 * 1000,
                length_ms => ((length_ms + 30_000) / 60_000 * 60_000).min(DAY_MS),
            };
            *intervals.entry(rounded_ms).or_default() += 1;
        }
        let Holds {
            repeats, conflicts, ..
        } = holds;
        if 2 * conflicts > samples {
            return Err(Error::Input(format!(
                "has {} with the same time as another but a different power; if it mixes several readings, keep one, \
                 and if a spreadsheet dropped the seconds, export it again",
                count(conflicts, "row")
            )));
        }
        let mut seen = 0;
        let median = intervals.into_iter().find(|&(_, number)| {
            seen += number;
            2 * seen + 1 >= samples
        });
        let (Some((start_ms, last_ms)), Some((interval_ms, _))) = (span, median) else {
            return Err(Error::Input(
                "has power for one moment only; a replay needs at least one whole period".into(),
            ));
        };
        if last_ms - start_ms > MAX_SPAN_YEARS * 366 * DAY_MS {
            return Err(Error::Input(format!(
                "runs from {} to {}, beyond the limit of {MAX_SPAN_YEARS} years; remove the rows with a wrong date",
                local(start_ms, zone),
                local(last_ms, zone)
            )));
        }
        if repeats > 0 {
            self.origin.skipped[Skip::RepeatedTime as usize] = repeats;
            self.origin.notes.push(format!(
                "skipped {} with the same time as a later row",
                count(repeats, "row")
            ));
        }
        (self.samples, self.start_ms, self.interval_ms) = (samples, start_ms, interval_ms);
        Ok(())
    }

    fn find_gaps(&mut self, zone: &TimeZone) -> Result<(), Error> {
        let (mut gaps, mut gaps_ms, mut first_gap_ms) = (0, 0, None);
        let (mut end_ms, mut longest) = (self.start_ms, (0, 0));
        let mut holds = self.holds()?;
        while let Some(hold) = holds.next_hold()? {
            if hold.from_ms > end_ms {
                gaps += 1;
                gaps_ms += hold.from_ms - end_ms;
                first_gap_ms.get_or_insert(end_ms);
            }
            longest = longest.max((hold.to_ms - hold.from_ms, hold.from_ms));
            end_ms = hold.to_ms;
        }
        (self.gaps, self.gaps_ms, self.end_ms) = (gaps, gaps_ms, end_ms);
        let whole_seconds = |length_ms: i64| duration(length_ms / 1000 * 1000);
        if let Some(first_ms) = first_gap_ms {
            self.origin.notes.push(format!(
                "left out {} of {} in all, the first from {}; a gap is more than {} without a sample (--max-gap)",
                count(gaps, "gap"),
                whole_seconds(gaps_ms),
                local(first_ms, zone),
                duration(self.max_gap_ms)
            ));
        }
        if longest.0 > (3 * self.interval_ms).max(600_000) {
            self.origin.notes.push(format!(
                "the sample of {} holds for {}; if that is a gap in the recording, give a shorter --max-gap",
                local(longest.1, zone),
                whole_seconds(longest.0)
            ));
        }
        Ok(())
    }
}

pub(super) struct Holds<'a> {
    sorted: Sorted<'a>,
    next: Option<Sample>,
    /// How long the last sample before a gap or the end holds.
    last_ms: i64,
    max_gap_ms: i64,
    repeats: u64,
    /// The repeats whose power differs.
    conflicts: u64,
}

impl Holds<'_> {
    pub(super) fn next_hold(&mut self) -> Result<Option<Hold>, Error> {
        while let Some(Sample { at_ms, power_w }) = self.next {
            self.next = self.sorted.next_sample().map_err(Error::Spool)?;
            let to_ms = match self.next {
                Some(next) if next.at_ms == at_ms => {
                    self.repeats += 1;
                    self.conflicts += u64::from(next.power_w != power_w);
                    continue;
                }
                Some(next) if next.at_ms - at_ms <= self.max_gap_ms => next.at_ms,
                _ => at_ms + self.last_ms,
            };
            return Ok(Some(Hold {
                from_ms: at_ms,
                to_ms,
                power_w,
            }));
        }
        Ok(None)
    }
}
