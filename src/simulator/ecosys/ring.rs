//! Drives the bus: broadcasts, then an access to each participant in turn.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tokio_serial::{ClearBuffer, SerialPort};

use super::EcoSysOptions;
use super::frames::{self, Block, CLOCK, CONTROL_WORDS, EXCHANGE, PRIORITY, READ, TOKEN};
use super::state::State;
use crate::simulator::lock;
use crate::simulator::pty::Pty;

const LAST_ADDRESS: u8 = 247;

pub(super) struct Ring {
    pub pty: Pty,
    pub options: EcoSysOptions,
    pub state: Arc<Mutex<State>>,
    pub random: fastrand::Rng,
}

impl Ring {
    pub async fn run(mut self) -> io::Result<()> {
        loop {
            self.broadcast().await?;
            self.scan().await?;
            self.send(&frames::broadcast(TOKEN, &[self.options.master.into()]))
                .await?;
            lock(&self.state).counters.cycles += 1;
        }
    }

    async fn broadcast(&mut self) -> io::Result<()> {
        let time = self
            .options
            .clock
            .unwrap_or_else(|| jiff::ZonedDateTime::now().datetime());
        let mut broadcasts = vec![(CLOCK, frames::clock_words(time).to_vec())];
        {
            let mut state = lock(&self.state);
            broadcasts.push((state.offset + PRIORITY, vec![state.priority]));
            broadcasts.extend(state.broadcasts.drain(..));
        }
        for (address, words) in broadcasts {
            self.send(&frames::broadcast(address, &words)).await?;
        }
        Ok(())
    }

    /// Upwards from the master's own address until the answers stop, then everything below it.
    async fn scan(&mut self) -> io::Result<()> {
        let mut silent = 0;
        for unit in self.options.address + 1..=LAST_ADDRESS {
            silent = if self.access(unit).await? {
                0
            } else {
                silent + 1
            };
            if silent > self.options.tolerated_gap {
                break;
            }
        }
        for unit in 1..self.options.address {
            self.access(unit).await?;
        }
        Ok(())
    }

    /// Returns whether anyone is at this address.
    async fn access(&mut self, unit: u8) -> io::Result<bool> {
        if self.options.noise {
            let length = self.random.usize(1..=24);
            let noise: Vec<u8> = (0..length).map(|_| self.random.u8(..)).collect();
            self.send(&noise).await?;
        }
        if self.options.other_slave == Some(unit) {
            self.play_other_slave(unit).await?;
            return Ok(true);
        }

        self.send(&frames::poll(unit)).await?;
        let control = self.receive(unit, READ, CONTROL_WORDS).await?;
        let Some(control) = control.and_then(|words| words.try_into().ok()) else {
            return Ok(false);
        };
        let plan = lock(&self.state).plan(control);
        self.send(&frames::exchange(
            unit,
            plan.fetch,
            plan.deliver_at,
            &plan.deliver,
        ))
        .await?;
        if let Some(words) = self.receive(unit, EXCHANGE, plan.fetch.count).await? {
            lock(&self.state).complete(unit, plan.fetch, words, Instant::now());
        }
        Ok(true)
    }

    /// Both sides of an access to a slave that reports three words and fetches two.
    async fn play_other_slave(&mut self, unit: u8) -> io::Result<()> {
        let ram = lock(&self.state).offset + 0x1000;
        for frame in [
            frames::poll(unit),
            frames::reply(unit, READ, &[ram, ram + 0x10, 0x0203, 0]),
            frames::exchange(
                unit,
                Block {
                    address: ram,
                    count: 3,
                },
                ram + 0x10,
                &[0x00FF, 0x1700],
            ),
            // Its data resembles the start of a poll, to tempt a careless listener.
            frames::reply(unit, EXCHANGE, &[0x0203, 0xF000, 0x0004]),
        ] {
            self.send(&frame).await?;
        }
        Ok(())
    }

    /// Keeps the gap before a frame, or the whole of a pause, listening for what should not come.
    async fn send(&mut self, frame: &[u8]) -> io::Result<()> {
        loop {
            let unasked = self.listen(self.options.frame_gap, usize::MAX).await?;
            let mut state = lock(&self.state);
            state.counters.unasked_bytes += unasked.len();
            if !state.paused {
                break;
            }
        }
        self.pty.master.write_all(frame).await
    }

    async fn receive(
        &mut self,
        unit: u8,
        function: u8,
        count: u16,
    ) -> io::Result<Option<Vec<u16>>> {
        let bytes = self
            .listen(self.options.reply_timeout, frames::reply_length(count))
            .await?;
        if bytes.is_empty() {
            // A wire keeps nothing for a node that joins later; a pseudo-terminal would.
            self.pty.slave.clear(ClearBuffer::Input)?;
        }
        let words = frames::parse_reply(&bytes, unit, function, count);
        let nobody_there = bytes.is_empty() && function == READ;
        lock(&self.state).counters.bad_replies += usize::from(words.is_none() && !nobody_there);
        Ok(words)
    }

    /// What arrives within `time`, up to `limit` bytes.
    async fn listen(&mut self, time: Duration, limit: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut line = (&mut self.pty.master).take(limit as u64);
        if let Ok(result) = timeout(time, line.read_to_end(&mut bytes)).await {
            result?;
        }
        Ok(bytes)
    }
}
