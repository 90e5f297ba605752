//! The page's files, built into the binary.

use std::hash::BuildHasher;
use std::sync::LazyLock;

use axum::extract::Path;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};

macro_rules! files {
    ($($name:literal),+ $(,)?) => {
        &[$(($name, include_str!(concat!("../../page/assets/", $name)))),+]
    };
}

const FILES: &[(&str, &str)] = files![
    "address.js",
    "api.js",
    "dom.js",
    "format.js",
    "frame.css",
    "icon.svg",
    "index.html",
    "main.js",
    "map/camera.js",
    "map/captions.js",
    "map/geometry.js",
    "map/gestures.js",
    "map/labels.js",
    "map/land.js",
    "map/land.json",
    "map/layout.js",
    "map/map.js",
    "map/paint.js",
    "network.js",
    "panels/calendar.css",
    "panels/calendar.js",
    "panels/dry-run.js",
    "panels/enforcement.js",
    "panels/history.js",
    "panels/links.js",
    "panels/optimization.js",
    "panels/panel.js",
    "panels/panels.css",
    "panels/parts.js",
    "panels/refusals.js",
    "panels/reservation.js",
    "panels/reservations.js",
    "panels/routers.js",
    "panels/timeline.js",
    "summary.js",
    "theme.css",
    "theme.js",
    "types.js",
];

/// One tag for all the files, which change only with the binary.
static TAG: LazyLock<String> =
    LazyLock::new(|| format!("\"{:x}\"", foldhash::quality::FixedState::with_seed(0).hash_one(FILES)));

pub(super) async fn index(headers: HeaderMap) -> Response {
    file(Path("index.html".to_owned()), headers).await
}

pub(super) async fn file(Path(name): Path<String>, headers: HeaderMap) -> Response {
    let Some(&(_, text)) = FILES.iter().find(|(known, _)| *known == name) else {
        return StatusCode::NOT_FOUND.into_response();
    };
    let caching = [(header::ETAG, TAG.as_str()), (header::CACHE_CONTROL, "no-cache")];
    if headers.get(header::IF_NONE_MATCH).is_some_and(|tag| tag == TAG.as_str()) {
        return (StatusCode::NOT_MODIFIED, caching).into_response();
    }
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "application/json",
    };
    (caching, [(header::CONTENT_TYPE, kind)], text).into_response()
}
