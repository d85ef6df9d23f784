//! A profile on a bus: polling, decoding, health, and writes with their read-back.

mod commands;
mod counter;
mod image;
mod poller;
mod procedure;
mod schedule;
mod write;

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::Instant;

use crate::bus::{self, Bus, Manner, Operation, Request};
use crate::hub::{Hub, Identity, Outcome, Source, Value, lock};
use crate::profile::{Block, Context, Layout, Raw, Table};
use image::Image;

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) name: String,
    pub(crate) label: String,
    pub(crate) bus: String,
    pub(crate) unit: u8,
    pub(crate) snapshot: bool,
    /// The number of an EcoSys master.
    pub(crate) master: u8,
    /// Shared by devices that are set up alike.
    pub(crate) layout: Arc<Layout>,
}

pub(crate) struct Device {
    pub(crate) source: Arc<Source>,
    pub(crate) layout: Arc<Layout>,
    unit: u8,
    pub(crate) bus: Arc<Bus>,
    image: Mutex<Image>,
    statistics: Mutex<Statistics>,
    /// A setting was written that only a restart puts to use.
    restart_owed: AtomicBool,
}

#[derive(Default)]
struct Statistics {
    errors: u64,
    /// A moving average.
    response: Option<Duration>,
    slowest: Duration,
}

/// A failed transaction, with where it happened.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {request}: {cause}")]
pub(crate) struct Error {
    place: String,
    request: Request,
    pub(crate) cause: bus::Error,
}

impl Device {
    pub(crate) fn new(settings: &Settings, bus: Arc<Bus>, hub: &Hub) -> Arc<Self> {
        let layout = settings.layout.clone();
        let profile = &layout.profile;
        let details = profile.points.iter().zip(&layout.public_index);
        let identity = Identity {
            name: settings.name.clone(),
            label: settings.label.clone(),
            manufacturer: profile.manufacturer.clone(),
            model: profile.name.clone(),
            details: details
                .filter_map(|(point, index)| point.detail.zip(*index))
                .collect(),
            snapshot: settings.snapshot,
            withheld: layout.withheld.clone(),
        };
        Arc::new(Self {
            source: hub.add(identity, layout.points.clone()),
            image: Mutex::new(Image::new(layout.clone())),
            statistics: Mutex::default(),
            restart_owed: AtomicBool::new(false),
            unit: settings.unit,
            layout,
            bus,
        })
    }

    /// Polls and obeys commands for ever. The first poll waits for `delay`.
    pub(crate) async fn run(self: Arc<Self>, delay: Duration) {
        tokio::join!(poller::run(&self, delay), self.serve_commands());
    }

    /// Reads every point once. Gives the faults other than those of optional blocks, and stops
    /// early if the device does not answer at all.
    pub(crate) async fn read_all(&self) -> Vec<Error> {
        let (mut errors, mut alive) = (Vec::new(), false);
        lock(&self.image).trust_counters();
        let mut blocks: Vec<&Block> = self.layout.blocks.iter().collect();
        blocks.sort_by_key(|block| (block.optional, block.table == Table::Broadcast));
        for block in blocks {
            let mut result = self.read(block, self.manner_for(block, false)).await;
            if !block.optional
                && result
                    .as_ref()
                    .is_err_and(|error| !error.cause.proves_life())
            {
                result = self.read(block, self.manner(false)).await;
            }
            let Err(error) = result else {
                alive = true;
                continue;
            };
            alive |= error.cause.proves_life();
            lock(&self.image).forget(&block.points);
            if !block.optional && error.cause != bus::Error::NotHeard {
                errors.push(error);
            }
            if !alive
                || errors
                    .iter()
                    .filter(|error| !error.cause.proves_life())
                    .count()
                    == 3
            {
                break;
            }
        }
        self.commit();
        self.source.set_online(alive);
        errors
    }

    /// Reads the blocks that hold `points`, once, and stops at the first fault.
    pub(crate) async fn read_points(&self, points: &[usize]) -> Result<(), Error> {
        let mut wanted = points.to_vec();
        for point in points {
            wanted.extend(self.layout.profile.points[*point].inputs());
        }
        let holds = |block: &&Block| block.points.iter().any(|point| wanted.contains(point));
        let mut result = Ok(());
        for block in self.layout.blocks.iter().filter(holds) {
            result = self.read(block, self.manner(true)).await.map(drop);
            if result.is_err() {
                break;
            }
        }
        self.commit();
        result
    }

    /// The value of one of the profile's points, shown or not.
    pub(crate) fn value(&self, point: usize) -> Option<Value> {
        lock(&self.image).value(point).cloned()
    }

    /// The readings so far that are unlike the profile's model.
    pub(crate) fn surprises(&self) -> Vec<String> {
        let profile = &self.layout.profile;
        let surprise = |(point, expectation): &(usize, crate::profile::Expectation)| {
            let raw = lock(&self.image).raw(*point).cloned();
            let value = self.value(*point).filter(|_| raw != Some(Raw::Missing))?;
            // Zero is what a meter reads while its inputs are dead.
            (!expectation.holds(&value) && value != Value::Number(0.0)).then(|| {
                let name = &profile.points[*point].point.name;
                format!(
                    "{name} reads {value}, which is not usual for the {}",
                    profile.name
                )
            })
        };
        profile.expect.iter().filter_map(surprise).collect()
    }

    /// One command for a public point of a device that is not running.
    pub(crate) async fn write_once(&self, point: usize, value: &Value) -> Outcome {
        self.execute(self.layout.profile_index[point], value, &mut None)
            .await
    }

    /// As errors name it: `main (unit 1 on cabinet)`.
    fn place(&self, unit: u8) -> String {
        format!(
            "{} (unit {unit} on {})",
            self.source.identity.name, self.bus.settings.name
        )
    }

    fn manner(&self, urgent: bool) -> Manner {
        let dialect = &self.layout.profile.dialect;
        Manner {
            urgent,
            repeatable: true,
            timeout: self
                .bus
                .settings
                .timeout
                .or(dialect.timeout)
                .unwrap_or(bus::DEFAULT_TIMEOUT),
            pause: dialect.pause,
        }
    }

    /// An optional block that has never answered is not worth a long wait: an IoTMeter has
    /// dozens. Only over Modbus TCP is a reply that comes after all certain to do no harm.
    fn manner_for(&self, block: &Block, has_answered: bool) -> Manner {
        let mut manner = self.manner(false);
        let slowest = lock(&self.statistics).slowest;
        if block.optional && !has_answered && !slowest.is_zero() && !self.bus.settings.link.is_rtu()
        {
            manner.timeout = manner
                .timeout
                .min((4 * slowest).max(Duration::from_millis(200)));
        }
        manner
    }

    async fn call(&self, request: Request, manner: Manner) -> Result<Vec<u16>, Error> {
        match self.bus.call(request.clone(), manner).await {
            Ok(reply) if reply.took.is_zero() => Ok(reply.words),
            Ok(reply) => {
                let mut statistics = lock(&self.statistics);
                let average = statistics.response.unwrap_or(reply.took);
                statistics.response = Some((7 * average + reply.took) / 8);
                statistics.slowest = statistics.slowest.max(reply.took);
                Ok(reply.words)
            }
            Err(cause) => Err(Error {
                place: self.place(request.unit),
                request,
                cause,
            }),
        }
    }

    /// Reads a block into the image. Nothing is published before [`Device::commit`].
    async fn read(&self, block: &Block, manner: Manner) -> Result<Vec<u16>, Error> {
        let request = Request {
            unit: self.unit + block.unit_offset,
            table: block.table,
            address: block.address,
            operation: Operation::Read { count: block.count },
        };
        let words = self.call(request, manner).await?;
        lock(&self.image).store(block, &words);
        Ok(words)
    }

    fn commit(&self) {
        let mut image = lock(&self.image);
        let readings = image.evaluate(Instant::now());
        if !readings.is_empty() {
            self.source.set(readings);
        }
    }

    fn count_error(&self) {
        let errors = {
            let mut statistics = lock(&self.statistics);
            statistics.errors += 1;
            statistics.errors
        };
        self.source
            .set([(self.layout.diagnostics().0, Value::number(errors as f64))]);
    }

    fn publish_statistics(&self) {
        let statistics = lock(&self.statistics);
        let (errors, response) = self.layout.diagnostics();
        let response_ms = statistics
            .response
            .map_or(f64::NAN, |time| time.as_secs_f64() * 1e3);
        self.source.set([
            (errors, Value::number(statistics.errors as f64)),
            (response, Value::rounded(response_ms, 1)),
        ]);
    }
}
