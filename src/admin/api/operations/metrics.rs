//! `/metrics`, for Prometheus. Counters are this node's; gauges are read from the store at each scrape.
//! A label is a profile's id, a target's name or a fixed word, so no partner can add a series.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use common::Choice;
use jiff::Timestamp;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;
use store::RequestCount;

use super::status::{self, Status};
use crate::admin::api::http::{App, Problem};
use crate::admin::attention::{self, Concern, Disk, Scope};
use crate::gateway::health::{Labels, labels};
use crate::gateway::{Gateway, blocking};

const MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics",
    responses((status = OK, description = "OpenMetrics text", content_type = "application/openmetrics-text")))]
pub async fn metrics(State(gateway): App) -> Result<impl IntoResponse, Problem> {
    let mut text = String::new();
    encode(&mut text, &blocking(|| gather(&gateway)).0).map_err(anyhow::Error::from)?;
    Ok(([(header::CONTENT_TYPE, MEDIA_TYPE)], text))
}

/// A store that cannot be read does not fail the scrape: the scrape reports it.
fn gather(gateway: &Gateway) -> Page {
    let mut page = Page(Registry::with_prefix("meterpost"));
    gateway.health.register(&mut page.0);
    page.gauges("build_info", "Always 1", [(vec![("version", env!("CARGO_PKG_VERSION").to_owned())], 1)]);
    page.gauge("start_time_seconds", "When this process started", seconds(gateway.health.started));
    if let Some(Disk { free, size }) = Disk::under(&gateway.site().settings.data_dir) {
        page.gauge("disk_free_bytes", "Free space under data_dir", free);
        page.gauge("disk_size_bytes", "The size of that file system", size);
    }
    let read = status::gather(gateway).and_then(|status| Ok((status, gateway.store.request_counts()?)));
    let works = read.as_ref().is_ok_and(|(status, _)| status.failure.is_none());
    page.gauge("store_up", "Whether the store can be read and written", works.into());
    match read {
        Ok((status, requests)) => {
            page.attention(&status.attention);
            page.partners(&status, &requests);
            page.queues(&status);
        }
        Err(error) => page.attention(&attention::list_without_store(gateway, Scope::Everything, &error)),
    }
    page
}

struct Page(Registry);

impl Page {
    fn gauge(&mut self, name: &str, help: &str, value: u64) {
        self.0.register(name, help, ConstGauge::new(value));
    }

    fn gauges(&mut self, name: &str, help: &str, rows: impl IntoIterator<Item = (Labels, u64)>) {
        let family = Family::<Labels, Gauge<u64, AtomicU64>>::default();
        for (labels, value) in rows {
            family.get_or_create(&labels).inc_by(value);
        }
        self.0.register(name, help, family);
    }

    fn attention(&mut self, concerns: &[Concern]) {
        let row = |concern: &Concern| {
            let mut labels = concern.partner.as_ref().map(|partner| labels(partner, &[])).unwrap_or_default();
            labels.extend([("kind", concern.kind.name().to_owned()), ("severity", concern.severity.name().to_owned())]);
            (labels, 1)
        };
        self.gauges("attention", "Conditions that need attention", concerns.iter().map(row));
    }

    fn partners(&mut self, status: &Status, requests: &[RequestCount]) {
        self.gauge("unprocessed_files", "Files waiting to be processed, up to 1000", status.unprocessed as u64);
        let contacts = status.partners.iter().filter_map(|it| Some((labels(&it.id, &[]), seconds(it.last_contact?))));
        self.gauges("last_contact_timestamp_seconds", "When a partner last sent a file", contacts);
        let messages = status.partners.iter().flat_map(|partner| {
            partner.messages.iter().map(|(state, count)| (labels(&partner.id, &[("state", state)]), *count))
        });
        self.gauges("messages", "Outbound messages", messages);
        let requests = requests.iter().map(|row| {
            (labels(&row.partner, &[("direction", row.direction.name()), ("state", row.state.name())]), row.count)
        });
        self.gauges("requests", "History requests", requests);
        let mut first_ends = BTreeMap::new();
        for row in &status.certificates {
            let owner = row.partner.as_ref().map_or("", |partner| partner.as_str());
            first_ends.entry(vec![("partner", owner.to_owned())]).or_insert(seconds(row.expires));
        }
        let help = "The earliest expiration among a partner's certificates and keys, or among ours";
        self.gauges("certificate_expiry_timestamp_seconds", help, first_ends);
    }

    fn queues(&mut self, status: &Status) {
        let (mut entries, mut oldest, mut owed) = (Vec::new(), Vec::new(), Vec::new());
        for row in &status.queues {
            let queue = ("queue", row.queue.name());
            for (state, count) in [("ready", row.ready), ("leased", row.leased), ("parked", row.parked)] {
                entries.push((labels(&row.partner, &[queue, ("state", state)]), count));
            }
            oldest.extend(row.oldest.map(|time| (labels(&row.partner, &[queue]), seconds(time))));
            for target in &row.targets {
                for (state, count) in
                    [("waiting", target.waiting), ("failing", target.failing), ("parked", target.parked)]
                {
                    owed.push((labels(&row.partner, &[queue, ("target", &target.name), ("state", state)]), count));
                }
            }
        }
        self.gauges("queue_entries", "Documents in a queue", entries);
        self.gauges("queue_oldest_timestamp_seconds", "When the oldest document in a queue was received", oldest);
        self.gauges("target_entries", "Documents that a delivery target does not have yet", owed);
    }
}

fn seconds(time: Timestamp) -> u64 {
    time.as_second().max(0) as u64
}
