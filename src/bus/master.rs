//! The task of a bus on which the bridge is the master.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until, timeout};
use tokio_modbus::Slave;
use tokio_modbus::client::{self, Client};
use tokio_modbus::slave::SlaveContext;

use super::debts::Debts;
use super::guard::Guard;
use super::sieve::Shape;
use super::{Bus, Error, Job, Link, Reply, Request};

/// Within this time of a failed attempt to open the link, requests fail without another.
const REOPEN_PAUSE: Duration = Duration::from_millis(900);

/// After this many commands' transactions in a row, a poll gets its turn: an automation that
/// loops must not blind the limiter.
const URGENT_IN_A_ROW: u32 = 8;

const ECHO_HINT: &str = "the adapter echoes what it sends, so set echo = true for this bus, and \
                         check the unit and the wiring";

struct Connection {
    guard: Guard,
    client: client::Context,
    /// It has carried a reply, so the other end may have closed it as idle.
    used: bool,
}

/// When a unit was last spoken to, and when it may be again.
#[derive(Clone, Copy)]
struct Rest {
    since: Instant,
    writes_from: Instant,
    reads_from: Instant,
}

struct Master {
    bus: Arc<Bus>,
    connection: Option<Connection>,
    unreachable: Option<(Instant, String)>,
    /// The end of the last traffic on the line.
    quiet_since: Instant,
    rests: BTreeMap<u8, Rest>,
    debts: Debts,
    heard_echo: bool,
    urgent_in_a_row: u32,
}

/// Serves the bus's jobs for ever. The link is opened when needed, and again after any fault.
pub(crate) async fn run(bus: Arc<Bus>) {
    let mut master = Master {
        bus,
        connection: None,
        unreachable: None,
        quiet_since: Instant::now(),
        rests: BTreeMap::new(),
        debts: Debts::default(),
        heard_echo: false,
        urgent_in_a_row: 0,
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
        let urgent = job.manner.urgent;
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
            let poll = polls_turn.then(|| self.bus.take(|job| !job.manner.urgent && ready(job)));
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
            true => job.manner.timeout,
            false => self.debts.rest(unit, now).unwrap_or_default(),
        };
        let writes_from = now + job.manner.pause;
        let held = self.rests.get(&unit).map_or(now, |rest| rest.reads_from);
        let reads_from = writes_from.max(now + hold).max(held);
        self.rests.insert(
            unit,
            Rest {
                since: now,
                writes_from,
                reads_from,
            },
        );
    }

    async fn serve(&mut self, job: &Job) -> Result<Reply, Error> {
        let request = &job.request;
        self.clear_line(job.manner.timeout).await;
        if request.is_read() {
            let now = Instant::now();
            let quiet = self
                .rests
                .get(&request.unit)
                .map_or(Duration::MAX, |rest| now - rest.since);
            for _ in 0..self
                .debts
                .doubts(shape(request), request.address, quiet, now)
            {
                match self.exchange(job).await {
                    Ok(_) | Err(Error::Exception(_)) => {}
                    Err(error) => return Err(error),
                }
                self.quiet_since += job.manner.pause;
                self.keep_silence().await;
                self.clear_line(job.manner.timeout).await;
            }
        }
        let reused = self
            .connection
            .as_ref()
            .is_some_and(|connection| connection.used);
        match self.exchange(job).await {
            // A server that closes idle connections may do so just as the request leaves.
            Err(Error::Dropped(_)) if reused && job.manner.repeatable => self.exchange(job).await,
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
                _ => self.connection = None,
            }
        }
        self.debts.settle(&stray);
    }

    async fn connect(&mut self) -> Result<Connection, Error> {
        if let Some((at, why)) = &self.unreachable
            && at.elapsed() < REOPEN_PAUSE
        {
            return Err(Error::Unreachable(why.clone()));
        }
        let settings = &self.bus.settings;
        let opened = settings.link.open().await;
        self.unreachable = opened
            .as_ref()
            .err()
            .map(|why| (Instant::now(), why.clone()));
        let guard = Guard::new(&settings.name, opened.map_err(Error::Unreachable)?);
        tracing::debug!("bus {}: opened {}", settings.name, settings.link);
        Ok(Connection {
            client: attach(&settings.link, &guard),
            guard,
            used: false,
        })
    }

    /// One request and its reply. The connection is kept only if it is known to be in step.
    async fn exchange(&mut self, job: &Job) -> Result<Reply, Error> {
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => self.connect().await?,
        };
        let (bus, request) = (self.bus.clone(), &job.request);
        let (link, shape) = (&bus.settings.link, shape(request));
        let expect_echo = bus.settings.echo || self.heard_echo;
        {
            let mut inner = connection.guard.inner();
            inner.sieve.expect(link.is_rtu(), shape, expect_echo);
            inner.frame.clear();
        }
        connection.client.set_slave(Slave(request.unit));
        let written = if request.is_read() {
            0
        } else {
            2 * usize::from(request.count())
        };
        let limit = job.manner.timeout + link.wire_time(9 + written + shape.length + 3);
        let started = Instant::now();
        let outcome = timeout(limit, connection.client.call(request.wire())).await;
        self.quiet_since = Instant::now();

        let mut inner = connection.guard.inner();
        // While the unit owes a reply, a damaged frame or an exception may be that reply.
        let was_owing = self.debts.is_owing(request.unit, self.quiet_since);
        self.debts.settle(inner.sieve.leftovers());
        let unexpected_echo = inner.sieve.echoed && !bus.settings.echo;
        if unexpected_echo && !std::mem::replace(&mut self.heard_echo, true) {
            let name = &bus.settings.name;
            tracing::warn!("bus {name}: the adapter echoes what it sends; set echo = true");
        }
        let result = match outcome {
            Ok(Ok(Ok(response))) => request
                .accept(response)
                .map(|words| Reply {
                    words,
                    took: self.quiet_since - started,
                })
                .ok_or(Error::BadFrame("it confirms another write")),
            Ok(Ok(Err(code))) => Err(Error::Exception(code.into())),
            Ok(Err(tokio_modbus::Error::Transport(error)))
                if error.kind() != std::io::ErrorKind::InvalidData =>
            {
                Err(Error::Dropped(error.to_string()))
            }
            Ok(Err(_)) => Err(Error::BadFrame(
                inner.rejected.take().unwrap_or("malformed"),
            )),
            Err(_) => Err(inner.sieve.diagnose().map_or(
                Error::Silence {
                    after: job.manner.timeout,
                    hint: if unexpected_echo {
                        ECHO_HINT
                    } else {
                        link.silence_hint()
                    },
                },
                Error::BadFrame,
            )),
        };
        let may_come_late = match result {
            Ok(_) => false,
            Err(Error::Exception(_)) => was_owing,
            Err(_) => was_owing || !inner.sieve.saw_damaged_reply(),
        };
        drop(inner);

        let answered = matches!(result, Ok(_) | Err(Error::Exception(_)));
        if may_come_late && request.is_read() && link.is_rtu() {
            self.debts
                .add(shape, request.address, limit, self.quiet_since);
        }
        if answered {
            self.connection = Some(Connection {
                used: true,
                ..connection
            });
        } else if matches!(link, Link::Serial(_)) && !matches!(result, Err(Error::Dropped(_))) {
            // A client whose call was cut short may hold half a frame.
            connection.client = attach(link, &connection.guard);
            self.connection = Some(connection);
        }
        result
    }
}

fn shape(request: &Request) -> Shape {
    Shape {
        unit: request.unit,
        function: request.function(),
        length: request.reply_length(),
    }
}

fn attach(link: &Link, guard: &Guard) -> client::Context {
    if link.is_rtu() {
        client::rtu::attach(guard.clone())
    } else {
        client::tcp::attach(guard.clone())
    }
}
