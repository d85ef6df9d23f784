//! Turns each row into a sample, or counts why not.

use std::io::BufRead;

use jiff::{SignedDuration, civil::DateTime};

use super::layout::{Layout, TimeColumns};
use super::number::{self, Number, Unit, unit_in_name};
use super::rows::{Row, Rows};
use super::spelling::Spelling;
use super::time::{self, Counted, Parts, Placer};
use super::{MAX_LISTED, Options, Origin, Skip, listed};
use crate::replay::Error;
use crate::replay::format::{count, quoted, zone_name};
use crate::replay::spool::{Sample, Spool};

/// Anything beyond is a meter's code for "no value".
const MAX_POWER_W: f64 = 2e9;
/// A building that never reaches this share of its set point was hardly recorded in watts.
const LEAST_PLAUSIBLE_SHARE: f64 = 0.02;
/// Power that rises this often and never falls is a counter's reading.
const COUNTER_RISES: u64 = 20;

fn named_unit(name: &str) -> Result<Option<Unit>, String> {
    let unit = unit_in_name(name).map(Unit::parse).transpose();
    unit.map_err(|why| format!("{}: {why}; if the name misleads, add --unit", quoted(name)))
}

pub(super) struct Pass<'a> {
    layout: &'a Layout,
    spelling: Spelling,
    options: &'a Options,
    placer: Placer,
    spool: Spool,
    skipped: [u64; Skip::ALL.len()],
    /// The first row skipped for each reason.
    examples: [Option<String>; Skip::ALL.len()],
    entities: Vec<String>,
    /// The unit that the flag or the column's name gives.
    declared: Option<Unit>,
    /// The first unit found beside a number.
    beside: Option<Unit>,
    /// The first line whose number has no unit from anywhere, and the highest such number.
    unitless: Option<(u64, f64)>,
    last: Option<Sample>,
    last_had_offset: bool,
    samples: u64,
    out_of_order: u64,
    rises: u64,
    falls: u64,
}

impl<'a> Pass<'a> {
    pub(super) fn new(layout: &'a Layout, spelling: Spelling, options: &'a Options) -> Self {
        Self {
            layout,
            spelling,
            options,
            placer: Placer::new(options.zone.clone()),
            spool: Spool::default(),
            skipped: Default::default(),
            examples: Default::default(),
            entities: Vec::new(),
            declared: options.unit,
            beside: None,
            unitless: None,
            last: None,
            last_had_offset: false,
            samples: 0,
            out_of_order: 0,
            rises: 0,
            falls: 0,
        }
    }

    pub(super) fn run(mut self, mut rows: Rows<impl BufRead>) -> Result<(Spool, Origin), Error> {
        if self.declared.is_none() {
            self.declared =
                named_unit(&self.layout.names[self.layout.power]).map_err(Error::Input)?;
        }
        self.skipped[Skip::Title as usize] = self.layout.title_rows;
        while let Some(row) = rows.next_row().map_err(Error::Input)? {
            if row.line < self.layout.first_line {
                continue;
            }
            match self.read_row(&row) {
                Ok((at_ms, value, unit)) => {
                    let unit = self
                        .unit(&row, value, unit)
                        .map_err(|why| Error::Input(format!("line {}: {why}", row.line)))?;
                    self.keep(
                        &row,
                        Sample {
                            at_ms,
                            power_w: value * unit.watts(),
                        },
                    )?;
                }
                Err(Skip::BadTime) if row.unterminated => self.skip(Skip::CutOff, &row),
                Err(why) => self.skip(why, &row),
            }
        }
        let origin = self.conclude().map_err(Error::Input)?;
        Ok((self.spool, origin))
    }

    /// Gives the time, the number, and the unit written beside it.
    fn read_row<'r>(&mut self, row: &'r Row<'_>) -> Result<(i64, f64, &'r str), Skip> {
        let (layout, width) = (self.layout, self.layout.names.len());
        if row.unterminated && row.cells.len() < width {
            return Err(Skip::CutOff);
        }
        if (width..row.cells.len()).any(|column| !row.cell(column).is_empty()) {
            return Err(Skip::ExtraCells);
        }
        let entity = layout.entity.map(|column| row.cell(column));
        if let (Some(entity), Some(wanted)) = (entity, &layout.wanted_entity)
            && !entity.eq_ignore_ascii_case(wanted)
        {
            self.note_entity(entity);
            return Err(Skip::OtherEntity);
        }
        let at_ms = self.read_time(row)?;
        if let Some(entity) = entity {
            self.note_entity(entity);
            if self.samples == 0 && self.declared.is_none() {
                self.declared = unit_in_name(entity).and_then(|unit| Unit::parse(unit).ok());
            }
        }
        let (number, unit) = number::parse(row.cell(layout.power)).ok_or(Skip::NoValue)?;
        let value = match number {
            Number::Either(value, mark) if self.spelling.decimal != Some(mark) => {
                (value * 1e3).round()
            }
            Number::Either(value, _) | Number::Certain(value, _) => value,
        };
        let unit = layout
            .unit
            .filter(|_| unit.is_empty())
            .map_or(unit, |column| row.cell(column));
        if row.unterminated && self.beside.is_some() && Unit::parse(unit).is_err() {
            return Err(Skip::CutOff);
        }
        Ok((at_ms, value, unit))
    }

    fn note_entity(&mut self, entity: &str) {
        if self.entities.len() <= MAX_LISTED
            && !entity.is_empty()
            && !self
                .entities
                .iter()
                .any(|known| known.eq_ignore_ascii_case(entity))
        {
            self.entities.push(entity.to_owned());
        }
    }

    fn read_time(&mut self, row: &Row<'_>) -> Result<i64, Skip> {
        let parse = |column| time::parse(row.cell(column)).ok_or(Skip::BadTime);
        let parts = match self.layout.time {
            TimeColumns::Together(column) => parse(column)?,
            TimeColumns::Apart { date, clock } => Parts {
                day: time::day(row.cell(date)),
                ..parse(clock)?
            },
            TimeColumns::Counted(column) => {
                return match time::counted(row.cell(column)).ok_or(Skip::BadTime)? {
                    Counted::Unix(at_ms) => Ok(at_ms),
                    Counted::Serial(local) => {
                        self.placer.place(local, None).ok_or(Skip::SkippedHour)
                    }
                };
            }
        };
        let had_offset = std::mem::replace(&mut self.last_had_offset, parts.offset.is_some());
        if row.unterminated && (had_offset && parts.offset.is_none() || parts.clock_ms.is_none()) {
            return Err(Skip::CutOff);
        }
        let date = parts
            .day
            .and_then(|day| day.date(self.spelling.order))
            .ok_or(Skip::BadTime)?;
        let since_midnight = SignedDuration::from_millis(parts.clock_ms.unwrap_or(0));
        let local = DateTime::from(date)
            .checked_add(since_midnight)
            .map_err(|_| Skip::BadTime)?;
        self.placer
            .place(local, parts.offset)
            .ok_or(Skip::SkippedHour)
    }

    fn unit(&mut self, row: &Row<'_>, value: f64, beside: &str) -> Result<Unit, String> {
        if !beside.is_empty() {
            let unit = Unit::parse(beside)?;
            self.beside.get_or_insert(unit);
            return Ok(unit);
        }
        Ok(self.declared.unwrap_or_else(|| {
            let (_, highest) = self.unitless.get_or_insert((row.line, 0.0));
            *highest = highest.max(value.abs());
            Unit::Watt
        }))
    }

    fn keep(&mut self, row: &Row<'_>, sample: Sample) -> Result<(), Error> {
        if sample.power_w.abs() > MAX_POWER_W {
            self.skip(Skip::NoValue, row);
            return Ok(());
        }
        if let Some(last) = self.last.replace(sample) {
            self.out_of_order += u64::from(sample.at_ms < last.at_ms);
            let slope = (sample.power_w - last.power_w) * (sample.at_ms - last.at_ms) as f64;
            self.rises += u64::from(slope > 0.0);
            self.falls += u64::from(slope < 0.0);
        }
        self.samples += 1;
        self.spool.push(sample).map_err(Error::Spool)
    }

    fn skip(&mut self, why: Skip, row: &Row<'_>) {
        self.skipped[why as usize] += 1;
        self.examples[why as usize].get_or_insert_with(|| {
            let cells: Vec<&str> = row.cells.iter().collect();
            let text = cells.join(&char::from(self.layout.delimiter).to_string());
            format!(", first on line {}: {}", row.line, quoted(&text))
        });
    }

    fn describe(&self, why: Skip) -> String {
        let index = why as usize;
        let example = self.examples[index].as_deref().unwrap_or("");
        format!(
            "{} {}{example}",
            count(self.skipped[index], "row"),
            Skip::ALL[index].2
        )
    }

    /// Refuses a file that was probably misread.
    fn check(&self) -> Result<(), String> {
        match &self.layout.wanted_entity {
            None if self.entities.len() > 1 => {
                return Err(format!(
                    "holds several entities: {}; choose one with --entity",
                    listed(&self.entities)
                ));
            }
            Some(wanted)
                if self.samples == 0
                    && !self
                        .entities
                        .iter()
                        .any(|known| known.eq_ignore_ascii_case(wanted)) =>
            {
                return Err(format!(
                    "has no entity {} for --entity, only {}",
                    quoted(wanted),
                    listed(&self.entities)
                ));
            }
            _ => {}
        }
        let faults = [
            Skip::NoValue,
            Skip::SkippedHour,
            Skip::CutOff,
            Skip::BadTime,
            Skip::ExtraCells,
        ];
        let suspect = &faults[if self.samples == 0 { 0 } else { 3 }..];
        let worst = suspect
            .iter()
            .copied()
            .max_by_key(|&why| self.skipped[why as usize]);
        if let Some(why) = worst.filter(|&why| self.skipped[why as usize] > self.samples) {
            return Err(format!(
                "too little of it can be read: {} against {}",
                count(self.samples, "sample"),
                self.describe(why)
            ));
        }
        Ok(())
    }

    fn check_unit(&self) -> Result<(), String> {
        match (self.unitless, self.beside) {
            (Some((line, _)), Some(Unit::Kilowatt)) => Err(format!(
                "line {line} has no unit, while other rows are in kW; add --unit kW or --unit W"
            )),
            (Some((_, highest)), None)
                if highest > 0.0 && highest < LEAST_PLAUSIBLE_SHARE * self.options.setpoint_w =>
            {
                Err(format!(
                    "names no unit, and its highest number, {highest}, is very little in W; add --unit kW or --unit W"
                ))
            }
            _ => Ok(()),
        }
    }

    fn conclude(&self) -> Result<Origin, String> {
        self.check()?;
        let name = &self.layout.names[self.layout.power];
        let column = self
            .layout
            .wanted_entity
            .as_ref()
            .or(self.entities.first())
            .unwrap_or(name);
        if self.unitless.is_some() {
            named_unit(column)?;
        }
        self.check_unit()?;
        let mut notes = Vec::new();
        if self.layout.guessed {
            notes.push(format!(
                "took {} as the power; --column chooses another",
                quoted(name)
            ));
        }
        if self.unitless.is_some() && self.beside.is_none() {
            notes.push("the file names no unit, so it is read as W; --unit settles it".into());
        }
        if let (Some(given), Some(named)) = (self.options.unit, unit_in_name(column))
            && Unit::parse(named) != Ok(given)
        {
            notes.push(format!(
                "{} is read as {}, as --unit says, although its name says {named}",
                quoted(column),
                given.name()
            ));
        } else if self.rises >= COUNTER_RISES && self.falls == 0 {
            notes.push(format!(
                "{} never falls, like an energy counter in Wh or kWh; a replay needs power",
                quoted(column)
            ));
        }
        let reasons = Skip::ALL
            .iter()
            .map(|&(why, ..)| why)
            .filter(|&why| self.skipped[why as usize] > 0);
        notes.extend(reasons.map(|why| format!("skipped {}", self.describe(why))));
        if self.out_of_order > 0 {
            notes.push(format!(
                "sorted {} out of order",
                count(self.out_of_order, "row")
            ));
        }
        if self.placer.in_repeated_hour > 0 {
            notes.push(format!(
                "placed {} in the hour that {} repeats after summer time, going by the rows' order; if the times are UTC, add --timezone UTC",
                count(self.placer.in_repeated_hour, "row"),
                zone_name(&self.options.zone)
            ));
        }
        Ok(Origin {
            column: column.clone(),
            unit: self.beside.or(self.declared).unwrap_or(Unit::Watt),
            skipped: self.skipped,
            out_of_order: self.out_of_order,
            notes,
        })
    }
}
