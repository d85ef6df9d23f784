//! What a server's connections share: the units, the fault hook and the log.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Deref;
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::time::{Duration, Instant};

use super::fault::Fault;
use super::lock;
use super::model::{Handle, Model};
use super::pdu::{Reply, Request};

/// Keeps memory flat when a demo runs for days.
const LOG_CAPACITY: usize = 100_000;

pub(super) type Hook = Box<dyn FnMut(&Request) -> Option<Fault> + Send>;

/// A request and when it arrived.
#[derive(Clone, Debug)]
pub struct Logged {
    pub at: Instant,
    pub request: Request,
}

impl Deref for Logged {
    type Target = Request;

    fn deref(&self) -> &Request {
        &self.request
    }
}

#[derive(Default)]
pub(super) struct Station {
    pub units: BTreeMap<u8, Handle<dyn Model>>,
    /// Takes the requests for every other unit.
    pub gateway: Option<Handle<dyn Model>>,
    pub hook: Mutex<Option<Hook>>,
    pub log: Mutex<VecDeque<Logged>>,
    /// The bytes of the replies that [`Fault::Held`] has kept back.
    pub held: Mutex<Vec<u8>>,
    pub connections: AtomicUsize,
    pub ignored_frames: AtomicUsize,
}

impl Station {
    /// Logs the request and asks the hook what should go wrong with it.
    pub fn admit(&self, request: &Request, at: Instant) -> Option<Fault> {
        let mut log = lock(&self.log);
        if log.len() == LOG_CAPACITY {
            log.pop_front();
        }
        log.push_back(Logged {
            at,
            request: request.clone(),
        });
        drop(log);
        lock(&self.hook).as_mut().and_then(|hook| hook(request))
    }

    pub fn respond(&self, request: &Request) -> Reply {
        match self.units.get(&request.unit).or(self.gateway.as_ref()) {
            Some(device) => device.with(|model| model.respond(request)),
            None => Reply::Silence,
        }
    }

    pub fn broadcast(&self, request: &Request) {
        for device in self.units.values() {
            device.with(|model| model.respond(request));
        }
    }

    pub fn idle_close(&self) -> Option<Duration> {
        let devices = self.units.values().chain(&self.gateway);
        devices
            .filter_map(|device| device.with(|model| model.idle_close()))
            .min()
    }
}
