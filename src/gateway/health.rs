//! What this process knows of itself and the store does not: how much it has done, and how its last reload went.
//! All of it ends with the process. Each label is a profile's id or one of a few fixed words.

use std::sync::{Mutex, MutexGuard, PoisonError};

use common::Choice;
use jiff::Timestamp;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use store::{InboundFile, PartnerId, QueueId, Via};

use crate::config::Settings;
use crate::config::restart::Fixed;

pub type Labels = Vec<(&'static str, String)>;
type Counts = Family<Labels, Counter>;

pub struct Health {
    pub started: Timestamp,
    /// The settings that this process began with.
    pub fixed: Fixed,
    health: Mutex<HealthReport>,
    files: Counts,
    bytes: Counts,
    documents: Counts,
    duplicates: Counts,
    sends: Counts,
    deliveries: Counts,
    processing: Histogram,
}

#[derive(Clone, Default)]
pub struct HealthReport {
    /// When the last reload failed, and why.
    pub failed_reload: Option<(Timestamp, String)>,
    /// The keys whose new values wait for a restart.
    pub awaiting_restart: Vec<&'static str>,
    pub failed_mail: Option<String>,
    /// Since when the passes of retention have failed, and why the last one did.
    pub failed_retention: Option<(Timestamp, String)>,
}

impl Health {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            started: Timestamp::now(),
            fixed: Fixed::of(settings),
            health: Mutex::default(),
            files: Counts::default(),
            bytes: Counts::default(),
            documents: Counts::default(),
            duplicates: Counts::default(),
            sends: Counts::default(),
            deliveries: Counts::default(),
            processing: Histogram::new([0.005, 0.025, 0.1, 0.5, 2.0, 10.0, 60.0, 600.0]),
        }
    }

    pub fn health(&self) -> MutexGuard<'_, HealthReport> {
        self.health.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn received(&self, partner: &PartnerId, via: Via, bytes: u64) {
        add(&self.files, partner, &[("via", via.name())], 1);
        add(&self.bytes, partner, &[("via", via.name())], bytes);
    }

    /// One interchange of the file is committed.
    pub(super) fn processed(&self, file: &InboundFile, documents: usize, duplicates: u32, now: Timestamp) {
        add(&self.documents, &file.partner, &[], documents as u64);
        add(&self.duplicates, &file.partner, &[], duplicates.into());
        self.processing.observe(now.duration_since(file.received).as_secs_f64().max(0.0));
    }

    pub(super) fn tried_to_send(&self, partner: &PartnerId, via: Via, succeeded: bool) {
        add(&self.sends, partner, &[("via", via.name()), outcome(succeeded)], 1);
    }

    pub(super) fn tried_to_deliver(&self, queue_id: &QueueId, succeeded: bool) {
        add(&self.deliveries, &queue_id.partner, &[("queue", queue_id.queue.name()), outcome(succeeded)], 1);
    }

    pub fn register(&self, registry: &mut Registry) {
        for (name, help, counts) in [
            ("received_files", "Files that were archived and confirmed", &self.files),
            ("received_bytes", "The size of those files", &self.bytes),
            ("documents", "Documents that interchanges added to the queues", &self.documents),
            ("duplicate_sets", "Sets that were acknowledged again and not queued again", &self.duplicates),
            ("sends", "Tries to send a message to a partner", &self.sends),
            ("deliveries", "Tries to deliver a document to a target", &self.deliveries),
        ] {
            registry.register(name, help, counts.clone());
        }
        let help = "From a file's arrival to the commit of each of its interchanges";
        registry.register("processing_seconds", help, self.processing.clone());
    }
}

pub fn labels(partner: &PartnerId, more: &[(&'static str, &str)]) -> Labels {
    [("partner", partner.as_str())].iter().chain(more).map(|(name, value)| (*name, (*value).to_owned())).collect()
}

fn add(counts: &Counts, partner: &PartnerId, more: &[(&'static str, &str)], amount: u64) {
    counts.get_or_create(&labels(partner, more)).inc_by(amount);
}

fn outcome(succeeded: bool) -> (&'static str, &'static str) {
    ("outcome", if succeeded { "success" } else { "failure" })
}
