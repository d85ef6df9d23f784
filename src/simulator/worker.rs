//! A thread with its own runtime, so that a simulator keeps time whatever its user is doing,
//! and serves synchronous and asynchronous callers alike.

use std::io;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use tokio::sync::oneshot;

/// Dropping it ends every task and returns once their sockets and terminals are closed.
pub(super) struct Worker {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Worker {
    /// Runs `start` inside the new runtime, where it can open streams and spawn tasks.
    pub fn spawn<T: Send + 'static>(
        start: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> io::Result<(Self, T)> {
        let (stop, stopped) = oneshot::channel();
        let (report, outcome) = mpsc::channel();
        let thread = thread::Builder::new()
            .name("simulator".into())
            .spawn(move || {
                match tokio::runtime::Builder::new_current_thread()
                    .enable_all()
                    .build()
                {
                    Ok(runtime) => runtime.block_on(async {
                        let _ = report.send(start());
                        let _ = stopped.await;
                    }),
                    Err(error) => {
                        let _ = report.send(Err(error));
                    }
                }
            })?;
        let worker = Self {
            stop: Some(stop),
            thread: Some(thread),
        };
        Ok((worker, outcome.recv().map_err(io::Error::other)??))
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        drop(self.stop.take());
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
