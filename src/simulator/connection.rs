//! Serves one socket or terminal.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Mutex, mpsc};
use tokio::time::{sleep, timeout};

use super::fault::{Fault, frame_reply};
use super::framing::{Envelope, Frame, Framing};
use super::line::{Line, wait_until};
use super::lock;
use super::pdu::{ACKNOWLEDGE, Reply, Request};
use super::station::Station;

/// Half an RTU frame is forgotten after this long, or it would swallow the next one.
const FRAGMENT_LIFETIME: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub(super) struct Connection {
    pub station: Arc<Station>,
    pub framing: Framing,
    pub line: Line,
    /// A socket can be closed by the device; a serial line cannot.
    pub closable: bool,
}

impl Connection {
    /// Listening and answering run side by side, so that echo and arrival times stay true while
    /// a reply is being held back.
    pub async fn serve(self, stream: impl AsyncRead + AsyncWrite) -> io::Result<()> {
        let (reader, writer) = tokio::io::split(stream);
        let writer = Mutex::new(writer);
        let (arrived, pending) = mpsc::channel(64);
        let answering = self.answer(pending, &writer);
        tokio::pin!(answering);
        tokio::select! {
            result = &mut answering => result,
            // A request that was sent just before the master hung up still counts.
            _ = self.listen(reader, &writer, arrived) => answering.await,
        }
    }

    async fn listen(
        &self,
        mut reader: impl AsyncRead + Unpin,
        writer: &Mutex<impl AsyncWrite + Unpin>,
        arrived: mpsc::Sender<(Instant, Frame)>,
    ) -> io::Result<()> {
        let mut buffer = Vec::new();
        let mut chunk = [0; 512];
        let mut last_read = Instant::now();
        loop {
            let length = reader.read(&mut chunk).await?;
            if length == 0 {
                return Ok(());
            }
            if self.framing == Framing::Rtu && last_read.elapsed() > FRAGMENT_LIFETIME {
                buffer.clear();
            }
            last_read = Instant::now();
            if self.line.echo {
                writer.lock().await.write_all(&chunk[..length]).await?;
            }
            buffer.extend(&chunk[..length]);
            while let Some(frame) = self.framing.take(&mut buffer) {
                arrived
                    .send((last_read, frame))
                    .await
                    .map_err(io::Error::other)?;
            }
        }
    }

    async fn answer(
        &self,
        mut pending: mpsc::Receiver<(Instant, Frame)>,
        writer: &Mutex<impl AsyncWrite + Unpin>,
    ) -> io::Result<()> {
        let mut busy_until = None;
        while let Some((at, frame)) = self.next_unless_idle(&mut pending).await {
            let too_soon = busy_until.is_some_and(|end| at < end + self.line.silence());
            let request_end = at + self.line.transmission(frame.length);
            busy_until = busy_until.max(Some(request_end));
            if too_soon && self.line.needs_silence {
                self.station.ignored_frames.fetch_add(1, Ordering::Relaxed);
                continue;
            }

            let fault = self.station.admit(&frame.request, at);
            let reply = self.carry_out(&frame, fault.as_ref());
            if reply == Reply::Close && self.closable {
                break;
            }
            let Some(bytes) = frame_reply(&frame.request, reply, frame.envelope, fault.as_ref())
            else {
                continue;
            };
            if let Some(Fault::Held { hang_up }) = fault {
                lock(&self.station.held).extend(bytes);
                match hang_up && self.closable {
                    true => break,
                    false => continue,
                }
            }
            let held = std::mem::take(&mut *lock(&self.station.held));
            let start = busy_until.unwrap_or(request_end) + self.line.turnaround();
            if !held.is_empty() {
                self.send(writer, &held, start, None).await?;
            }
            busy_until = Some(self.send(writer, &bytes, start, fault).await?);
        }
        Ok(())
    }

    async fn next_unless_idle<T>(&self, pending: &mut mpsc::Receiver<T>) -> Option<T> {
        match self.station.idle_close().filter(|_| self.closable) {
            Some(limit) => timeout(limit, pending.recv()).await.ok()?,
            None => pending.recv().await,
        }
    }

    fn carry_out(&self, frame: &Frame, fault: Option<&Fault>) -> Reply {
        let request = &frame.request;
        match fault {
            Some(Fault::Silence) => Reply::Silence,
            Some(Fault::Disconnect) => Reply::Close,
            _ if request.unit == 0 && frame.envelope == Envelope::Rtu => {
                self.station.broadcast(request);
                Reply::Silence
            }
            Some(&Fault::Exception(code)) => Reply::Exception(code),
            Some(Fault::NeverApplied) if request.is_write() => Reply::Written,
            Some(&Fault::AppliedLater(delay)) if request.is_write() => {
                self.apply_later(request.clone(), delay);
                Reply::Written
            }
            Some(&Fault::StillWorking(delay)) if request.is_write() => {
                self.apply_later(request.clone(), delay);
                ACKNOWLEDGE
            }
            _ => self.station.respond(request),
        }
    }

    fn apply_later(&self, request: Request, delay: Duration) {
        let station = Arc::clone(&self.station);
        tokio::spawn(async move {
            sleep(delay).await;
            station.respond(&request);
        });
    }

    /// Returns when the line fell silent. That time is taken before the last write, so that a
    /// stall of this thread is never blamed on the master.
    async fn send(
        &self,
        writer: &Mutex<impl AsyncWrite + Unpin>,
        bytes: &[u8],
        start: Instant,
        fault: Option<Fault>,
    ) -> io::Result<Instant> {
        let (delay, piece_length, pause) = match fault {
            Some(Fault::Late(delay)) => (delay, bytes.len(), Duration::ZERO),
            Some(Fault::SingleBytes(pause)) => (Duration::ZERO, 1, pause),
            _ => (Duration::ZERO, bytes.len(), Duration::ZERO),
        };
        let mut end = start;
        let mut due = start + delay;
        for piece in bytes.chunks(piece_length) {
            wait_until(due + self.line.transmission(piece.len())).await;
            end = Instant::now();
            writer.lock().await.write_all(piece).await?;
            due = end + pause;
        }
        Ok(end)
    }
}
