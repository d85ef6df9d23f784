//! A broker that a test can stop and start again.

use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use peakbridge::simulator;
use tempfile::TempDir;

use super::{Client, eventually, free_port, until};

pub struct Broker {
    pub port: u16,
    /// Mosquitto's configuration after its first listener; `None` for the embedded broker.
    mosquitto: Option<String>,
    running: Option<Running>,
}

enum Running {
    Embedded { _broker: simulator::Broker },
    Mosquitto { child: Child, _folder: TempDir },
}

impl Broker {
    pub fn start() -> Self {
        let mut broker = Self::stopped();
        broker.resume();
        broker
    }

    /// Has a port, but does not listen before [`Broker::resume`].
    pub fn stopped() -> Self {
        let mosquitto = std::env::var("TEST_BROKER").is_ok_and(|name| name == "mosquitto");
        Self {
            port: free_port(),
            mosquitto: mosquitto.then(|| "allow_anonymous true".into()),
            running: None,
        }
    }

    pub fn mosquitto(configuration: &str) -> Self {
        let mut broker = Self {
            port: free_port(),
            mosquitto: Some(configuration.into()),
            running: None,
        };
        broker.resume();
        broker
    }

    /// Drops every connection and every retained message.
    pub fn stop(&mut self) {
        self.running = None;
    }

    /// Sends mosquitto a signal. After `STOP`, its connections stay open and nothing answers.
    pub fn signal(&self, name: &str) {
        let Some(Running::Mosquitto { child, .. }) = &self.running else {
            panic!("mosquitto is not running");
        };
        super::process::signal(child.id(), name);
    }

    pub fn resume(&mut self) {
        let Some(configuration) = &self.mosquitto else {
            self.running = Some(Running::Embedded {
                _broker: eventually("the port", || simulator::Broker::start(self.port).ok()),
            });
            return;
        };
        let folder = TempDir::new().unwrap();
        let file = folder.path().join("mosquitto.conf");
        // As root it would otherwise become a user who cannot read the test's files.
        let head = format!(
            "user root\nmax_queued_messages 0\nlistener {} 127.0.0.1",
            self.port
        );
        std::fs::write(&file, format!("{head}\n{configuration}\n")).unwrap();
        let start = |program| {
            Command::new(program)
                .arg("-c")
                .arg(&file)
                .stderr(Stdio::null())
                .spawn()
        };
        let child = start("mosquitto").or_else(|_| start("/usr/sbin/mosquitto"));
        self.running = Some(Running::Mosquitto {
            child: child.expect("mosquitto is installed"),
            _folder: folder,
        });
        until("mosquitto", || {
            TcpStream::connect(("127.0.0.1", self.port)).is_ok()
        });
    }

    /// The start of a configuration that uses this broker.
    pub fn section(&self) -> String {
        format!("[mqtt]\nurl = \"mqtt://127.0.0.1:{}\"\n", self.port)
    }

    /// A new client, subscribed to everything.
    pub fn client(&self) -> Client {
        Client::connect(self.port)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Self::Mosquitto { child, .. } = self {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}
