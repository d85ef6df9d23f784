//! The commands that take more steps than a write and its read-back.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde_json::json;
use tokio::time::{Instant, sleep};

use super::Device;
use super::write::Target;
use crate::bus::{Operation, Request};
use crate::hub::{Outcome, Value, lock};
use crate::profile::Context;

/// The eCap's manual gives no time; this is generous for "a short time".
const RESTART_TIME: Duration = Duration::from_secs(30);
/// The RANM8's ring holds records 0 to 0x91, each an active and a reactive energy.
const RECORDS: usize = 146;

impl Device {
    /// The eCap shows a new setting once it is stored, and uses it after a restart.
    pub(super) async fn apply_by_restart(
        &self,
        target: Target<'_>,
        value: &Value,
        restart: usize,
        wore_flash: &mut Option<Instant>,
    ) -> Outcome {
        let stored = self.set(target, value, wore_flash).await;
        let written = wore_flash.is_some() || !target.definition.point.flash;
        let owed = self.restart_owed.fetch_or(written, Relaxed) || written;
        let stored = stored?;
        if !owed {
            return Ok(stored);
        }
        let wanted = lock(&self.image)
            .raw(target.index)
            .cloned()
            .ok_or("not read back")?;
        // A device that restarts at once may not get its reply out.
        if let Err(error) = self.send_press(self.target(restart)?).await
            && !error.cause.may_have_arrived()
        {
            return Err(format!(
                "stored, but not in use before a restart, which failed: {error}"
            ));
        }
        self.restart_owed.store(false, Relaxed);
        sleep(Duration::from_secs(1)).await;
        let checked = self.confirm(target, &wanted, RESTART_TIME).await;
        checked.map_err(|error| format!("after the restart: {error}"))
    }

    /// Off writes zero. On writes the last value above zero, or the least one allowed.
    pub(super) async fn resume(&self, target: Target<'_>, value: &Value, number: usize) -> Outcome {
        let amount = self.target(number)?;
        let on = value.as_flag() == Some(true);
        self.read_points(&[number])
            .await
            .map_err(|error| format!("nothing was written: {error}"))?;
        let running = self
            .value(number)
            .and_then(|now| now.as_number())
            .is_some_and(|n| n > 0.0);
        if !(on && running) {
            let last = lock(&self.image).last_above_zero(number);
            let (least, most) = (
                amount.write.min.unwrap_or(0.0),
                amount.write.max.unwrap_or(last),
            );
            let resumed = Value::number(if on { last.min(most).max(least) } else { 0.0 });
            self.set(amount, &resumed, &mut None).await?;
        }
        if self.value(target.index).as_ref() != Some(value) {
            self.read_register(target).await?;
        }
        Ok(self.value(target.index).unwrap_or_default())
    }

    /// Publishes the RANM8's energy records, oldest first.
    pub(super) async fn read_recorder(
        &self,
        target: Target<'_>,
        pointer: usize,
        records: usize,
    ) -> Outcome {
        for _ in 0..2 {
            let newest = self.newest_record(pointer).await?;
            let energies = match newest {
                Some(_) => self.read_energies(target).await?,
                None => Vec::new(),
            };
            if self.newest_record(pointer).await? != newest {
                continue;
            }
            let order = newest
                .into_iter()
                .flat_map(|newest| (1..=RECORDS).map(move |n| (newest + n) % RECORDS));
            let list = order.map(|record| {
                let energy = |at: usize| energies.get(2 * record + at).map(Value::to_json);
                json!({ "record": record, "energy": energy(0), "reactive_energy": energy(1) })
            });
            let value = Value::text(list.collect::<serde_json::Value>().to_string());
            self.source
                .set(self.layout.public_index[records].map(|public| (public, value.clone())));
            return Ok(value);
        }
        Err("the recorder kept moving while it was read; try again".into())
    }

    async fn newest_record(&self, pointer: usize) -> Result<Option<usize>, String> {
        self.read_points(&[pointer]).await?;
        match self.value(pointer).map(|value| value.as_number()) {
            None => Err("the recorder's pointer is disabled in the configuration".into()),
            Some(None) => Ok(None),
            Some(Some(newest)) if newest < RECORDS as f64 => Ok(Some(newest as usize)),
            Some(Some(newest)) => Err(format!(
                "the recorder's pointer reads {newest}, beyond its end"
            )),
        }
    }

    async fn read_energies(&self, target: Target<'_>) -> Result<Vec<Value>, String> {
        let register = target.register;
        let (size, total) = (register.length, 2 * RECORDS as u16);
        let at_once = self.layout.profile.dialect.limit(register.table) / size;
        let mut energies = Vec::new();
        for first in (0..total).step_by(at_once.into()) {
            let request = Request {
                unit: self.unit + register.unit_offset,
                table: register.table,
                address: register
                    .address
                    .checked_add(first * size)
                    .ok_or("beyond address 65535")?,
                operation: Operation::Read {
                    count: at_once.min(total - first) * size,
                },
            };
            // Some sixty requests: they take turns with the polls, and each gets a second chance.
            let words = match self.call(request.clone(), self.manner(false)).await {
                Ok(words) => words,
                Err(_) => self.call(request, self.manner(false)).await?,
            };
            let image = lock(&self.image);
            energies.extend(words.chunks(size.into()).map(|words| {
                target
                    .definition
                    .conversion
                    .value(&register.decode(words), &*image)
                    .unwrap_or_default()
            }));
        }
        Ok(energies)
    }
}
