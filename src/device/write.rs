//! One command: check, write, and read back.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{Device, Error};
use crate::bus::{self, Manner, Operation, Request};
use crate::hub::{Outcome, Value, lock};
use crate::profile::{Block, Definition, Procedure, Raw, Register, Table, Write};

/// A settable point's parts.
#[derive(Clone, Copy)]
pub(super) struct Target<'a> {
    pub(super) index: usize,
    pub(super) definition: &'a Definition,
    pub(super) register: &'a Register,
    pub(super) write: &'a Write,
}

impl From<Error> for String {
    fn from(error: Error) -> Self {
        error.to_string()
    }
}

impl Device {
    pub(super) fn target(&self, index: usize) -> Result<Target<'_>, String> {
        let definition = &self.layout.profile.points[index];
        match (&definition.register, &definition.write) {
            (Some(register), Some(write)) => Ok(Target {
                index,
                definition,
                register,
                write,
            }),
            _ => Err(format!("{} is read-only", definition.point.name)),
        }
    }

    /// `wore_flash` gets the time of a write to non-volatile memory, if there was one.
    pub(super) async fn execute(
        &self,
        point: usize,
        value: &Value,
        wore_flash: &mut Option<Instant>,
    ) -> Outcome {
        let target = self.target(point)?;
        self.require_life().await?;
        match target.write.procedure {
            None if target.write.press.is_some() => self.press(target).await,
            None => self.set(target, value, wore_flash).await,
            Some(Procedure::ApplyByRestart { restart }) => {
                self.apply_by_restart(target, value, restart, wore_flash)
                    .await
            }
            Some(Procedure::Resume { number }) => self.resume(target, value, number).await,
            Some(Procedure::Ranm8Recorder { pointer, records }) => {
                self.read_recorder(target, pointer, records).await
            }
        }
    }

    /// Before the first poll a read comes first: it also shows whether the adapter echoes.
    async fn require_life(&self) -> Result<(), String> {
        let usable = |block: &&Block| !block.optional && block.table != Table::Broadcast;
        match (self.source.online(), self.layout.blocks.iter().find(usable)) {
            (Some(false), _) => Err(format!(
                "{} is offline; nothing was written",
                self.place(self.unit)
            )),
            (None, Some(block)) => match self.read(block, self.manner(true)).await {
                Err(error) if !error.cause.proves_life() => {
                    Err(format!("nothing was written: {error}"))
                }
                _ => Ok(()),
            },
            _ => Ok(()),
        }
    }

    pub(super) async fn set(
        &self,
        target: Target<'_>,
        value: &Value,
        wore_flash: &mut Option<Instant>,
    ) -> Outcome {
        let Target {
            definition,
            register,
            write,
            ..
        } = target;
        if let (Some(number), Some(min)) = (value.as_number(), write.min)
            && write.allow_zero
            && number != 0.0
            && number < min
        {
            return Err(format!(
                "{number} is out of range: use 0, or {min} and above"
            ));
        }
        let unwritten = |error: Error| format!("nothing was written: {error}");
        // Someone else may have changed a mode, a scale or the register's other bits.
        let inputs: Vec<usize> = definition.inputs().collect();
        let shares_register = |input: &usize| self.block_of(*input) == self.block_of(target.index);
        let reads_first =
            definition.point.has_state() && (register.bits.is_some() || definition.point.flash);
        if !(inputs.is_empty() || reads_first && inputs.iter().all(shares_register)) {
            self.read_points(&inputs).await.map_err(unwritten)?;
        }
        let present = match reads_first {
            true => self.read_register(target).await.map_err(unwritten)?,
            false => Vec::new(),
        };
        let raw = definition
            .conversion
            .raw(value, register, &*lock(&self.image))?;
        let mut words = register
            .encode(&raw, &present)
            .ok_or_else(|| format!("{value} does not fit the register"))?;
        words
            .iter_mut()
            .for_each(|word| *word &= !register.swap(write.never_set));
        if definition.point.flash && present.starts_with(&words) {
            return Ok(self.value(target.index).unwrap_or_default());
        }

        let wanted = register.decode(&words);
        let sent = self.send(target, words, true).await;
        *wore_flash = definition.point.flash.then(Instant::now);
        let outcome = match sent {
            Ok(()) if !definition.point.has_state() => Ok(value.clone()),
            Ok(()) => self.confirm(target, &wanted, write.confirm).await,
            // The request may have arrived and only its reply been lost.
            Err(error) if definition.point.has_state() && error.cause.may_have_arrived() => self
                .confirm(target, &wanted, Duration::ZERO)
                .await
                .map_err(|_| error.to_string()),
            Err(error) => Err(error.to_string()),
        };
        if outcome.is_ok() {
            self.refresh(target).await;
        }
        outcome
    }

    /// Reads back until the register holds `wanted`. Meanwhile the state is what the device says.
    pub(super) async fn confirm(
        &self,
        target: Target<'_>,
        wanted: &Raw,
        within: Duration,
    ) -> Outcome {
        let deadline = Instant::now() + within;
        let mut pause = Duration::from_millis(25);
        loop {
            let last = Instant::now() >= deadline;
            let read = self.read_register(target).await;
            let value = self.value(target.index).unwrap_or_default();
            match read {
                Ok(words) if target.register.decode(&words) == *wanted => return Ok(value),
                Ok(_) if last => {
                    let within = humantime::format_duration(within);
                    return Err(format!(
                        "the device took the write, but still reports {value} after {within}"
                    ));
                }
                Err(error) if last => return Err(format!("written, but not confirmed: {error}")),
                _ => sleep(pause).await,
            }
            pause = (2 * pause).min(Duration::from_millis(250));
        }
    }

    /// A button's write is never repeated.
    pub(super) async fn press(&self, target: Target<'_>) -> Outcome {
        match self.send_press(target).await {
            Ok(()) => {}
            Err(error) if target.write.no_reply && is_silence(&error) => {}
            Err(error) if error.cause.may_have_arrived() => {
                return Err(format!(
                    "the device may have obeyed, so it is not sent again: {error}"
                ));
            }
            Err(error) => return Err(error.into()),
        }
        self.refresh(target).await;
        Ok(Value::Unknown)
    }

    pub(super) async fn send_press(&self, target: Target<'_>) -> Result<(), Error> {
        let raw = Raw::Integer(target.write.press.unwrap_or_default());
        let words = target.register.encode(&raw, &[]).unwrap_or_default();
        let filled = words
            .into_iter()
            .cycle()
            .take(target.register.length.into());
        self.send(target, filled.collect(), false).await
    }

    async fn send(
        &self,
        target: Target<'_>,
        words: Vec<u16>,
        repeatable: bool,
    ) -> Result<(), Error> {
        let multiple = self.layout.profile.dialect.write_multiple;
        let request = Request {
            unit: self.unit + target.register.unit_offset,
            table: target.register.table,
            address: target.write.address,
            operation: Operation::Write { words, multiple },
        };
        // A write-only register may well be a command.
        let repeatable = repeatable && target.definition.point.has_state();
        let result = self
            .call(
                request,
                Manner {
                    repeatable,
                    ..self.manner(true)
                },
            )
            .await;
        if result
            .as_ref()
            .is_err_and(|error| !(target.write.no_reply && is_silence(error)))
        {
            self.count_error();
        }
        result.map(drop)
    }

    /// Reads the points that a write has changed besides its own.
    async fn refresh(&self, target: Target<'_>) {
        let Write { refresh, wait, .. } = target.write;
        if refresh.is_empty() {
            return;
        }
        lock(&self.image).expect_reset(refresh, Instant::now());
        sleep(*wait).await;
        // The write itself has succeeded, and the next poll reads these anyway.
        if let Err(error) = self.read_points(refresh).await {
            tracing::debug!("{error}");
        }
    }

    fn block_of(&self, point: usize) -> Option<&Block> {
        self.layout
            .blocks
            .iter()
            .find(|block| block.points.contains(&point))
    }

    /// Reads and publishes the block that holds a point, and gives the point's own words.
    pub(super) async fn read_register(&self, target: Target<'_>) -> Result<Vec<u16>, Error> {
        let register = target.register;
        let alone = Block {
            unit_offset: register.unit_offset,
            table: register.table,
            address: register.address,
            count: register.length,
            interval: Duration::ZERO,
            optional: false,
            points: vec![target.index],
        };
        let block = self.block_of(target.index).unwrap_or(&alone);
        let words = self
            .read(block, self.manner(true))
            .await
            .inspect_err(|_| self.count_error())?;
        self.commit();
        let own = words
            .into_iter()
            .skip((register.address - block.address).into());
        Ok(own.take(register.length.into()).collect())
    }
}

pub(super) fn is_silence(error: &Error) -> bool {
    matches!(
        error.cause,
        bus::Error::Silence { .. } | bus::Error::Dropped(_)
    )
}
