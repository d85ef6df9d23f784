//! Everything that happens on one connection to the broker.
//!
//! Nothing is queued for the broker elsewhere: a new session starts from the hub's present
//! values, so an outage costs no memory and leaves no backlog.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep_until};

use super::announcer::Announcer;
use super::codec::{Incoming, Version};
use super::commands::{Answer, Commands};
use super::connection::{Connection, Event, FAILURE};
use super::inventory::Inventory;
use super::publisher::{Publisher, Scope};
use super::{BRIDGE, Settings};
use crate::hub::Hub;

const TICK: Duration = Duration::from_secs(5);
/// A broker that has said nothing for this long is given up. An acknowledgement gets twice that.
const PATIENCE: Duration = Duration::from_secs(30);
/// Home Assistant subscribes to an entity's topics within this time of its discovery.
const SUBSCRIBING_TIME: Duration = Duration::from_secs(2);
/// Changes within the deadband go out every so many ticks, which is within the promised minute.
const SWEEP_TICKS: usize = 10;
/// States wait while this much is unsent, so that only their newest values are ever encoded.
const ROOM: usize = 32 << 10;

/// How a connection ended.
pub(super) struct Loss {
    pub(super) error: io::Error,
    pub(super) version: Version,
    /// The topic of the first message that the broker had not acknowledged.
    pub(super) unacknowledged: Option<String>,
}

pub(super) struct Session<'a> {
    settings: &'a Settings,
    hub: &'a Hub,
    connection: Connection,
    publishers: Vec<Publisher>,
    /// Sources with something to publish. `scopes` says what, and who is in the queue.
    queue: VecDeque<usize>,
    scopes: Vec<Option<Scope>>,
    changed: Vec<usize>,
    commands: Commands,
    answers: mpsc::UnboundedReceiver<Answer>,
    announcer: Announcer<'a>,
    subscriptions: Vec<String>,
    ticks: usize,
    last_heard: Instant,
    /// The end of the discovery after which the states were last sent again.
    restated_after: Option<Instant>,
    /// This is a demo, and a real bridge has started on its topics.
    displaced: bool,
}

impl<'a> Session<'a> {
    pub(super) fn new(settings: &'a Settings, hub: &'a Hub, connection: Connection) -> Self {
        let (sources, topics) = (hub.sources(), &settings.topics);
        let (commands, answers) = Commands::new(&sources);
        let mut subscriptions = vec![
            topics.command("+", "+"),
            topics.inventory("+"),
            topics.availability("+"),
        ];
        subscriptions.extend(topics.birth());
        subscriptions.extend(hub.outside.topics());
        Self {
            settings,
            hub,
            connection,
            publishers: sources.iter().cloned().map(Publisher::new).collect(),
            queue: (0..sources.len()).collect(),
            scopes: vec![Some(Scope::Everything); sources.len()],
            changed: Vec::new(),
            commands,
            answers,
            announcer: Announcer::new(topics, sources),
            subscriptions,
            ticks: 0,
            last_heard: Instant::now(),
            restated_after: None,
            displaced: false,
        }
    }

    /// Ends well only when told to stop.
    pub(super) async fn run(mut self, stop: &mut watch::Receiver<bool>) -> Result<(), Loss> {
        if let Err(error) = self.serve(stop).await {
            let oldest = self.connection.oldest_unacknowledged();
            return Err(Loss {
                error,
                version: self.connection.version,
                unacknowledged: oldest.map(|(topic, _)| topic.into()),
            });
        }
        if self.displaced {
            self.hub.outside.set_connected(false);
            self.connection.close().await;
            super::stand_aside(stop).await;
        } else {
            self.say_goodbye().await;
        }
        Ok(())
    }

    async fn serve(&mut self, stop: &mut watch::Receiver<bool>) -> io::Result<()> {
        self.connection.subscribe(&self.subscriptions);
        // The answer follows the retained messages, and so marks their end.
        self.connection.ping();
        let keep_alive = Duration::from_secs(self.connection.limits.keep_alive_s.into());
        let tick = TICK.min(keep_alive / 3);
        let mut ticks = interval_at(Instant::now() + tick, tick);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut stopped = std::pin::pin!(async { drop(stop.wait_for(|stop| *stop).await) });
        while !self.displaced {
            self.fill();
            let has_room = self.connection.unsent() < ROOM;
            let has_caught_up = has_room && self.connection.oldest_unacknowledged().is_none();
            let announce = self.announcer.due().filter(|_| has_caught_up);
            tokio::select! {
                biased;
                () = &mut stopped => return Ok(()),
                _ = ticks.tick() => self.tick()?,
                Some(answer) = self.answers.recv() => self.answer(answer),
                () = async { sleep_until(announce.unwrap_or_else(Instant::now)).await }, if announce.is_some() => {
                    self.announcer.send_next(&mut self.connection);
                }
                event = self.connection.next() => self.handle(event?),
                () = self.hub.changed(), if has_room => {}
            }
        }
        Ok(())
    }

    fn enqueue(&mut self, source: usize, scope: Scope) {
        match self.scopes[source] {
            None => self.queue.push_back(source),
            Some(Scope::Everything) => return,
            Some(Scope::Significant) => {}
        }
        self.scopes[source] = Some(scope);
    }

    fn restate(&mut self, source: usize) {
        self.publishers[source].forget_sent();
        self.enqueue(source, Scope::Everything);
    }

    fn restate_all(&mut self) {
        (0..self.publishers.len()).for_each(|source| self.restate(source));
    }

    fn fill(&mut self) {
        self.hub.take_changed(&mut self.changed);
        for at in 0..self.changed.len() {
            self.enqueue(self.changed[at], Scope::Significant);
        }
        self.changed.clear();
        if self.connection.unsent() < ROOM {
            self.send_outside();
        }
        while self.connection.unsent() < ROOM
            && let Some(source) = self.queue.pop_front()
        {
            let scope = self.scopes[source].take().unwrap_or(Scope::Significant);
            self.publish(source, scope);
        }
    }

    fn send_outside(&mut self) {
        for (topic, payload) in self.hub.outside.take_outgoing() {
            self.connection.publish_acknowledged(topic, payload, false);
        }
    }

    fn publish(&mut self, source: usize, scope: Scope) {
        if self.publishers[source].publish(scope, &self.settings.topics, &mut self.connection) {
            self.announcer.again(source);
        }
    }

    fn answer(&mut self, answer: Answer) {
        if let Some(source) = answer.changed {
            self.publish(source, Scope::Everything);
        }
        self.connection.publish(answer.topic, answer.payload, false);
    }

    fn tick(&mut self) -> io::Result<()> {
        let give_up = |why: String| Err(io::Error::new(io::ErrorKind::TimedOut, why));
        if self.last_heard.elapsed() > PATIENCE {
            return give_up("it has stopped answering".into());
        }
        if let Some((topic, age)) = self.connection.oldest_unacknowledged()
            && age > 2 * PATIENCE
        {
            return give_up(format!(
                "it does not acknowledge {topic}; check its access rules"
            ));
        }
        self.ticks += 1;
        if self.ticks.is_multiple_of(2) {
            self.connection.ping();
        }
        // Where nothing is retained, Home Assistant has missed the states sent before discovery.
        let finished = self.announcer.finished();
        if !self.connection.limits.retains
            && finished != self.restated_after
            && finished.is_some_and(|at| at.elapsed() > SUBSCRIBING_TIME)
        {
            self.restated_after = finished;
            self.restate_all();
        }
        for source in (self.ticks % SWEEP_TICKS..self.publishers.len()).step_by(SWEEP_TICKS) {
            self.enqueue(source, Scope::Everything);
        }
        Ok(())
    }

    fn handle(&mut self, event: Event) {
        if !matches!(event, Event::Sent) {
            self.last_heard = Instant::now();
        }
        match event {
            Event::Packet(Incoming::Message(message)) => {
                self.receive(&message.topic, Ok(&message.payload), message.retain);
            }
            Event::Oversized {
                topic,
                bytes,
                retained,
            } => self.receive(&topic, Err(bytes), retained),
            Event::Packet(Incoming::Subscribed(codes)) => {
                let codes = self.subscriptions.iter().rev().zip(codes.iter().rev());
                for (topic, _) in codes.filter(|(_, code)| **code >= FAILURE) {
                    tracing::warn!(
                        "the broker refuses a subscription to {topic}; check its access rules"
                    );
                }
                self.hub.outside.set_connected(true);
            }
            Event::Packet(Incoming::Pong) => self.announcer.start(),
            Event::Packet(_) | Event::Sent => {}
        }
    }

    fn receive(&mut self, topic: &str, payload: Result<&[u8], usize>, retained: bool) {
        let topics = &self.settings.topics;
        match (topics.levels(topic).as_deref(), payload) {
            (Some([BRIDGE, "inventory", device]), Ok(payload))
                if topics.demo
                    && Inventory::parse(payload, device, topics).is_some_and(|its| !its.demo) =>
            {
                self.displaced = true;
            }
            (Some([BRIDGE, "inventory", _]), _) if self.settings.keeps_old_devices => {}
            (Some([BRIDGE, "inventory", device]), Ok(payload)) if retained => {
                let source = self.commands.index(device);
                let cleared =
                    self.announcer
                        .reconcile(device, source, payload, &mut self.connection);
                if let (true, Some(source)) = (cleared, source) {
                    self.restate(source);
                    self.announcer.again(source);
                }
            }
            (Some([device, "availability"]), Ok(b"online")) if retained => {
                if let Some(source) = self.commands.index(device) {
                    self.publishers[source].correct_availability(topics, &mut self.connection);
                }
            }
            // Our own, coming back.
            (Some([BRIDGE, "inventory", _]), _) => {}
            (Some([device, point, "set"]), _) => {
                self.commands
                    .handle(topics, (device, point), payload, retained);
            }
            (_, Err(bytes)) => tracing::warn!("{topic:.200}: skipped a message of {bytes} bytes"),
            (_, Ok(b"online")) if !retained && topics.birth().as_deref() == Some(topic) => {
                self.announcer.all_again();
                self.restate_all();
            }
            _ => {}
        }
        if let Ok(payload) = payload {
            self.hub.outside.deliver(topic, payload, retained);
        }
    }

    /// A clean disconnect suppresses the will, so `offline` is said outright.
    async fn say_goodbye(mut self) {
        self.send_outside();
        for publisher in &self.publishers {
            publisher.source.abandon_commands();
        }
        while let Ok(answer) = self.answers.try_recv() {
            self.answer(answer);
        }
        for source in (0..self.publishers.len()).rev() {
            self.publish(source, Scope::Significant);
            let device = &self.publishers[source].source.identity.name;
            let topic = self.settings.topics.availability(device);
            self.connection.publish_acknowledged(topic, "offline", true);
        }
        let topics = &self.settings.topics;
        if topics.demo {
            self.connection.flush().await;
            for source in self.publishers.iter().rev().map(|own| &own.source) {
                let device = &source.identity.name;
                Inventory::of(source, topics).remove(device, topics, &mut self.connection);
            }
        }
        self.connection.close().await;
    }
}
