//! The adapter: a source in the hub for each use of an entity.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value as Json;
use tokio::sync::Notify;

use super::entity_use::EntityUse;
use super::memory::Memory;
use super::note::{Note, Verdict};
use super::shedding::Change;
use super::state::{self, Call, EntityState};
use crate::hub::adapter::{Offers, Sighting};
use crate::hub::{Command, Hub, Queue, Source};
use crate::model::{CommandError, ErrorKind, Value, lock};

/// A session brings it states, and takes away the calls to make.
#[derive(Default)]
pub(crate) struct Entities {
    view: Mutex<View>,
    /// While Home Assistant is away, the newest command for each output waits here.
    pub(super) commands: Arc<Queue>,
    memory: Arc<Memory>,
    reload: Notify,
}

#[derive(Default)]
struct View {
    points: Offers<EntityUse>,
    /// The entities that Home Assistant has answered for on this connection.
    answered: BTreeSet<String>,
    /// Those of them that it has.
    states: BTreeMap<String, EntityState>,
    /// Why there is no connection.
    link_fault: Option<String>,
}

/// What one command takes.
pub(super) struct Errand {
    pub(super) entity: String,
    pub(super) domain: String,
    pub(super) calls: Vec<Call>,
}

impl Entities {
    pub(crate) fn new(state_dir: &Path) -> Self {
        Self {
            memory: Memory::load(state_dir).into(),
            ..Self::default()
        }
    }

    /// Puts a source into the hub for each use. One that was there before keeps its value.
    pub(crate) fn apply(&self, uses: &[EntityUse], hub: &Hub) {
        let mut view = lock(&self.view);
        let mut uses = uses.to_vec();
        for id in self.memory.ids() {
            if uses
                .iter()
                .any(|usage| usage.id() == id && usage.is_remembered())
            {
                continue;
            }
            if self.is_left_shed_on_purpose(&id, &view) {
                self.memory.with(&id, Option::take);
            } else {
                tracing::warn!(
                    "{id} is no longer a load; it gets its setting back once Home Assistant answers"
                );
                uses.push(EntityUse::owed(&id));
            }
        }
        let wanted = uses.iter().map(|usage| (&usage.offered, usage.clone()));
        view.points.renew(wanted, hub, &self.commands);
        drop(view);
        self.refresh();
        self.commands.wake();
        self.reload.notify_waiters();
    }

    /// Whether the limiter has just given up this entity without asking for its old setting.
    fn is_left_shed_on_purpose(&self, id: &str, view: &View) -> bool {
        let is_load =
            |usage: &EntityUse| usage.id() == id && usage.is_remembered() && !usage.is_owed;
        let mut points = view.points.iter();
        let found = points.find(|(_, usage)| is_load(usage));
        found.is_some_and(|(source, _)| source.last_command() == Some(Value::Flag(false)))
    }

    /// Whether anything needs a connection to Home Assistant.
    pub(crate) fn is_used(&self) -> bool {
        lock(&self.view).points.iter().next().is_some()
    }

    /// Asks for the old settings of the entities that are no longer loads.
    pub(super) fn restore_owed(&self) {
        for (source, usage) in lock(&self.view).points.iter() {
            let is_noted = self.memory.with(usage.id(), |note| note.is_some());
            if usage.is_owed && is_noted && source.online() == Some(true) {
                source.submit(0, Value::Flag(true), drop);
            }
        }
    }

    /// Completes at the next [`Entities::apply`].
    pub(super) async fn reloaded(&self) {
        self.reload.notified().await;
    }

    pub(crate) async fn save(&self) {
        self.memory.save().await;
    }

    pub(super) fn ids(&self) -> BTreeSet<String> {
        let view = lock(&self.view);
        view.points
            .iter()
            .map(|(_, usage)| usage.id().into())
            .collect()
    }

    /// The first event of a subscription to `ids`. It lacks those that do not exist.
    pub(super) fn handle_first_event(&self, ids: &BTreeSet<String>, event: &Json) {
        let mut view = lock(&self.view);
        view.answered.clone_from(ids);
        view.states.clear();
        view.link_fault = None;
        drop(view);
        self.handle_event(event);
    }

    pub(super) fn handle_event(&self, event: &Json) {
        state::merge(&mut lock(&self.view).states, event);
        self.refresh();
    }

    /// The sources stay as they are until the next connection has answered or failed.
    pub(crate) fn change_link(&self) {
        let mut view = lock(&self.view);
        view.answered.clear();
        view.link_fault = None;
    }

    pub(super) fn lose_link(&self, fault: &str) {
        let mut view = lock(&self.view);
        view.answered.clear();
        view.states.clear();
        view.link_fault = Some(fault.into());
        drop(view);
        self.refresh();
    }

    /// Brings every source in line with its entity.
    pub(super) fn refresh(&self) {
        let view = lock(&self.view);
        for (source, usage) in view.points.iter() {
            let reading = match &view.link_fault {
                Some(fault) => Err(fault.clone()),
                None if !view.answered.contains(usage.id()) => continue,
                None => self
                    .read(source, usage, &view)
                    .map_err(|fault| format!("{} {fault}", usage.id())),
            };
            let value = reading.clone().unwrap_or_default();
            if source.value(0).as_ref() != Some(&value) {
                source.set([(0, value)]);
            }
            source.set_online(reading.is_ok());
            let unsaved = self.memory.error().filter(|_| usage.is_remembered());
            source.set_fault(reading.err().or(unsaved));
        }
    }

    fn read(&self, source: &Source, usage: &EntityUse, view: &View) -> Result<Value, String> {
        let state = view.known_state(usage)?;
        source.set_range(usage.range(state));
        if !usage.is_remembered() {
            return usage.value(state);
        }
        let verdict = self.memory.with(usage.id(), |note| {
            let verdict = note.as_mut()?.handle_state(state);
            note.take_if(|_| verdict == Verdict::Over);
            Some(verdict)
        });
        if verdict.is_none() {
            Change::plan(usage.domain(), usage.shed_to, state)?;
        }
        // It counts as released even while its owner has it off, so that nothing turns it on.
        let is_released = verdict != Some(Verdict::Shed);
        source.set_idle(is_released && state.state == "off");
        Ok(Value::Flag(is_released))
    }

    /// The oldest command whose entity Home Assistant has answered for.
    pub(super) fn take_command(&self) -> Option<Command> {
        let view = lock(&self.view);
        self.commands.take(|command| {
            let usage = view.points.by_id(command.source);
            usage.is_some_and(|usage| view.answered.contains(usage.id()))
        })
    }

    /// Call [`Entities::save`] before the errand's calls.
    pub(super) fn plan(&self, command: &Command) -> Result<Errand, CommandError> {
        let view = lock(&self.view);
        let usage = view.points.by_id(command.source);
        let usage = usage.ok_or(ErrorKind::Stopped.because("it is no longer configured"))?;
        // Home Assistant would skip such an entity, and report success.
        let state = view.known_state(usage);
        let state = state.map_err(|fault| ErrorKind::Offline.because(format!("it {fault}")))?;
        let calls = match (usage.is_remembered(), &command.value) {
            (true, Value::Flag(true)) => Ok(self.restore(usage, state)),
            (true, _) => self.shed(usage, state),
            (false, value) => usage.call(value, state).map(|call| vec![call]),
        };
        Ok(Errand {
            entity: usage.id().into(),
            domain: usage.domain().into(),
            calls: calls.map_err(|why| ErrorKind::Refused.because(why))?,
        })
    }

    fn shed(&self, usage: &EntityUse, state: &EntityState) -> Result<Vec<Call>, String> {
        self.memory.with(usage.id(), |note| {
            if !note.as_mut().is_some_and(|note| note.shed_again(state)) {
                let change = Change::plan(usage.domain(), usage.shed_to, state);
                *note = Some(Note::new(change.map_err(|why| format!("it {why}"))?));
            }
            let change = note
                .iter()
                .map(|note| &note.change)
                .find(|c| c.before != c.shed);
            Ok(change.map_or(Vec::new(), |c| c.shed.calls(usage.domain(), state)))
        })
    }

    fn restore(&self, usage: &EntityUse, state: &EntityState) -> Vec<Call> {
        self.memory.with(usage.id(), |note| {
            note.iter_mut().for_each(|note| note.restore(state));
            let change = note
                .iter()
                .map(|note| &note.change)
                .find(|c| c.before != c.shed);
            change.map_or(Vec::new(), |c| c.before.calls(usage.domain(), state))
        })
    }

    /// Home Assistant has taken every call of a command.
    pub(super) fn finish(&self, entity: &str, command: Command) {
        if command.value == Value::Flag(true) {
            self.memory.with(entity, |note| {
                note.iter_mut().for_each(|note| note.restoring = true)
            });
        }
        self.refresh();
        let value = command.value.clone();
        command.answer(Ok(value));
    }

    /// The entity behind a source, as Home Assistant shows it.
    pub(crate) fn sighting(&self, source: &Source) -> Option<Sighting> {
        let view = lock(&self.view);
        let usage = view.points.by_id(source.id)?;
        let state = view.known_state(usage).ok()?;
        let age_s =
            Timestamp::now().as_duration().as_secs_f64() - state.updated_s.unwrap_or(f64::NAN);
        Some(Sighting {
            value: state
                .state
                .parse()
                .map_or_else(|_| Value::text(&state.state), Value::number),
            unit: usage.unit(state),
            age: Some(Duration::try_from_secs_f64(age_s).unwrap_or_default()),
            remark: None,
        })
    }
}

impl View {
    fn known_state(&self, usage: &EntityUse) -> Result<&EntityState, String> {
        match self.states.get(usage.id()) {
            None => Err("does not exist in Home Assistant".into()),
            Some(state) if !state.is_known() => Err(format!("is {}", state.state)),
            Some(state) => Ok(state),
        }
    }
}
