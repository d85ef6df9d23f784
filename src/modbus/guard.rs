//! The stream that tokio-modbus is given: the real one, behind the [`FrameFilter`].

use std::borrow::Cow;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker, ready};
use std::{fmt, io};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::frame_filter::{FrameFilter, Framing, Hex, Shape, Verdict};
use crate::model::lock;
use crate::net::Stream;

/// A clone shares the stream, because tokio-modbus keeps the one that it is given.
#[derive(Clone)]
pub(super) struct Guard(Arc<Mutex<Inner>>);

pub(super) struct Inner {
    bus: String,
    stream: Box<dyn Stream>,
    pub(super) filter: FrameFilter,
    /// The part of the reply that tokio-modbus has not taken yet.
    frame: Vec<u8>,
    /// The transaction id that tokio-modbus gave the request, and expects in the reply.
    client_transaction: [u8; 2],
    pub(super) rejected: Option<&'static str>,
}

impl Guard {
    pub(super) fn new(bus: &str, stream: Box<dyn Stream>) -> Self {
        Self(Arc::new(Mutex::new(Inner {
            bus: bus.into(),
            stream,
            filter: FrameFilter::default(),
            frame: Vec::new(),
            client_transaction: [0; 2],
            rejected: None,
        })))
    }

    pub(super) fn inner(&self) -> MutexGuard<'_, Inner> {
        lock(&self.0)
    }

    /// Takes what arrived while no request was open. An error means that the link has closed.
    pub(super) fn drain(&self) -> io::Result<Vec<u8>> {
        let (mut inner, mut stale) = (self.inner(), Vec::new());
        let mut context = Context::from_waker(Waker::noop());
        let mut buffer = [0; 512];
        while stale.len() < 1 << 16 {
            match inner.poll_bytes(&mut context, &mut buffer) {
                Poll::Ready(read) => stale.extend_from_slice(&buffer[..read?]),
                Poll::Pending => break,
            }
        }
        Ok(stale)
    }
}

impl Inner {
    /// Prepares for a new request.
    pub(super) fn expect(&mut self, framing: Framing, shape: Shape) {
        self.filter.expect(framing, shape);
        self.frame.clear();
    }

    /// tokio-modbus counts transactions from 0 on each connection, so a reply that a gateway has
    /// held from an earlier one could pass. The bus's own id goes on the wire instead.
    fn with_own_transaction<'a>(&mut self, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        let Framing::Tcp { transaction } = self.filter.framing else {
            return bytes.into();
        };
        let mut bytes = bytes.to_vec();
        for (at, byte) in (self.filter.bytes_sent()..2).zip(&mut bytes) {
            self.client_transaction[at] = *byte;
            *byte = transaction.to_be_bytes()[at];
        }
        bytes.into()
    }

    fn pass_on(&mut self, mut frame: Vec<u8>) {
        if let Framing::Tcp { .. } = self.filter.framing {
            frame[..2].copy_from_slice(&self.client_transaction);
        }
        self.frame = frame;
    }

    fn poll_bytes(&mut self, cx: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        let mut buffer = ReadBuf::new(buffer);
        ready!(Pin::new(&mut self.stream).poll_read(cx, &mut buffer))?;
        if buffer.filled().is_empty() {
            return Poll::Ready(Err(io::Error::other("closed by the other end")));
        }
        tracing::trace!(target: "frames", "{} <{}", self.bus, Hex(buffer.filled()));
        Poll::Ready(Ok(buffer.filled().len()))
    }
}

impl AsyncRead for Guard {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        into: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut inner = self.inner();
        let mut buffer = [0; 512];
        // An endless flood of noise must not keep the timeout from being looked at.
        for _ in 0..16 {
            if !inner.frame.is_empty() {
                let count = inner.frame.len().min(into.remaining());
                into.put_slice(inner.frame.drain(..count).as_slice());
                return Poll::Ready(Ok(()));
            }
            let read = ready!(inner.poll_bytes(cx, &mut buffer))?;
            match inner.filter.receive(&buffer[..read]) {
                Verdict::Wait => {}
                Verdict::Frame(frame) => inner.pass_on(frame),
                Verdict::Reject(why) => {
                    inner.rejected = Some(why);
                    return Poll::Ready(Err(io::ErrorKind::InvalidData.into()));
                }
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}

impl AsyncWrite for Guard {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let mut inner = self.inner();
        let bytes = inner.with_own_transaction(bytes);
        let written = ready!(Pin::new(&mut inner.stream).poll_write(cx, &bytes))?;
        tracing::trace!(target: "frames", "{} >{}", inner.bus, Hex(&bytes[..written]));
        inner.filter.sent(&bytes[..written]);
        Poll::Ready(Ok(written))
    }

    /// A serial port's flush blocks the thread until the last bit has left, and gains nothing.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl fmt::Debug for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Guard")
    }
}
