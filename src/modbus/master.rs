//! The task of a bus on which the bridge is the master.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::connection::Connection;
use super::frame_filter::{Framing, are_tcp_frames};
use super::late_replies::LateReplies;
use super::{Bus, Error, Job, Link, Reply};

/// Within this time of a failed attempt to open the link, requests fail without another.
const REOPEN_PAUSE: Duration = Duration::from_millis(900);

/// After this many commands' transactions in a row, a poll gets its turn: an automation that
/// loops must not blind the limiter.
const URGENT_IN_A_ROW: u32 = 8;

/// A connection on which nothing has answered for this long is opened anew.
const DEAD_CONNECTION: Duration = Duration::from_secs(10);

/// When a unit was last spoken to, and when it may be again.
#[derive(Clone, Copy)]
struct Rest {
    since: Instant,
    writes_from: Instant,
    reads_from: Instant,
    /// The last request that went out to it got no reply.
    silent: bool,
}

struct Master {
    bus: Arc<Bus>,
    connection: Option<Connection>,
    unreachable: Option<(Instant, String)>,
    /// The end of the last traffic on the line.
    quiet_since: Instant,
    rests: BTreeMap<u8, Rest>,
    late_replies: LateReplies,
    heard_echo: bool,
    urgent_in_a_row: u32,
    /// The id of the last Modbus TCP request. It runs on from one connection to the next.
    transaction: u16,
}

/// Serves the bus's jobs for ever. The link is opened when needed, and again when it has broken.
pub(crate) async fn run(bus: Arc<Bus>) {
    let mut master = Master {
        bus,
        connection: None,
        unreachable: None,
        quiet_since: Instant::now(),
        rests: BTreeMap::new(),
        late_replies: LateReplies::default(),
        heard_echo: false,
        urgent_in_a_row: 0,
        // A gateway may still hold a reply for the program's last run.
        transaction: fastrand::u16(..),
    };
    loop {
        // The silence comes before the choice, so that a command arriving in it goes next.
        master.keep_silence().await;
        let job = master.next_job().await;
        let started = Instant::now();
        let result = master.serve(&job).await;
        if !matches!(result, Err(Error::Unreachable(_))) {
            master.bus.add_busy(started.elapsed() + master.gap());
        }
        master.rest_after(&job, &result);
        master.close_if_dead();
        let urgent = job.handling.urgent;
        master.urgent_in_a_row = if urgent {
            master.urgent_in_a_row.saturating_add(1)
        } else {
            0
        };
        job.finish(result);
        if urgent {
            // Lets the command queue its next step ahead of the waiting polls.
            tokio::task::yield_now().await;
        }
    }
}

impl Master {
    fn gap(&self) -> Duration {
        self.bus.settings.link.silence() + self.bus.settings.pause
    }

    async fn keep_silence(&mut self) {
        let end = self.quiet_since + self.gap();
        if end > Instant::now() {
            sleep_until(end).await;
        }
    }

    async fn next_job(&mut self) -> Job {
        loop {
            let now = Instant::now();
            let mut earliest: Option<Instant> = None;
            let mut ready = |job: &Job| {
                let from = self.rests.get(&job.request.unit).map_or(now, |rest| {
                    match job.request.is_read() {
                        true => rest.reads_from,
                        false => rest.writes_from,
                    }
                });
                earliest = Some(earliest.map_or(from, |earliest| earliest.min(from)));
                from <= now
            };
            let polls_turn = self.urgent_in_a_row >= URGENT_IN_A_ROW;
            let poll = polls_turn.then(|| self.bus.take(|job| !job.handling.urgent && ready(job)));
            let job = poll.flatten().or_else(|| self.bus.take(ready));
            match (job, earliest) {
                (Some(job), _) => return job,
                (None, None) => self.bus.arrival().await,
                (None, Some(at)) => drop(tokio::time::timeout_at(at, self.bus.arrival()).await),
            }
        }
    }

    fn rest_after(&mut self, job: &Job, result: &Result<Reply, Error>) {
        let (unit, now) = (job.request.unit, Instant::now());
        let unanswered = matches!(result, Err(Error::Silence { .. } | Error::BadFrame(_)));
        // A unit that is merely late gets the time to finish, while the others go on.
        let hold = match unanswered && self.bus.settings.link.is_rtu() {
            true => job.handling.timeout,
            false => self.late_replies.rest(unit, now).unwrap_or_default(),
        };
        let writes_from = now + job.handling.pause;
        let held = self.rests.get(&unit).map_or(now, |rest| rest.reads_from);
        let reads_from = writes_from.max(now + hold).max(held);
        let silent = match result {
            Err(Error::Unreachable(_) | Error::Dropped(_)) => {
                self.rests.get(&unit).is_some_and(|rest| rest.silent)
            }
            _ => unanswered,
        };
        self.rests.insert(
            unit,
            Rest {
                since: now,
                writes_from,
                reads_from,
                silent,
            },
        );
    }

    /// A unit that sleeps must not cost the others their connection, because many gateways take
    /// one client and are slow to take the next. So it is closed only when no unit answers.
    fn close_if_dead(&mut self) {
        let connection = self.connection.as_ref();
        let Some(unanswered) = connection.and_then(|connection| connection.unanswered) else {
            return;
        };
        let all_silent = self.rests.values().all(|rest| rest.silent);
        let dead =
            unanswered.requests > 1 && (all_silent || unanswered.since.elapsed() > DEAD_CONNECTION);
        if dead && !matches!(self.bus.settings.link, Link::Serial(_)) {
            self.connection = None;
        }
    }

    async fn serve(&mut self, job: &Job) -> Result<Reply, Error> {
        let request = &job.request;
        self.clear_line(job.handling.timeout).await;
        // A network that has stalled still delivers every reply, however late.
        let stalled = |connection: &Connection| connection.unanswered.is_some();
        if matches!(self.bus.settings.link, Link::RtuOverTcp(_))
            && self.connection.as_ref().is_some_and(stalled)
        {
            self.late_replies.prolong(Instant::now());
        }
        if request.is_read() {
            let now = Instant::now();
            let quiet = self
                .rests
                .get(&request.unit)
                .map_or(Duration::MAX, |rest| now - rest.since);
            for _ in 0..self.late_replies.answers_to_discard(
                request.reply_shape(),
                request.address,
                quiet,
                now,
            ) {
                match self.exchange(job).await {
                    Ok(_) | Err(Error::Exception(_)) => {}
                    Err(error) => return Err(error),
                }
                self.quiet_since += job.handling.pause;
                self.keep_silence().await;
                self.clear_line(job.handling.timeout).await;
            }
        }
        let reused = self
            .connection
            .as_ref()
            .is_some_and(|connection| connection.used);
        match self.exchange(job).await {
            // A server that closes idle connections may do so just as the request leaves.
            Err(Error::Dropped(_)) if reused && job.handling.repeatable => self.exchange(job).await,
            result => result,
        }
    }

    /// Takes away what arrived unasked, and waits up to `limit` for the line to fall silent.
    async fn clear_line(&mut self, limit: Duration) {
        let (started, mut stray) = (Instant::now(), Vec::new());
        while let Some(connection) = &self.connection {
            match connection.guard.drain() {
                Ok(bytes) if bytes.is_empty() => break,
                Ok(bytes) if self.bus.settings.link.is_rtu() => {
                    stray.extend(bytes);
                    self.quiet_since = Instant::now();
                    if started.elapsed() > limit || stray.len() > 1 << 16 {
                        break;
                    }
                    self.keep_silence().await;
                }
                // Late Modbus TCP replies name their requests, so they do no harm.
                Ok(bytes) if are_tcp_frames(&bytes) => break,
                _ => self.connection = None,
            }
        }
        self.late_replies.settle(&stray);
    }

    async fn connect(&mut self) -> Result<Connection, Error> {
        if let Some((at, why)) = &self.unreachable
            && at.elapsed() < REOPEN_PAUSE
        {
            return Err(Error::Unreachable(why.clone()));
        }
        let opened = Connection::open(&self.bus.settings).await;
        let failure = opened.as_ref().err();
        self.unreachable = failure.map(|why| (Instant::now(), why.clone()));
        opened.map_err(Error::Unreachable)
    }

    fn next_framing(&mut self) -> Framing {
        let settings = &self.bus.settings;
        if !settings.link.is_rtu() {
            self.transaction = self.transaction.wrapping_add(1);
            Framing::Tcp {
                transaction: self.transaction,
            }
        } else if settings.echo || self.heard_echo {
            Framing::RtuWithEcho
        } else {
            Framing::Rtu
        }
    }

    /// One request and its reply.
    async fn exchange(&mut self, job: &Job) -> Result<Reply, Error> {
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => self.connect().await?,
        };
        let framing = self.next_framing();
        let settings = &self.bus.settings;
        let limit = job.handling.timeout + settings.link.wire_time(job.request.wire_bytes());
        let result = connection.call(job, framing, limit, settings).await;
        self.quiet_since = Instant::now();

        let is_rtu = settings.link.is_rtu();
        if is_rtu {
            self.learn_echo(&connection);
            self.track_late_replies(&connection, job, &result, limit);
        }
        let in_step = match result {
            Err(Error::Dropped(_)) => false,
            // RTU frames are found among noise, but nothing marks where a TCP frame starts.
            Err(Error::BadFrame(_)) => is_rtu,
            _ => true,
        };
        self.connection = in_step.then_some(connection);
        result
    }

    fn learn_echo(&mut self, connection: &Connection) {
        let settings = &self.bus.settings;
        if connection.guard.inner().filter.echoed && !settings.echo && !self.heard_echo {
            self.heard_echo = true;
            let name = &settings.name;
            tracing::warn!("bus {name}: the adapter echoes what it sends; set echo = true");
        }
    }

    fn track_late_replies(
        &mut self,
        connection: &Connection,
        job: &Job,
        result: &Result<Reply, Error>,
        limit: Duration,
    ) {
        let (request, now) = (&job.request, self.quiet_since);
        let filter = &connection.guard.inner().filter;
        // While the unit owes a reply, a damaged frame or an exception may be that reply.
        let was_late = self.late_replies.is_expected_from(request.unit, now);
        self.late_replies.settle(filter.leftovers());
        let may_come_late = match result {
            Ok(_) => false,
            Err(Error::Exception(_)) => was_late,
            Err(_) => was_late || !filter.saw_damaged_reply(),
        };
        if may_come_late && request.is_read() {
            self.late_replies
                .add(request.reply_shape(), request.address, limit, now);
        }
    }
}
