//! An MQTT broker on loopback that keeps everything in memory.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::mpsc;

use mqtt5::broker::config::{StorageBackend, StorageConfig};
use mqtt5::broker::{BrokerConfig, MqttBroker};

use super::worker::Worker;

/// Stops when dropped, without a goodbye to its clients.
pub struct Broker {
    port: u16,
    _worker: Worker,
}

impl Broker {
    /// Port 0 takes a free one.
    pub fn start(port: u16) -> io::Result<Self> {
        // The defaults listen on every interface, store files in the working folder, and
        // announce a packet size that some clients refuse.
        let config = BrokerConfig::new()
            .with_bind_address(SocketAddr::from((Ipv4Addr::LOCALHOST, port)))
            .with_storage(StorageConfig::new().with_backend(StorageBackend::Memory))
            .with_sys_topics_enabled(false)
            .with_max_packet_size(4 << 20);
        let (report, bound) = mpsc::channel();
        let (worker, ()) = Worker::spawn(move || {
            tokio::spawn(async move {
                match MqttBroker::with_config(config).await {
                    Ok(mut broker) => {
                        let _ = report.send(Ok(broker.local_addr().map_or(port, |at| at.port())));
                        let _ = broker.run().await;
                    }
                    Err(error) => drop(report.send(Err(io::Error::other(error.to_string())))),
                }
            });
            Ok(())
        })?;
        let port = bound.recv().map_err(io::Error::other)??;
        Ok(Self {
            port,
            _worker: worker,
        })
    }

    pub fn port(&self) -> u16 {
        self.port
    }
}
