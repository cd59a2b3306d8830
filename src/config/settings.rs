//! `meterpost.toml`: the gateway's own settings.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;
use store::{Database, IsaId};
use usage::Zones;
use x12::Limits;

use super::admin::Admin;
use super::alerts::Alerts;
use super::as2::As2;
use super::guide::zone;
use super::log::Log;
use super::nodes::Nodes;
use super::outbound::Deadlines;
use super::{Section, Size};

pub struct Settings {
    pub data_dir: PathBuf,
    pub database: Option<Database>,
    pub nodes: Nodes,
    pub name: String,
    pub isa: IsaId,
    /// For the time stamps of what we send.
    pub time_zone: TimeZone,
    pub zones: Zones,
    /// How long a file may stay unfinished before it goes to `rejected`.
    pub incomplete_after: Duration,
    pub limits: Limits,
    /// The most undelivered bytes of a partner whose profile does not say.
    pub quota: Option<u64>,
    pub retry: Retry,
    /// How long finished files and messages stay, if not forever.
    pub keep: Option<Duration>,
    pub scrub: Scrub,
    pub deadlines: Deadlines,
    pub as2: Option<As2>,
    pub naesb: Option<super::naesb::Server>,
    /// Our OpenPGP keys.
    pub pgp: Option<protocols::pgp::Keyring>,
    pub admin: Option<Admin>,
    pub alerts: Alerts,
    pub log: Log,
    pub sftp: Option<Arc<super::sftp::Server>>,
}

impl Settings {
    pub(super) fn read_with_partners_dir(root: &Section) -> (Option<Self>, Option<PathBuf>) {
        root.needs(&["partners_dir"]);
        (Self::read(root), root.path("partners_dir"))
    }

    fn read(root: &Section) -> Option<Self> {
        root.needs(&["data_dir", "identity"]);
        let data_dir = root.path("data_dir");
        let database = root.section("store").and_then(|section| super::database::read(&section));
        let nodes = Nodes::read(root.section("nodes"));
        let identity = root.section("identity");
        let name = identity.as_ref().and_then(|identity| {
            identity.needs(&["name"]);
            super::partner::read_name(identity)
        });
        let isa = identity.as_ref().and_then(super::partner::read_isa_id);
        let zone = |key| root.parsed(key, zone).or_else(|| zone("America/New_York").ok());
        let (time_zone, sender_zone) = (zone("time_zone"), zone("sender_zone"));
        let incomplete_after = root.get("incomplete_after").unwrap_or(Duration::from_secs(600));
        let (limits, quota) = root.section("limits").map(|it| (limits(&it), quota(&it))).unwrap_or_default();
        let keep = root.section("retention").and_then(|section| section.get("keep"));
        let scrub = root.section("scrub").map(|section| Scrub::read(&section)).unwrap_or_default();
        let retry = root.section("retry").map(|section| Retry::read(&section)).unwrap_or_default();
        let as2 = identity.as_ref().and_then(|identity| As2::read(root, identity, &limits));
        let sftp = root.section("sftp").and_then(|section| super::sftp::Server::read(&section)).map(Arc::new);
        let (naesb, pgp) = super::naesb::read_settings(root);
        let deadlines = Deadlines::read(root);
        let site_zone = time_zone.clone().unwrap_or(TimeZone::UTC);
        let admin = root.section("admin").and_then(|section| Admin::read(&section, &site_zone));
        let alerts = root.section("alerts").map(|section| Alerts::read(&section)).unwrap_or_default();
        let log = root.section("log").map(|section| Log::read(&section)).unwrap_or_default();
        Some(Self {
            data_dir: data_dir?,
            database,
            nodes,
            name: name?,
            isa: isa?,
            zones: Zones::new(time_zone.clone()?, sender_zone?),
            time_zone: time_zone?,
            incomplete_after,
            limits,
            quota,
            retry,
            keep,
            scrub,
            deadlines,
            as2: as2?,
            naesb,
            pgp,
            admin,
            alerts,
            log,
            sftp,
        })
    }

    /// Where the SFTP server keeps uploads until they are whole, in a folder for each partner.
    pub fn uploads_dir(&self) -> PathBuf {
        self.data_dir.join("sftp")
    }
}

pub(super) fn quota(section: &Section) -> Option<u64> {
    section.get("quota").map(|Size(bytes)| bytes)
}

fn limits(section: &Section) -> Limits {
    let usual = Limits::default();
    let size = |key| section.get(key).map(|Size(bytes)| bytes);
    Limits {
        file_size: size("file_size").unwrap_or(usual.file_size),
        set_size: size("set_size").map_or(usual.set_size, |bytes| bytes as _),
        segment_size: size("segment_size").map_or(usual.segment_size, |bytes| bytes as _),
        nesting: section.get("nesting").unwrap_or(usual.nesting),
        findings: section.get("findings").unwrap_or(usual.findings),
    }
}

/// The pace of the scrub in the background.
#[derive(Clone, Copy)]
pub struct Scrub {
    /// From the end of one pass to the start of the next.
    pub every: Duration,
    pub bytes_per_second: u64,
}

impl Default for Scrub {
    fn default() -> Self {
        Self { every: Duration::from_secs(86_400), bytes_per_second: 8 << 20 }
    }
}

impl Scrub {
    fn read(section: &Section) -> Self {
        let usual = Self::default();
        Self {
            every: section.get("every").unwrap_or(usual.every),
            bytes_per_second: section.get("bytes_per_second").map_or(usual.bytes_per_second, |Size(bytes)| bytes),
        }
    }
}

/// When a failed send or delivery is tried again.
#[derive(Clone, Copy, Debug)]
pub struct Retry {
    pub first_wait: Duration,
    pub longest_wait: Duration,
    /// What has failed for this long waits for an operator.
    pub give_up_after: Duration,
    /// An entry that was leased so often without an ack is parked.
    pub max_attempts: u32,
}

impl Default for Retry {
    fn default() -> Self {
        Self {
            first_wait: Duration::from_secs(5),
            longest_wait: Duration::from_secs(15 * 60),
            give_up_after: Duration::from_secs(3 * 86_400),
            max_attempts: 10,
        }
    }
}

impl Retry {
    fn read(section: &Section) -> Self {
        let usual = Self::default();
        Self {
            first_wait: section.get("first_wait").unwrap_or(usual.first_wait),
            longest_wait: section.get("longest_wait").unwrap_or(usual.longest_wait),
            give_up_after: section.get("give_up_after").unwrap_or(usual.give_up_after),
            max_attempts: section.at_least_one("max_attempts").unwrap_or(usual.max_attempts),
        }
    }

    pub fn wait_after(&self, failures: u32) -> Duration {
        self.first_wait.saturating_mul(1 << failures.saturating_sub(1).min(30)).min(self.longest_wait)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_from_five_seconds_to_a_quarter_hour() {
        let waits = [1, 2, 3, 8, 9, u32::MAX].map(|failures| Retry::default().wait_after(failures).as_secs());
        assert_eq!(waits, [5, 10, 20, 640, 900, 900]);
    }
}
