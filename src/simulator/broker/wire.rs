//! The packets that a broker takes and sends, in both versions of MQTT.

use std::io;

use bytes::{Bytes, BytesMut};
use rumqttc::QoS;
use rumqttc::mqttbytes::v4 as v3;
use rumqttc::v5::mqttbytes::v5;

const MAX_PACKET: usize = 16 << 20;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Version {
    V3,
    V5,
}

#[derive(Clone)]
pub(super) struct Message {
    pub topic: String,
    pub payload: Bytes,
    pub retain: bool,
}

/// A client's first packet.
pub(super) struct Hello {
    pub version: Version,
    pub client_id: String,
    pub keep_alive_s: u16,
    pub will: Option<Message>,
}

pub(super) enum Request {
    Publish {
        message: Message,
        qos: QoS,
        id: u16,
    },
    Release(u16),
    Subscribe {
        id: u16,
        filters: Vec<String>,
        /// MQTT 5's subscription identifier.
        tag: Option<usize>,
    },
    Unsubscribe {
        id: u16,
        filters: Vec<String>,
    },
    Ping,
    Disconnect,
}

/// A `u16` is the packet id of the request, and a `usize` the number of its filters.
pub(super) enum Reply {
    Connected,
    WrongVersion,
    /// With the identifiers of the subscriptions that it matches.
    Message(Message, Vec<usize>),
    Acknowledged(u16),
    Received(u16),
    Completed(u16),
    Subscribed(u16, usize),
    Unsubscribed(u16, usize),
    Pong,
}

/// Removes the first packet from `input`, if it is whole.
pub(super) fn take_frame(input: &mut BytesMut) -> io::Result<Option<BytesMut>> {
    match rumqttc::check(input.iter(), MAX_PACKET) {
        Ok(header) => Ok(Some(input.split_to(header.frame_length()))),
        Err(rumqttc::Error::InsufficientBytes(_)) => Ok(None),
        Err(error) => Err(io::Error::other(error)),
    }
}

fn message(topic: &[u8], payload: Bytes, retain: bool) -> Message {
    Message {
        topic: String::from_utf8_lossy(topic).into(),
        payload,
        retain,
    }
}

pub(super) fn hello(mut frame: BytesMut) -> io::Result<Hello> {
    if let Ok(v5::Packet::Connect(connect, will, _)) = v5::Packet::read(&mut frame.clone(), None) {
        return Ok(Hello {
            version: Version::V5,
            client_id: connect.client_id,
            keep_alive_s: connect.keep_alive,
            will: will.map(|will| message(&will.topic, will.message, will.retain)),
        });
    }
    let Ok(v3::Packet::Connect(connect)) = v3::Packet::read(&mut frame, MAX_PACKET) else {
        return Err(io::ErrorKind::InvalidData.into());
    };
    let will = connect.last_will;
    Ok(Hello {
        version: Version::V3,
        client_id: connect.client_id,
        keep_alive_s: connect.keep_alive,
        will: will.map(|will| message(will.topic.as_bytes(), will.message, will.retain)),
    })
}

impl Request {
    pub fn read(mut frame: BytesMut, version: Version) -> io::Result<Self> {
        let request = match (&frame[..], version) {
            // These three begin alike in both versions.
            ([0x62, _, high, low, ..], _) => Some(Self::Release(u16::from_be_bytes([*high, *low]))),
            ([0xC0, ..], _) => Some(Self::Ping),
            ([0xE0, ..], _) => Some(Self::Disconnect),
            (_, Version::V3) => Self::from_v3(&mut frame),
            (_, Version::V5) => Self::from_v5(&mut frame),
        };
        request.ok_or(io::ErrorKind::InvalidData.into())
    }

    fn from_v3(frame: &mut BytesMut) -> Option<Self> {
        Some(match v3::Packet::read(frame, MAX_PACKET).ok()? {
            v3::Packet::Publish(publish) => Self::Publish {
                message: message(publish.topic.as_bytes(), publish.payload, publish.retain),
                qos: publish.qos,
                id: publish.pkid,
            },
            v3::Packet::Subscribe(subscribe) => Self::Subscribe {
                id: subscribe.pkid,
                filters: subscribe.filters.into_iter().map(|f| f.path).collect(),
                tag: None,
            },
            v3::Packet::Unsubscribe(unsubscribe) => Self::Unsubscribe {
                id: unsubscribe.pkid,
                filters: unsubscribe.topics,
            },
            _ => return None,
        })
    }

    fn from_v5(frame: &mut BytesMut) -> Option<Self> {
        Some(match v5::Packet::read(frame, None).ok()? {
            v5::Packet::Publish(publish) => Self::Publish {
                message: message(&publish.topic, publish.payload, publish.retain),
                qos: rumqttc::qos(publish.qos as u8).ok()?,
                id: publish.pkid,
            },
            v5::Packet::Subscribe(subscribe) => Self::Subscribe {
                id: subscribe.pkid,
                filters: subscribe.filters.into_iter().map(|f| f.path).collect(),
                tag: subscribe.properties.and_then(|properties| properties.id),
            },
            v5::Packet::Unsubscribe(unsubscribe) => Self::Unsubscribe {
                id: unsubscribe.pkid,
                filters: unsubscribe.filters,
            },
            _ => return None,
        })
    }
}

impl Reply {
    pub fn write(self, version: Version, to: &mut BytesMut) -> io::Result<()> {
        // MQTT 5 adds an empty list of properties, and a code of success for each unsubscription.
        let v5 = usize::from(version == Version::V5);
        let with_id = |id: u16, zeros: usize| [&id.to_be_bytes()[..], &vec![0; zeros]].concat();
        let (kind, body) = match self {
            Self::Connected => (0x20, vec![0; 2 + v5]),
            Self::WrongVersion => (0x20, vec![0, 1]),
            Self::Message(message, tags) => return write_message(message, tags, version, to),
            Self::Acknowledged(id) => (0x40, with_id(id, 0)),
            Self::Received(id) => (0x50, with_id(id, 0)),
            Self::Completed(id) => (0x70, with_id(id, 0)),
            Self::Subscribed(id, filters) => (0x90, with_id(id, v5 + filters)),
            Self::Unsubscribed(id, filters) => (0xB0, with_id(id, v5 * (1 + filters))),
            Self::Pong => (0xD0, Vec::new()),
        };
        to.extend([kind]);
        let mut length = body.len();
        while length > 0x7F {
            to.extend([length as u8 | 0x80]);
            length >>= 7;
        }
        to.extend([length as u8]);
        to.extend(body);
        Ok(())
    }
}

fn write_message(
    message: Message,
    tags: Vec<usize>,
    version: Version,
    to: &mut BytesMut,
) -> io::Result<()> {
    let written = match version {
        Version::V3 => v3::Publish {
            retain: message.retain,
            ..v3::Publish::from_bytes(message.topic, QoS::AtMostOnce, message.payload)
        }
        .write(to)
        .map_err(io::Error::other),
        Version::V5 => v5::Publish {
            retain: message.retain,
            topic: message.topic.into(),
            payload: message.payload,
            properties: Some(v5::PublishProperties {
                subscription_identifiers: tags,
                ..Default::default()
            }),
            ..Default::default()
        }
        .write(to)
        .map_err(io::Error::other),
    };
    written.map(drop)
}
