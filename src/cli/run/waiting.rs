//! Waiting for the database at startup. Meanwhile the admin listener says that the node is alive and not ready.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use axum::Router;
use axum::http::StatusCode;
use axum::routing::get;
use store::Store;
use tokio::task::{JoinHandle, spawn_blocking};
use tokio_util::sync::CancellationToken;

use super::systemd;
use crate::config::{Settings, Site};
use crate::daemon;
use crate::transport::http::Listener;

const PAUSE: Duration = Duration::from_millis(500);

/// It can be dropped at any point. An error that waiting will not cure, such as a wrong password, ends it.
pub(super) async fn open_store(site: &Site) -> anyhow::Result<Store> {
    let (cause, stop) = (Arc::new(Mutex::new(String::new())), CancellationToken::new());
    let mut answering = None;
    let opened = loop {
        let (data_dir, database) = (site.settings.data_dir.clone(), site.settings.database.clone());
        let error = match spawn_blocking(move || daemon::open_store(&data_dir, database.as_ref())).await? {
            Err(error @ (store::Error::Database(_) | store::Error::Unavailable(_))) => error.to_string(),
            opened => break opened,
        };
        let before = std::mem::replace(&mut *cause.lock().unwrap_or_else(PoisonError::into_inner), error.clone());
        if before != error {
            tracing::warn!(error, "waiting for the database");
        }
        if before.is_empty() {
            answering = answer_probes(&site.settings, cause.clone(), stop.clone()).await?;
        }
        systemd::waiting(&error);
        tokio::time::sleep(PAUSE).await;
    };
    stop.cancel();
    if let Some(answering) = answering {
        answering.await?;
    }
    Ok(opened?)
}

async fn answer_probes(
    settings: &Settings,
    cause: Arc<Mutex<String>>,
    stop: CancellationToken,
) -> anyhow::Result<Option<JoinHandle<()>>> {
    let Some(admin) = &settings.admin else { return Ok(None) };
    let not_ready = move || {
        let cause = cause.lock().unwrap_or_else(PoisonError::into_inner);
        std::future::ready((StatusCode::SERVICE_UNAVAILABLE, format!("waiting to start: {cause}\n")))
    };
    let router = Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(not_ready))
        .fallback(async || (StatusCode::SERVICE_UNAVAILABLE, "waiting for the database\n"));
    Ok(Some(tokio::spawn(Listener::bind("admin", &admin.listener).await?.serve(router, || None, stop))))
}
