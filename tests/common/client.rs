//! An MQTT client that records every message.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use bytes::BytesMut;
use rumqttc::{Connect, Packet, Publish, QoS, Subscribe};
use serde_json::Value;

use super::{PATIENCE, eventually, until, within};

#[derive(Clone, Debug)]
pub struct Message {
    pub topic: String,
    pub payload: String,
    /// The broker replayed it when we subscribed.
    pub retained: bool,
}

pub struct Client {
    stream: TcpStream,
    messages: Arc<Mutex<Vec<Message>>>,
    acknowledgements: Arc<AtomicUsize>,
}

impl Client {
    pub fn connect(port: u16) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_nodelay(true).unwrap();
        let client = Self {
            stream,
            messages: Arc::default(),
            acknowledgements: Arc::default(),
        };
        let (stream, messages) = (client.stream.try_clone().unwrap(), client.messages.clone());
        let acknowledgements = client.acknowledgements.clone();
        std::thread::spawn(move || record(stream, &messages, &acknowledgements));
        let mut connect = Connect::new(format!("test-{}", fastrand::u64(..)));
        connect.keep_alive = 0;
        client.ask(Packet::Connect(connect));
        let mut subscribe = Subscribe::new("#", QoS::AtMostOnce);
        subscribe.pkid = 1;
        client.ask(Packet::Subscribe(subscribe));
        client
    }

    fn send(&self, packet: Packet) {
        let mut bytes = BytesMut::new();
        packet.write(&mut bytes, usize::MAX).unwrap();
        (&self.stream).write_all(&bytes).unwrap();
    }

    fn ask(&self, packet: Packet) {
        let before = self.acknowledgements.load(Ordering::SeqCst);
        self.send(packet);
        until("the broker's answer", || {
            self.acknowledgements.load(Ordering::SeqCst) > before
        });
    }

    pub fn publish(&self, topic: &str, payload: impl Into<Vec<u8>>) {
        self.send(Packet::Publish(Publish::new(
            topic,
            QoS::AtMostOnce,
            payload,
        )));
    }

    /// Returns once the broker has stored it.
    pub fn retain(&self, topic: &str, payload: &str) {
        let publish = Publish::new(topic, QoS::AtLeastOnce, payload);
        self.ask(Packet::Publish(Publish {
            retain: true,
            pkid: 1,
            ..publish
        }));
    }

    pub fn messages(&self) -> Vec<Message> {
        self.messages.lock().unwrap().clone()
    }

    /// Forgets what was heard so far, and gives it.
    pub fn take(&self) -> Vec<Message> {
        std::mem::take(&mut self.messages.lock().unwrap())
    }

    /// Every payload on `topic`, oldest first.
    pub fn history(&self, topic: &str) -> Vec<String> {
        let messages = self.messages.lock().unwrap();
        messages
            .iter()
            .filter(|m| m.topic == topic)
            .map(|m| m.payload.clone())
            .collect()
    }

    pub fn last(&self, topic: &str) -> Option<String> {
        let messages = self.messages.lock().unwrap();
        messages
            .iter()
            .rfind(|m| m.topic == topic)
            .map(|m| m.payload.clone())
    }

    /// Waits until the newest payload on `topic` is `payload`.
    #[track_caller]
    pub fn expect(&self, topic: &str, payload: &str) {
        self.expect_that(topic, payload, |last| last == payload);
    }

    /// Waits until the newest payload on `topic` is one that `accepts`, and gives it.
    #[track_caller]
    pub fn expect_that(&self, topic: &str, what: &str, accepts: impl Fn(&str) -> bool) -> String {
        within(PATIENCE, || self.last(topic).filter(|last| accepts(last))).unwrap_or_else(|| {
            let history = format!("{:?}", self.history(topic));
            panic!("{topic} never became {what}; it was {history:.2000}")
        })
    }

    /// Waits for a message on `topic`, and gives the newest as JSON.
    #[track_caller]
    pub fn json(&self, topic: &str) -> Value {
        serde_json::from_str(&self.expect_that(topic, "JSON", |last| !last.is_empty())).unwrap()
    }

    /// Sends `payload` to `POINT/set`, and gives the next `POINT/result`.
    #[track_caller]
    pub fn command(&self, point: &str, payload: impl Into<Vec<u8>>) -> Value {
        let topic = format!("{point}/result");
        let before = self.history(&topic).len();
        self.publish(&format!("{point}/set"), payload);
        serde_json::from_str(&eventually(&topic, || {
            self.history(&topic).get(before).cloned()
        }))
        .unwrap()
    }

    /// A command that must succeed. Gives the result's value.
    #[track_caller]
    pub fn set(&self, point: &str, payload: &str) -> Value {
        let result = self.command(point, payload);
        assert_eq!(result["ok"], true, "{point} = {payload}: {result}");
        result["value"].clone()
    }

    /// A command that must fail with an error that mentions `cause`.
    #[track_caller]
    pub fn refused(&self, point: &str, payload: impl Into<Vec<u8>>, cause: &str) {
        let result = self.command(point, payload);
        assert_eq!(result["ok"], false, "{point}: {result}");
        assert!(
            result["error"].as_str().unwrap().contains(cause),
            "{point}: {result} lacks {cause:?}"
        );
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}

fn record(mut stream: TcpStream, messages: &Mutex<Vec<Message>>, acknowledgements: &AtomicUsize) {
    let (mut input, mut buffer) = (BytesMut::new(), vec![0; 1 << 16]);
    while let Ok(count @ 1..) = stream.read(&mut buffer) {
        input.extend_from_slice(&buffer[..count]);
        while let Ok(packet) = Packet::read(&mut input, usize::MAX) {
            let Packet::Publish(publish) = packet else {
                acknowledgements.fetch_add(1, Ordering::SeqCst);
                continue;
            };
            messages.lock().unwrap().push(Message {
                topic: publish.topic,
                payload: String::from_utf8_lossy(&publish.payload).into(),
                retained: publish.retain,
            });
        }
    }
}
