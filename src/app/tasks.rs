//! Tasks that run until they are stopped.

use tokio::task::{AbortHandle, JoinSet, yield_now};

#[derive(Default)]
pub(super) struct Tasks(JoinSet<()>);

/// Stops its task when dropped.
pub(crate) struct Task(AbortHandle);

impl Tasks {
    pub(super) fn spawn(&mut self, task: impl Future<Output = ()> + Send + 'static) -> Task {
        Task(self.0.spawn(task))
    }

    /// Completes when a task has ended by itself, which is a bug. Cancel-safe.
    pub(super) async fn failure(&mut self) -> String {
        loop {
            match self.0.join_next().await {
                Some(Err(error)) if error.is_cancelled() => {}
                Some(Err(error)) => return format!("internal error: {error}"),
                Some(Ok(())) => return "internal error: a task ended early".into(),
                None => std::future::pending().await,
            }
        }
    }
}

impl Task {
    /// Completes when the task has closed its ports, so that another can open them.
    pub(super) async fn stop(self) {
        self.0.abort();
        while !self.0.is_finished() {
            yield_now().await;
        }
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}
