//! Asks which units are there, and which model each is.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;

use crate::bus::{self, Bus, Error, Manner, Operation, Request};
use crate::cli::{Failure, diagnose};
use crate::device::{self, Device};
use crate::hub::Hub;
use crate::physics::Kind;
use crate::profile::{self, Choices, Group, Layout, Profile, Table};

/// Most devices answer at 0, if only with an exception. An IoTMeter and its chargers stay
/// silent on what they do not have, but all have 1000.
const PROBES: [u16; 2] = [0, 1000];
const IOTMETER_UNIT: u8 = 100;

pub(super) struct Model {
    pub(super) name: &'static str,
    pub(super) profile: Profile,
}

impl Model {
    /// Every unit that a device of this model at `unit` answers at.
    pub(super) fn units(&self, unit: u8) -> impl Iterator<Item = u8> {
        let registers = self
            .profile
            .points
            .iter()
            .filter_map(|point| point.register.as_ref());
        registers.map(move |register| unit.saturating_add(register.unit_offset))
    }
}

pub(super) struct Prober {
    bus: Arc<Bus>,
    models: Vec<Model>,
    task: JoinSet<()>,
}

impl Prober {
    pub(super) fn new(settings: bus::Settings) -> Result<Self, Failure> {
        let mut models = Vec::new();
        for name in profile::builtin_names() {
            let profile = profile::load(name, Path::new(""))?;
            models.extend((!profile.expect.is_empty()).then_some(Model { name, profile }));
        }
        let (bus, mut task) = (Bus::new(settings), JoinSet::new());
        task.spawn(bus::run(bus.clone()));
        Ok(Self { bus, models, task })
    }

    /// Returns once the port is free again.
    pub(super) async fn close(mut self) {
        self.task.shutdown().await;
    }

    /// Those of `units` that answer, the lowest first.
    pub(super) async fn answering(&self, units: &[u8]) -> Result<Vec<u8>, Failure> {
        let probes: JoinSet<_> = units
            .iter()
            .map(|unit| answers(self.bus.clone(), *unit))
            .collect();
        let answered: Result<Vec<_>, _> = probes.join_all().await.into_iter().collect();
        let mut units: Vec<u8> = answered?.into_iter().flatten().collect();
        units.sort_unstable();
        Ok(units)
    }

    /// A Modbus TCP device that is no gateway often ignores the unit.
    pub(super) async fn answers_every_unit(&self, found: u8) -> Result<bool, Failure> {
        let unlikely = [237, 243];
        Ok(!self.bus.settings.link.is_rtu()
            && found < unlikely[0]
            && self.answering(&unlikely).await? == unlikely)
    }

    pub(super) async fn identify(&self, unit: u8) -> Option<Model> {
        let mut best: Option<&Model> = None;
        for model in &self.models {
            let more_exact =
                best.is_none_or(|best| model.profile.expect.len() > best.profile.expect.len());
            if more_exact && self.fits(model, unit).await {
                best = Some(model);
            }
        }
        // Some devices have two profiles, which no register tells apart.
        let name = match best?.name {
            "evse" if self.bus.settings.link.is_rtu() => "evse-direct",
            "evse" if !self.fits(self.model("iotmeter")?, IOTMETER_UNIT).await => "evse-direct",
            "iotmeter" if self.has_tenfold_currents(best?, unit).await => "iotmeter-manual",
            name => name,
        };
        self.model(name).map(|model| Model {
            name,
            profile: model.profile.clone(),
        })
    }

    fn model(&self, name: &str) -> Option<&Model> {
        self.models.iter().find(|model| model.name == name)
    }

    async fn fits(&self, model: &Model, unit: u8) -> bool {
        if model.units(unit).any(|unit| unit > 247) {
            return false;
        }
        let device = self.device(model, unit);
        for (point, expectation) in &model.profile.expect {
            if device.value(*point).is_none() && device.read_points(&[*point]).await.is_err() {
                return false;
            }
            if !device
                .value(*point)
                .is_some_and(|value| expectation.holds(&value))
            {
                return false;
            }
        }
        true
    }

    async fn has_tenfold_currents(&self, model: &Model, unit: u8) -> bool {
        let points = &model.profile.points;
        let live = (0..points.len())
            .filter(|at| points[*at].group == Group::Live && !points[*at].optional);
        let device = self.device(model, unit);
        // Whatever could be read is enough to judge by.
        let _ = device.read_points(&live.collect::<Vec<_>>()).await;
        diagnose::findings(&device)
            .iter()
            .any(|finding| finding.kind == Kind::CurrentScale)
    }

    fn device(&self, model: &Model, unit: u8) -> Arc<Device> {
        let settings = device::Settings {
            name: model.name.into(),
            label: String::new(),
            bus: self.bus.settings.name.clone(),
            unit,
            snapshot: false,
            master: 1,
            layout: Arc::new(Layout::new(model.profile.clone(), &Choices::default())),
        };
        Device::new(&settings, self.bus.clone(), &Hub::new())
    }
}

async fn answers(bus: Arc<Bus>, unit: u8) -> Result<Option<u8>, Failure> {
    let manner = Manner {
        urgent: false,
        repeatable: true,
        timeout: bus.settings.timeout.unwrap_or(bus::DEFAULT_TIMEOUT),
        pause: Duration::ZERO,
    };
    for address in PROBES {
        let request = Request {
            unit,
            table: Table::Holding,
            address,
            operation: Operation::Read { count: 1 },
        };
        match bus.call(request, manner).await {
            Err(Error::Unreachable(why)) => return Err(Failure::Runtime(why)),
            Err(error) if !error.proves_life() => {}
            _ => return Ok(Some(unit)),
        }
    }
    Ok(None)
}
