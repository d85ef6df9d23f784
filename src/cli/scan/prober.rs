//! Asks which units are there.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;

use crate::cli::Failure;
use crate::modbus::Table;
use crate::modbus::{self, Bus, Error, Handling, Operation, Request};

/// Most devices answer at 0, if only with an exception. An IoTMeter and its chargers stay
/// silent on what they do not have, but all have 1000. The counts differ, so that on RTU the reply
/// to one is not mistrusted as a late reply to the other.
const PROBES: [(u16, u16); 2] = [(0, 1), (1000, 2)];
/// A gateway that takes one client may need this long before it takes the next.
pub(super) const RECONNECT_TIME: Duration = Duration::from_millis(1200);

/// A unit, and an address at which it answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Probe {
    pub(super) unit: u8,
    address: u16,
    count: u16,
}

pub(super) struct Prober {
    pub(super) bus: Arc<Bus>,
    task: JoinSet<()>,
}

impl Prober {
    pub(super) fn new(settings: modbus::Settings) -> Self {
        let (bus, mut task) = (Bus::new(settings), JoinSet::new());
        task.spawn(modbus::run(bus.clone()));
        Self { bus, task }
    }

    /// Returns once the port is free again.
    pub(super) async fn close(mut self) {
        self.task.shutdown().await;
    }

    /// Those of `units` that answer, the lowest first.
    pub(super) async fn answering(&self, units: &[u8]) -> Result<Vec<Probe>, Failure> {
        let searches: JoinSet<_> = units
            .iter()
            .map(|unit| search(self.bus.clone(), *unit))
            .collect();
        let found: Result<Vec<_>, _> = searches.join_all().await.into_iter().collect();
        let mut found: Vec<Probe> = found?.into_iter().flatten().collect();
        found.sort_unstable();
        Ok(found)
    }

    /// A Modbus TCP device that is no gateway often ignores the unit.
    pub(super) async fn answers_every_unit(&self, found: u8) -> Result<bool, Failure> {
        let unlikely = [237, 243];
        Ok(!self.bus.settings.link.is_rtu()
            && found < unlikely[0]
            && self.answering(&unlikely).await?.len() == unlikely.len())
    }
}

async fn search(bus: Arc<Bus>, unit: u8) -> Result<Option<Probe>, Failure> {
    for (address, count) in PROBES {
        let probe = Probe {
            unit,
            address,
            count,
        };
        if probe.is_answered(&bus).await.map_err(Failure::Runtime)? {
            return Ok(Some(probe));
        }
    }
    Ok(None)
}

impl Probe {
    /// An error says why the link cannot be opened.
    pub(super) async fn is_answered(self, bus: &Bus) -> Result<bool, String> {
        let handling = Handling {
            urgent: false,
            repeatable: true,
            timeout: bus.settings.timeout.unwrap_or(modbus::DEFAULT_TIMEOUT),
            pause: Duration::ZERO,
        };
        let request = Request {
            unit: self.unit,
            table: Table::Holding,
            address: self.address,
            operation: Operation::Read { count: self.count },
        };
        let mut result = bus.call(request.clone(), handling).await;
        if let Err(Error::Dropped(_) | Error::Unreachable(_)) = result {
            tokio::time::sleep(RECONNECT_TIME).await;
            result = bus.call(request, handling).await;
        }
        match result {
            Ok(_) => Ok(true),
            Err(Error::Unreachable(why)) => Err(why),
            Err(error) => Ok(error.proves_life()),
        }
    }
}
