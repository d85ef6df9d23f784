//! Accepts connections, within bounds that no client can move.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};

use super::{Present, Settings, routes};

const MAX_CONNECTIONS: usize = 32;
const MAX_HEADER_BYTES: usize = 32 * 1024;
const HEADER_PATIENCE: Duration = Duration::from_secs(5);
/// For a whole exchange, so that a client that does not read is let go too.
const PATIENCE: Duration = Duration::from_secs(60);
/// A connection carries one request, so this pause leaves the buses their turn under any load.
const ACCEPT_PAUSE: Duration = Duration::from_millis(5);
const ERROR_PAUSE: Duration = Duration::from_secs(1);

pub(crate) struct Listener {
    socket: TcpListener,
    settings: Settings,
}

impl Listener {
    /// Port 0 takes any free one. The error names the address; the caller knows the setting.
    pub(crate) fn bind(mut settings: Settings) -> Result<Self, String> {
        let open = || {
            let socket = std::net::TcpListener::bind(settings.listen)?;
            socket.set_nonblocking(true)?;
            io::Result::Ok((socket.local_addr()?, TcpListener::from_std(socket)?))
        };
        let (address, socket) = open().map_err(|error| {
            let cause = match error.kind() {
                ErrorKind::AddrInUse => "another program has that port".into(),
                ErrorKind::AddrNotAvailable => "this machine has no such address".into(),
                _ => error.to_string(),
            };
            format!(
                "cannot serve the status page on {}: {cause}",
                settings.listen
            )
        })?;
        settings.listen = address;
        Ok(Self { socket, settings })
    }

    pub(crate) fn url(&self) -> String {
        format!("http://{}/", self.settings.listen)
    }

    /// Serves for ever. Dropping the future closes every connection.
    pub(crate) async fn serve(self, status: Present) {
        tracing::info!("the status page is at {}", self.url());
        let router = routes::router(self.settings, status);
        let mut tasks = JoinSet::new();
        let mut open = VecDeque::<AbortHandle>::new();
        let mut failing = false;
        loop {
            let stream = match self.socket.accept().await {
                Ok((stream, _)) => stream,
                Err(error) => {
                    if !std::mem::replace(&mut failing, true) {
                        tracing::warn!("the status page cannot accept a connection: {error}");
                    }
                    sleep(ERROR_PAUSE).await;
                    continue;
                }
            };
            failing = false;
            while tasks.try_join_next().is_some() {}
            open.retain(|task| !task.is_finished());
            // The oldest gives way, so that idle clients cannot lock a health check out.
            if open.len() >= MAX_CONNECTIONS
                && let Some(oldest) = open.pop_front()
            {
                oldest.abort();
                tasks.join_next().await;
            }
            open.push_back(tasks.spawn(answer(stream, router.clone())));
            sleep(ACCEPT_PAUSE).await;
        }
    }
}

async fn answer(stream: TcpStream, router: Router) {
    let exchange = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEADER_PATIENCE)
        .max_buf_size(MAX_HEADER_BYTES)
        .keep_alive(false)
        .half_close(true)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router));
    if let Ok(Err(error)) = timeout(PATIENCE, exchange).await {
        tracing::debug!("status page: {error}");
    }
}
