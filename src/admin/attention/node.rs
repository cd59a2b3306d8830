//! What is wrong with this process or its machine. Finding out needs nothing from the store.

use std::fmt::Display;
use std::path::Path;

use super::{Concern, Kind, Severity, critical_if, new};
use crate::gateway::Gateway;

/// In bytes.
pub struct Disk {
    pub free: u64,
    pub size: u64,
}

impl Disk {
    pub fn under(folder: &Path) -> Option<Self> {
        let stat = rustix::fs::statvfs(folder).ok().filter(|stat| stat.f_blocks > 0)?;
        let bytes = |blocks: u64| blocks.saturating_mul(stat.f_frsize);
        Some(Self { free: bytes(stat.f_bavail), size: bytes(stat.f_blocks) })
    }
}

pub(super) fn concerns(gateway: &Gateway) -> Vec<Concern> {
    let health = gateway.health.health().clone();
    let reload = health.failed_reload.map(|(at, detail)| {
        let title = "A reload failed, so the earlier configuration is still in force";
        let advice = "Fix the problems that `meterpost check` lists, and reload. Until then, a restart would fail.";
        Concern { detail, since: Some(at), ..new(Kind::Reload, None, title, advice) }
    });
    let restart = Some(&health.awaiting_restart).filter(|keys| !keys.is_empty()).map(|keys| {
        let advice = "Restart the gateway, or undo the change and reload.";
        Concern { detail: keys.join(", "), ..new(Kind::Restart, None, "Changed settings need a restart", advice) }
    });
    let retention = health.failed_retention.map(|(since, detail)| {
        let advice = "Fix the cause; `meterpost scrub` shows whether it is damage. Retention tries again by itself, and at each reload.";
        Concern { detail, since: Some(since), ..new(Kind::Retention, None, "Retention is failing, so no space is freed", advice) }
    });
    let mail = health.failed_mail.map(|detail| {
        let advice =
            "Check the mail server and [alerts.smtp] with `meterpost alerts test`. Alerts are kept until they are sent.";
        Concern { detail, ..new(Kind::Mail, None, "Alerts cannot be mailed", advice) }
    });
    [gateway.store.failure().map(unusable_store), low_disk(gateway), retention, reload, restart, mail]
        .into_iter()
        .flatten()
        .collect()
}

pub(super) fn unusable_store(cause: impl Display) -> Concern {
    let advice = "Free disk space, or restore the database connection. The gateway then resumes automatically, and partners resend what was not confirmed.";
    let concern = new(Kind::Store, None, "The store cannot write, so nothing is confirmed", advice);
    Concern { severity: Severity::Critical, detail: cause.to_string(), ..concern }
}

fn low_disk(gateway: &Gateway) -> Option<Concern> {
    const GIB: u64 = 1 << 30;
    let settings = &gateway.site().settings;
    let Disk { free, size } = Disk::under(&settings.data_dir)?;
    let least = settings.alerts.min_free_disk.unwrap_or((size / 10).min(10 * GIB));
    (free < least).then(|| {
        let [left, all] = [free, size].map(|bytes| bytes as f64 / GIB as f64);
        let detail = format!("{left:.1} of {all:.1} GiB are free under {}", settings.data_dir.display());
        let advice = "Free or add space, or turn on retention. When the disk is full, the gateway cannot accept files.";
        let concern = new(Kind::Disk, None, "The disk is nearly full", advice);
        Concern { severity: critical_if(free < least / 4), detail, ..concern }
    })
}
