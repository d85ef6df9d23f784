//! A Home Assistant that replays what a real one has sent.
//!
//! Each line of the fixture has a cause, and the messages with which Home Assistant 2026.2.3
//! answered it. Its entities were MQTT ones. A call that was not recorded fails the test.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use serde_json::{Value, json};
use tokio_rustls::rustls::{ServerConfig, ServerConnection, StreamOwned};
use tokio_tungstenite::tungstenite::handshake::server::{Request, Response};
use tokio_tungstenite::tungstenite::{self, Error, Message};

pub const TOKEN: &str = "eyJ0.long-lived.t0ken";

static RECORDING: LazyLock<BTreeMap<String, Vec<Value>>> = LazyLock::new(|| {
    let lines = include_str!("../fixtures/home-assistant-2026.2.3.jsonl").lines();
    let lines = lines.map(|line| serde_json::from_str::<Value>(line).unwrap());
    let entry = |line: Value| {
        let cause = line["cause"].as_str().unwrap().into();
        (cause, line["sent"].as_array().unwrap().clone())
    };
    lines.map(entry).collect()
});

#[derive(Default)]
pub struct World {
    /// In the form of a subscription's first event.
    states: serde_json::Map<String, Value>,
    clients: Vec<Client>,
    pub down: bool,
    /// The next subscription gets what one got during a start.
    starting: bool,
    /// It reads on, and sends nothing.
    pub frozen: bool,
    /// Calls succeed, and change no state.
    pub deaf: bool,
    pub calls: Vec<String>,
    pub paths: Vec<String>,
    pub logins: usize,
}

struct Client {
    outbox: Sender<Value>,
    /// The id of its subscription, and the entities.
    subscription: Option<(Value, Vec<Value>)>,
}

pub struct StandIn {
    pub port: u16,
    world: Arc<Mutex<World>>,
}

impl StandIn {
    pub fn start() -> Self {
        Self::with_tls(None)
    }

    pub fn with_tls(tls: Option<Arc<ServerConfig>>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let world = Arc::<Mutex<World>>::default();
        world.lock().unwrap().play("subscribe_entities", None);
        let shared = world.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let (world, tls, raw) = (shared.clone(), tls.clone(), stream.try_clone().unwrap());
                std::thread::spawn(move || match tls {
                    Some(tls) => {
                        let connection = ServerConnection::new(tls).unwrap();
                        serve(StreamOwned::new(connection, stream), &raw, &world)
                    }
                    None => serve(stream, &raw, &world),
                });
            }
        });
        Self { port, world }
    }

    pub fn with<T>(&self, change: impl FnOnce(&mut World) -> T) -> T {
        change(&mut self.world.lock().unwrap())
    }

    /// Something happens in the house, as in `grid 9`.
    pub fn play(&self, cause: &str) {
        self.with(|world| world.play(cause, None));
    }

    pub fn state(&self, entity: &str) -> String {
        self.with(|world| world.states[entity]["s"].as_str().unwrap().into())
    }

    pub fn calls(&self) -> Vec<String> {
        self.with(|world| world.calls.clone())
    }

    pub fn stop(&self) {
        self.with(|world| {
            world.down = true;
            world.clients.clear();
        });
    }

    /// Every entity comes back as it was at first, as a device without memory does.
    pub fn start_again(&self) {
        self.with(|world| (world.down, world.starting) = (false, true));
    }
}

impl World {
    /// Events go to every subscriber, and other messages to the client that has `asked`.
    fn play(&mut self, cause: &str, asked: Option<(&Sender<Value>, &Value)>) {
        let recorded = RECORDING.get(cause);
        for message in recorded.unwrap_or_else(|| panic!("{cause:?} was not recorded")) {
            if message["type"] == "event" && !self.deaf {
                self.remember(&message["event"]);
                self.clients
                    .iter()
                    .for_each(|c| c.notify(&message["event"]));
            } else if let Some((outbox, id)) = asked.filter(|_| message["type"] != "event") {
                let mut message = message.clone();
                if !id.is_null() {
                    message["id"] = id.clone();
                }
                let _ = outbox.send(message);
            }
        }
    }

    fn remember(&mut self, event: &Value) {
        let entries = |object: &Value| object.as_object().cloned().unwrap_or_default();
        self.states.extend(entries(&event["a"]));
        for (entity, change) in entries(&event["c"]) {
            for (key, value) in entries(&change["+"]) {
                match self.states[&entity][&key]
                    .as_object_mut()
                    .filter(|_| key == "a")
                {
                    Some(attributes) => attributes.extend(entries(&value)),
                    None => self.states[&entity][&key] = value,
                }
            }
        }
    }

    fn answer(&mut self, request: &Value, outbox: &Sender<Value>) {
        let asked = Some((outbox, &request["id"]));
        match request["type"].as_str().unwrap() {
            "auth" => {
                self.logins += 1;
                let is_right = request["access_token"] == TOKEN;
                self.play(if is_right { "token" } else { "wrong token" }, asked);
            }
            "subscribe_entities" => {
                let entities = request["entity_ids"].as_array().unwrap().clone();
                let client = self.clients.last_mut().unwrap();
                client.subscription = Some((request["id"].clone(), entities));
                if std::mem::take(&mut self.starting) {
                    return self.play("subscribe_entities while starting", asked);
                }
                let _ =
                    outbox.send(json!({ "id": request["id"], "type": "result", "success": true }));
                client.notify(&json!({ "a": self.states }));
            }
            "call_service" => {
                let mut words = vec![&request["target"]["entity_id"], &request["service"]];
                words.extend(request["service_data"].as_object().unwrap().values());
                let words: Vec<_> = words
                    .iter()
                    .map(|w| w.to_string().replace('"', ""))
                    .collect();
                self.calls.push(words.join(" "));
                self.play(&words.join(" "), asked);
            }
            other => self.play(other, asked),
        }
    }
}

impl Client {
    fn notify(&self, event: &Value) {
        let Some((id, entities)) = &self.subscription else {
            return;
        };
        let mut event = event.clone();
        for part in event.as_object_mut().unwrap().values_mut() {
            let part = part.as_object_mut().unwrap();
            part.retain(|entity, _| entities.contains(&json!(entity)));
        }
        let _ = self
            .outbox
            .send(json!({ "id": id, "type": "event", "event": event }));
    }
}

fn serve(stream: impl Read + Write, raw: &TcpStream, world: &Mutex<World>) -> Option<()> {
    if world.lock().unwrap().down {
        return None;
    }
    let note_path = |request: &Request, response: Response| {
        world
            .lock()
            .unwrap()
            .paths
            .push(request.uri().path().into());
        Ok(response)
    };
    let mut socket = tungstenite::accept_hdr(stream, note_path).ok()?;
    raw.set_read_timeout(Some(Duration::from_millis(10)))
        .unwrap();
    let (outbox, queued) = mpsc::channel();
    let client = Client {
        outbox: outbox.clone(),
        subscription: None,
    };
    world.lock().unwrap().clients.push(client);
    world
        .lock()
        .unwrap()
        .play("connect", Some((&outbox, &Value::Null)));
    let mut last_id = 0;
    while !world.lock().unwrap().down {
        for message in queued.try_iter().filter(|_| !world.lock().unwrap().frozen) {
            socket.send(Message::text(message.to_string())).ok()?;
        }
        match socket.read() {
            Ok(Message::Text(text)) => {
                let request: Value = serde_json::from_str(&text).unwrap();
                let mut world = world.lock().unwrap();
                if let Some(id) = request["id"].as_u64() {
                    assert!(id > last_id, "ids must rise");
                    last_id = id;
                }
                world.answer(&request, &outbox);
            }
            Err(Error::Io(error)) if error.kind() == ErrorKind::WouldBlock => {}
            _ => return None,
        }
    }
    socket.close(None).ok()
}
