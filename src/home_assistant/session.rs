//! Everything that happens on one connection to Home Assistant.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::time::Duration;

use serde_json::{Value as Json, json};
use tokio::time::{Instant, MissedTickBehavior, interval_at};

use super::entities::{Entities, Errand};
use super::socket::Socket;
use crate::hub::Command;
use crate::model::ErrorKind;

const TICK: Duration = Duration::from_secs(5);
/// Values at rest are believed while the link is up, so a dead link must show soon.
const PATIENCE: Duration = Duration::from_secs(14);
/// The answer to a call waits for the integration. After this long the call may be made again.
const CALL_PATIENCE: Duration = Duration::from_secs(30);

struct Session<'a> {
    socket: Socket,
    entities: &'a Entities,
    /// Each request has a higher id than the one before.
    last_id: u64,
    subscription: Option<Subscription>,
    /// By the id of the request under way.
    calls: BTreeMap<u64, Pending>,
    last_heard: Instant,
}

struct Subscription {
    id: u64,
    entities: BTreeSet<String>,
    has_begun: bool,
}

struct Pending {
    command: Command,
    /// With the calls that are left.
    errand: Errand,
    since: Instant,
}

/// Runs until the connection is lost, and tells why it was.
pub(super) async fn serve(socket: Socket, entities: &Entities) -> String {
    let mut session = Session {
        socket,
        entities,
        last_id: 0,
        subscription: None,
        calls: BTreeMap::new(),
        last_heard: Instant::now(),
    };
    let Err(why) = session.run().await;
    for pending in session.calls.into_values() {
        let error = ErrorKind::Unconfirmed.because("Home Assistant went away");
        pending.command.answer(Err(error));
    }
    why
}

impl Session<'_> {
    async fn run(&mut self) -> Result<Infallible, String> {
        let mut ticks = interval_at(Instant::now() + TICK, TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        self.subscribe().await?;
        loop {
            while let Some(command) = self.entities.take_command() {
                self.begin(command).await?;
            }
            tokio::select! {
                message = self.socket.receive() => self.handle(&message?).await?,
                _ = ticks.tick() => self.tick().await?,
                () = self.entities.commands.woken() => self.subscribe().await?,
            }
        }
    }

    async fn request(&mut self, mut message: Json) -> Result<u64, String> {
        self.last_id += 1;
        message["id"] = self.last_id.into();
        self.socket.send(&message).await?;
        Ok(self.last_id)
    }

    /// Subscribes anew if other entities are wanted.
    async fn subscribe(&mut self) -> Result<(), String> {
        let entities = self.entities.ids();
        // An empty list would stand for every entity of the house.
        if entities.is_empty()
            || self
                .subscription
                .as_ref()
                .is_some_and(|s| s.entities == entities)
        {
            return Ok(());
        }
        let request = json!({ "type": "subscribe_entities", "entity_ids": entities });
        let subscription = Subscription {
            id: self.request(request).await?,
            entities,
            has_begun: false,
        };
        if let Some(old) = self.subscription.replace(subscription) {
            let request = json!({ "type": "unsubscribe_events", "subscription": old.id });
            self.request(request).await?;
        }
        Ok(())
    }

    async fn tick(&mut self) -> Result<(), String> {
        if self.last_heard.elapsed() > PATIENCE {
            return Err("it has stopped answering".into());
        }
        let error = ErrorKind::Unconfirmed.because("Home Assistant has not answered the call");
        for pending in self.take_calls(|pending| pending.since.elapsed() > CALL_PATIENCE) {
            pending.command.answer(Err(error.clone()));
        }
        self.request(json!({ "type": "ping" })).await?;
        self.entities.save().await;
        self.entities.refresh();
        self.entities.restore_owed();
        Ok(())
    }

    fn take_calls(&mut self, wanted: impl Fn(&Pending) -> bool) -> Vec<Pending> {
        let mut ids: Vec<u64> = self.calls.keys().copied().collect();
        ids.retain(|id| wanted(&self.calls[id]));
        ids.iter().filter_map(|id| self.calls.remove(id)).collect()
    }

    async fn handle(&mut self, message: &Json) -> Result<(), String> {
        self.last_heard = Instant::now();
        let id = message["id"].as_u64().unwrap_or(0);
        let error = message["error"]["message"]
            .as_str()
            .unwrap_or("no reason given");
        let subscription = self.subscription.as_mut().filter(|own| own.id == id);
        match (message["type"].as_str(), subscription) {
            (Some("event"), Some(own)) if own.has_begun => {
                self.entities.handle_event(&message["event"])
            }
            (Some("event"), Some(own)) => {
                own.has_begun = true;
                self.entities
                    .handle_first_event(&own.entities, &message["event"]);
            }
            (Some("result"), Some(_)) if message["success"] == false => {
                return Err(format!("it refuses the subscription: {error:.200}"));
            }
            (Some("result"), None) => match self.calls.remove(&id) {
                Some(pending) if message["success"] == true => self.proceed(pending).await?,
                Some(pending) => {
                    let error = format!("Home Assistant refuses: {error:.200}");
                    pending
                        .command
                        .answer(Err(ErrorKind::Refused.because(error)));
                }
                None => {}
            },
            _ => {}
        }
        Ok(())
    }

    async fn begin(&mut self, command: Command) -> Result<(), String> {
        // What is left of an older command must not follow this one.
        for older in self.take_calls(|older| older.command.source == command.source) {
            let error = ErrorKind::Superseded.because("superseded by a newer command");
            older.command.answer(Err(error));
        }
        let errand = match self.entities.plan(&command) {
            Ok(errand) => errand,
            Err(error) => {
                command.answer(Err(error));
                return Ok(());
            }
        };
        self.entities.save().await;
        let since = Instant::now();
        self.proceed(Pending {
            command,
            errand,
            since,
        })
        .await
    }

    /// Makes a command's next call, or answers it.
    async fn proceed(&mut self, mut pending: Pending) -> Result<(), String> {
        let Errand {
            entity,
            domain,
            calls,
        } = &mut pending.errand;
        if calls.is_empty() {
            self.entities.finish(entity, pending.command);
            return Ok(());
        }
        let call = calls.remove(0);
        let request = json!({
            "type": "call_service",
            "domain": domain,
            "service": call.service,
            "service_data": call.data,
            "target": { "entity_id": entity },
        });
        let id = self.request(request).await?;
        self.calls.insert(id, pending);
        Ok(())
    }
}
