//! What every simulated device can do, and the handle that shares one.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::lock;
use super::pdu::{Reply, Request};

/// A device without I/O or a clock.
pub trait Model: Send + 'static {
    fn respond(&mut self, request: &Request) -> Reply;

    /// A register's value, or `None` if there is no such register.
    fn peek(&self, address: u16) -> Option<u16>;

    /// Stores a register's value without the effects of a write. A measurement keeps it until
    /// the power changes; a counter carries on from it.
    fn poke(&mut self, address: u16, word: u16);

    /// Sets the total active power that a meter sees. Export is negative.
    fn set_power(&mut self, _watts: f64) {}

    /// Lets time pass: counters integrate and delays run.
    fn advance(&mut self, _elapsed: Duration) {}

    /// How long the device leaves an idle socket open.
    fn idle_close(&self) -> Option<Duration> {
        None
    }
}

/// A model shared between servers and whoever steers it.
pub struct Handle<M: ?Sized>(Arc<Mutex<Clocked<M>>>);

struct Clocked<M: ?Sized> {
    /// The moment a live model has been advanced to.
    caught_up: Option<Instant>,
    model: M,
}

impl<M: ?Sized> Clone for Handle<M> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<M: Model> Handle<M> {
    /// Time passes only through [`Handle::advance`], so every value is predictable.
    pub fn frozen(model: M) -> Self {
        Self(Arc::new(Mutex::new(Clocked {
            caught_up: None,
            model,
        })))
    }

    /// Time passes by itself, as well as through [`Handle::advance`].
    pub fn live(model: M) -> Self {
        Self(Arc::new(Mutex::new(Clocked {
            caught_up: Some(Instant::now()),
            model,
        })))
    }

    pub(super) fn erased(&self) -> Handle<dyn Model> {
        Handle(self.0.clone())
    }
}

impl<M: Model + ?Sized> Handle<M> {
    /// Gives access to the model's own methods. No request is served meanwhile.
    pub fn with<T>(&self, action: impl FnOnce(&mut M) -> T) -> T {
        let clocked = &mut *lock(&self.0);
        if let Some(caught_up) = &mut clocked.caught_up {
            let now = Instant::now();
            advance_in_steps(&mut clocked.model, now - *caught_up);
            *caught_up = now;
        }
        action(&mut clocked.model)
    }

    pub fn peek(&self, address: u16) -> Option<u16> {
        self.with(|model| model.peek(address))
    }

    /// Stores consecutive registers at once, so that no reader sees half a value.
    pub fn poke(&self, address: u16, words: &[u16]) {
        self.with(|model| {
            for (address, &word) in (address..=u16::MAX).zip(words) {
                model.poke(address, word);
            }
        });
    }

    pub fn set_power(&self, watts: f64) {
        self.with(|model| model.set_power(watts));
    }

    pub fn advance(&self, elapsed: Duration) {
        self.with(|model| advance_in_steps(model, elapsed));
    }
}

/// Steps let one delay start the next, as when a car follows a charger that follows a meter.
/// They grow with the span, so that a month is still quick.
fn advance_in_steps<M: Model + ?Sized>(model: &mut M, mut remaining: Duration) {
    let longest = (remaining / 1000).max(Duration::from_millis(100));
    while !remaining.is_zero() {
        let step = remaining.min(longest);
        model.advance(step);
        remaining -= step;
    }
}
