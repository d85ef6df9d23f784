//! The paths, and what every request and answer goes through.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderName, HeaderValue, Method, StatusCode, Uri, header};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use futures_util::{StreamExt, stream};

use super::{Present, Settings, Status, health, metrics, page};

/// Framing stays allowed: Home Assistant shows the page in a frame, and it has nothing to press.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
                      connect-src 'self'; base-uri 'none'; form-action 'none'";

const ALWAYS: [(HeaderName, &str); 4] = [
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];

pub(super) fn router(settings: Settings, status: Present) -> Router {
    let mut router = Router::new()
        .route("/", get(status_page))
        .route("/healthz", get(healthz))
        .route("/metrics", get(prometheus));
    for (path, media_type, content) in page::ASSETS {
        router = router.route(path, get(move || async move { typed(media_type, content) }));
    }
    router
        .fallback(async || {
            (
                StatusCode::NOT_FOUND,
                "Not found. Try /, /healthz or /metrics.\n",
            )
        })
        .layer(middleware::from_fn_with_state(
            (Arc::new(settings), status),
            guard,
        ))
}

async fn guard(
    State((settings, status)): State<(Arc<Settings>, Present)>,
    mut request: Request,
    next: Next,
) -> Response {
    if let Some(status) = status.borrow().clone() {
        request.extensions_mut().insert(status);
    }
    // A request without the header passes: it comes from no browser.
    let mut hosts = request.headers().get_all(header::HOST).into_iter();
    let is_admitted = hosts.all(|host| settings.admits(host.to_str().unwrap_or_default()));
    let mut response = if !is_admitted {
        let advice = "This host name is not allowed. Add it to allowed_hosts in [http].\n";
        (StatusCode::FORBIDDEN, advice).into_response()
    } else if ![Method::GET, Method::HEAD].contains(request.method()) {
        let allow = [(header::ALLOW, "GET, HEAD")];
        let advice = "This server is read-only. Commands go over MQTT.\n";
        (StatusCode::METHOD_NOT_ALLOWED, allow, advice).into_response()
    } else {
        next.run(request).await
    };
    let always = ALWAYS.map(|(name, value)| (name, HeaderValue::from_static(value)));
    response.headers_mut().extend(always);
    response
}

fn typed(media_type: &'static str, body: impl IntoResponse) -> Response {
    ([(header::CONTENT_TYPE, media_type)], body).into_response()
}

async fn status_page(
    Extension(status): Extension<Arc<Status>>,
    uri: Uri,
) -> (StatusCode, Html<String>) {
    let (code, markup) = page::render(&status, uri.query().unwrap_or_default());
    (code, Html(markup.into_string()))
}

async fn healthz(Extension(status): Extension<Arc<Status>>) -> (StatusCode, Response) {
    let reasons = health::reasons(&status);
    let code = match reasons.is_empty() {
        true => StatusCode::OK,
        false => StatusCode::SERVICE_UNAVAILABLE,
    };
    let body = format!("{}\n", health::json(&status, &reasons));
    (code, typed("application/json", body))
}

/// A thousand devices make megabytes. Piece by piece, they hold up no poll and fill no memory.
async fn prometheus(Extension(status): Extension<Arc<Status>>) -> Response {
    let pieces = stream::iter(metrics::pieces(status)).then(async |piece| {
        tokio::task::yield_now().await;
        Ok::<_, Infallible>(piece)
    });
    typed(metrics::MEDIA_TYPE, Body::from_stream(pieces))
}
