//! One MQTT 3.1.1 connection. What is queued between two waits leaves in one TCP write.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};
use rumqttc::{
    Connect, ConnectReturnCode, LastWill, Packet, Publish, QoS, Subscribe, SubscribeFilter,
};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use super::{Settings, tls};
use crate::bus::Stream;

pub(super) const KEEP_ALIVE: Duration = Duration::from_secs(30);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A larger message is skipped without being held in memory.
const MAX_INCOMING: usize = 512 << 10;
/// With this much unsent, we stop reading, so that commands cannot pile up results.
const MAX_UNSENT: usize = 1 << 20;

pub(super) struct Connection {
    stream: Box<dyn Stream>,
    input: BytesMut,
    output: BytesMut,
    unflushed: bool,
    /// What is left of an oversized message.
    skip: usize,
    packet_id: u16,
}

pub(super) enum Event {
    Packet(Packet),
    Oversized {
        topic: String,
        bytes: usize,
        retained: bool,
    },
    /// Everything queued has left.
    Sent,
}

impl Connection {
    /// `will` is the topic that gets `offline` if the connection breaks.
    pub(super) async fn open(
        settings: &Settings,
        client_id: &str,
        will: Option<String>,
    ) -> Result<Self, String> {
        let opening =
            tokio::time::timeout(CONNECT_TIMEOUT, Self::handshake(settings, client_id, will));
        opening.await.unwrap_or_else(|elapsed| Err(elapsed.into())).map_err(|error| {
            let hint = tls::hint(&error).or(match error.kind() {
                io::ErrorKind::ConnectionRefused => Some("is the broker running?"),
                io::ErrorKind::UnexpectedEof | io::ErrorKind::ConnectionReset => {
                    Some("check mqtt:// or mqtts://, the port, and whether a client certificate is needed")
                }
                _ => None,
            });
            hint.map_or_else(|| error.to_string(), |hint| format!("{error}; {hint}"))
        })
    }

    async fn handshake(
        settings: &Settings,
        client_id: &str,
        will: Option<String>,
    ) -> io::Result<Self> {
        let tcp = TcpStream::connect((&*settings.host, settings.port)).await?;
        tcp.set_nodelay(true)?;
        let mut connection = Self {
            stream: match &settings.tls {
                Some(tls) => Box::new(tls.connect(&settings.host, tcp).await?),
                None => Box::new(tcp),
            },
            input: BytesMut::new(),
            output: BytesMut::new(),
            unflushed: false,
            skip: 0,
            packet_id: 0,
        };
        let mut connect = Connect::new(client_id);
        connect.keep_alive = KEEP_ALIVE.as_secs() as u16;
        // A persistent session would replay the commands sent while we were away.
        connect.clean_session = true;
        connect.last_will =
            will.map(|topic| LastWill::new(topic, "offline", QoS::AtLeastOnce, true));
        if let Some((username, password)) = &settings.login {
            connect.set_login(username, &password.0);
        }
        connection.send(Packet::Connect(connect));
        loop {
            let Event::Packet(Packet::ConnAck(answer)) = connection.next().await? else {
                continue;
            };
            return Err(io::Error::other(match answer.code {
                ConnectReturnCode::Success => return Ok(connection),
                ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized => {
                    "not authorized; check the username and password"
                }
                ConnectReturnCode::BadClientId => "it refuses the client id; set client_id",
                ConnectReturnCode::RefusedProtocolVersion => "it does not speak MQTT 3.1.1",
                ConnectReturnCode::ServiceUnavailable => "it says that it is unavailable",
            }));
        }
    }

    pub(super) fn send(&mut self, packet: Packet) {
        let before = self.output.len();
        if let Err(error) = packet.write(&mut self.output, usize::MAX) {
            self.output.truncate(before);
            tracing::error!("cannot encode an MQTT packet: {error}");
        }
    }

    pub(super) fn publish(&mut self, topic: String, payload: impl Into<Bytes>, retain: bool) {
        let publish = Publish::from_bytes(topic, QoS::AtMostOnce, payload.into());
        self.send(Packet::Publish(Publish { retain, ..publish }));
    }

    /// Publishes a retained message that the broker acknowledges.
    pub(super) fn publish_acknowledged(&mut self, topic: String, payload: impl Into<Bytes>) {
        let publish = Publish::from_bytes(topic, QoS::AtLeastOnce, payload.into());
        let pkid = self.next_id();
        self.send(Packet::Publish(Publish {
            retain: true,
            pkid,
            ..publish
        }));
    }

    /// Removes a retained message.
    pub(super) fn clear(&mut self, topic: String) {
        self.publish(topic, Bytes::new(), true);
    }

    pub(super) fn subscribe(&mut self, topics: &[String]) {
        let filters = topics
            .iter()
            .map(|topic| SubscribeFilter::new(topic.clone(), QoS::AtMostOnce));
        let pkid = self.next_id();
        self.send(Packet::Subscribe(Subscribe {
            pkid,
            filters: filters.collect(),
        }));
    }

    fn next_id(&mut self) -> u16 {
        self.packet_id = self.packet_id % u16::MAX + 1;
        self.packet_id
    }

    pub(super) fn unsent(&self) -> usize {
        self.output.len()
    }

    /// Sends what is queued and waits for the next event. Cancel-safe.
    pub(super) async fn next(&mut self) -> io::Result<Event> {
        std::future::poll_fn(|cx| self.poll_next(cx)).await
    }

    /// Disconnects so that the broker does not publish the will.
    pub(super) async fn close(mut self) {
        self.send(Packet::Disconnect);
        // Closing with input unread would reset the connection, and might lose our last words.
        let closed_by_broker = async { while self.next().await.is_ok() {} };
        let _ = tokio::time::timeout(Duration::from_secs(2), closed_by_broker).await;
    }

    fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Event>> {
        if self.unsent() < MAX_UNSENT
            && let Some(event) = self.parse()?
        {
            return Poll::Ready(Ok(event));
        }
        if (self.unflushed || !self.output.is_empty()) && self.poll_send(cx)?.is_ready() {
            return Poll::Ready(Ok(Event::Sent));
        }
        while self.unsent() < MAX_UNSENT {
            if let Some(event) = self.parse()? {
                return Poll::Ready(Ok(event));
            }
            let mut buffer = [std::mem::MaybeUninit::uninit(); 8192];
            let mut buffer = ReadBuf::uninit(&mut buffer);
            ready!(Pin::new(&mut self.stream).poll_read(cx, &mut buffer))?;
            if buffer.filled().is_empty() {
                let closed = "the broker closed the connection";
                return Poll::Ready(Err(io::Error::new(io::ErrorKind::UnexpectedEof, closed)));
            }
            self.input.extend_from_slice(buffer.filled());
        }
        Poll::Pending
    }

    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.unflushed = true;
        while !self.output.is_empty() {
            match ready!(Pin::new(&mut self.stream).poll_write(cx, &self.output))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => self.output.advance(written),
            }
        }
        ready!(Pin::new(&mut self.stream).poll_flush(cx))?;
        self.unflushed = false;
        Poll::Ready(Ok(()))
    }

    fn parse(&mut self) -> io::Result<Option<Event>> {
        let skipped = self.skip.min(self.input.len());
        self.input.advance(skipped);
        self.skip -= skipped;
        match Packet::read(&mut self.input, MAX_INCOMING) {
            Ok(packet) => Ok(Some(Event::Packet(packet))),
            Err(rumqttc::Error::InsufficientBytes(_)) => Ok(None),
            Err(rumqttc::Error::PayloadSizeLimitExceeded(length)) if self.input[0] >> 4 == 3 => {
                Ok(self.oversized(length))
            }
            Err(error) => Err(io::Error::other(format!("this is not MQTT ({error})"))),
        }
    }

    /// Takes the topic of a PUBLISH that has `length` bytes behind its fixed header.
    fn oversized(&mut self, length: usize) -> Option<Event> {
        let header = 2 + self.input[1..].iter().position(|byte| byte & 0x80 == 0)?;
        let (size, rest) = self.input[header..].split_first_chunk()?;
        let topic = rest.get(..u16::from_be_bytes(*size).into())?;
        let event = Event::Oversized {
            topic: String::from_utf8_lossy(topic).into(),
            bytes: length - 2 - topic.len(),
            retained: self.input[0] & 1 == 1,
        };
        self.skip = header + length;
        Some(event)
    }
}
