//! A partner's profile: one file in `partners_dir`.

use common::Choice;
use serde::Serialize;
use store::{IsaId, PartnerId, Queue, Route, Via};

use super::deliver::{self, Destination, DocumentFormat, Target};
use super::folder::Folder;
use super::outbound::{Deadlines, Outbound};
use super::{Secret, Section, alerts, as2};

pub struct Partner {
    pub id: PartnerId,
    pub name: String,
    pub role: Role,
    pub isa: IsaId,
    pub send_via: Option<Via>,
    /// Not empty for a partner that is hosted here: those who may send to its ISA id.
    pub accept_from: Vec<PartnerId>,
    /// Routes test data (ISA15 T) as usual, instead of to the `test` queue.
    pub testing: bool,
    /// The most undelivered bytes, in place of the gateway's `quota`.
    pub quota: Option<u64>,
    pub as2: Option<as2::Profile>,
    pub naesb: Option<super::naesb::Profile>,
    pub pgp: Option<super::pgp::Files>,
    /// Lets the partner reach its own data over the API.
    pub api_token: Option<Secret>,
    pub guide: usage::LocalGuide,
    pub outbound: Outbound,
    pub deadlines: Deadlines,
    pub deliver: Vec<Target>,
    pub alerts: alerts::Profile,
    pub folder: Folder,
    pub sftp: super::sftp::Profile,
}

impl Partner {
    pub(super) fn read(id: PartnerId, root: &Section) -> Option<Self> {
        root.needs(&["role"]);
        let name = read_name(root).unwrap_or_else(|| id.to_string());
        let role = root.choice("role");
        let isa = read_isa_id(root);
        let send_via = root.choice("send_via");
        let accept_from: Vec<String> = root.get("accept_from").unwrap_or_default();
        let accept_from = accept_from.iter().map(|id| PartnerId::unchecked(id)).collect();
        let testing = root.get("testing").unwrap_or(false);
        let quota = super::settings::quota(root);
        let api_token = root.section("api").and_then(|section| super::admin::token(&section));
        let as2 = root.section("as2").and_then(|section| as2::Profile::read(&section));
        let sftp = root.section("sftp").map(|section| super::sftp::Profile::read(&section)).unwrap_or_default();
        let naesb = root.section("naesb").and_then(|section| super::naesb::Profile::read(&section, isa.as_ref()));
        let naesb_keys = naesb.as_ref().map(|profile| &profile.public_keys);
        let pgp = root.section("pgp").and_then(|section| super::pgp::Files::read(&section, naesb_keys));
        let outbound = root.section("outbound").map(|section| Outbound::read(&section)).unwrap_or_default();
        let guide = root.section("guide").map(|section| super::guide::read(&section)).unwrap_or_default();
        let deadlines = Deadlines::read(root);
        let alerts = root.section("alerts").map(|section| alerts::Profile::read(&section)).unwrap_or_default();
        let folder = root.section("folder").map(|section| Folder::read(&section)).unwrap_or_default();
        let partner = role.zip(isa).map(|(role, isa)| Self {
            id,
            guide,
            outbound,
            deadlines,
            name,
            role,
            isa,
            send_via,
            accept_from,
            testing,
            quota,
            api_token,
            deliver: Vec::new(),
            as2,
            naesb,
            pgp,
            alerts,
            folder,
            sftp,
        });
        let deliver =
            deliver::read(root, |target, section| partner.iter().for_each(|it| it.check_target(target, section)));
        Some(Self { deliver, ..partner? })
    }

    fn check_target(&self, target: &Target, section: &Section) {
        let no_usage = target.queues.iter().find(|it| matches!(it, Queue::Requests | Queue::Other | Queue::Rejected));
        if let Some(queue) = no_usage.filter(|_| !target.form.fits_anything()) {
            section.problem("format", format!("must be json or x12, because `{queue}` holds no usage"));
        }
        match &target.destination {
            Destination::Folder { folder, .. } if self.folder.inbox.as_ref() == Some(folder) => {
                section.problem("folder", "is also the inbox, so the gateway would pick up its own files");
            }
            Destination::Partner(_) if self.accept_from.is_empty() => {
                section.problem("via", "is for a hosted partner: one whose profile has `accept_from`");
            }
            Destination::Partner(via) if !self.reachable(*via) => {
                section.problem("via", format!("is {via}, but the profile's [{via}] does not say where to send"));
            }
            Destination::Partner(Via::Naesb) if target.form != DocumentFormat::X12 => {
                section.problem("format", "must be x12, which is all that NAESB carries");
            }
            Destination::Partner(_)
                if target.form == DocumentFormat::X12 && target.queues.contains(&Queue::Rejected) =>
            {
                section
                    .problem("queue", "holds X12 that was rejected, which is not forwarded; use `format = \"json\"`");
            }
            _ => {}
        }
    }

    /// The transports that the profile configures, in either direction.
    pub fn transports(&self) -> Vec<Via> {
        let used = [
            (Via::As2, self.as2.is_some()),
            (Via::Naesb, self.naesb.is_some()),
            (Via::Sftp, self.sftp.has_login() || self.sftp.remote.is_some()),
            (Via::Folder, self.folder.inbox.is_some() || self.folder.outbox.is_some()),
        ];
        used.into_iter().filter_map(|(via, is_used)| is_used.then_some(via)).collect()
    }

    /// The name with which it logs in to our SFTP server.
    pub fn sftp_user(&self) -> &str {
        self.sftp.user.as_deref().unwrap_or(self.id.as_str())
    }

    /// Whether the profile says enough to get a file to the partner this way.
    pub fn reachable(&self, via: Via) -> bool {
        match via {
            Via::Folder => self.folder.outbox.is_some(),
            Via::As2 => self.as2.as_ref().is_some_and(|as2| as2.endpoint.is_some()),
            Via::Sftp => self.sftp.has_login() || self.sftp.uploads().is_some(),
            Via::Naesb => self.naesb.as_ref().is_some_and(|profile| profile.endpoint.is_some()),
        }
    }

    /// Whether the files for the two partners are left in one folder, here or on a server.
    pub(super) fn shares_outbox_with(&self, other: &Self) -> bool {
        let is_same_remote = self.sftp.uploads().zip(other.sftp.uploads()).is_some_and(|((one, to), (two, also))| {
            (&one.host, one.port, &one.user) == (&two.host, two.port, &two.user)
                && to.folder.trim_end_matches('/') == also.folder.trim_end_matches('/')
        });
        is_same_remote || self.folder.outbox.is_some() && self.folder.outbox == other.folder.outbox
    }

    pub fn via(&self, route: Route) -> Option<Via> {
        match route {
            Route::Back(came) => self.way_out(Some(came)),
            Route::Only(via) => Some(via),
            Route::Profile => self.way_out(None),
        }
    }

    /// The way out: `send_via`, else the way that the partner's file came, else any that the profile has.
    pub fn way_out(&self, came: Option<Via>) -> Option<Via> {
        let any = Via::NAMES.iter().map(|(_, via)| *via);
        self.send_via.or_else(|| came.into_iter().chain(any).find(|via| self.reachable(*via)))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Utility,
    Esco,
    Ders,
}

impl Choice for Role {
    const NAMES: &'static [(&'static str, Self)] =
        &[("utility", Self::Utility), ("esco", Self::Esco), ("ders", Self::Ders)];
}

pub(super) fn read_name(section: &Section) -> Option<String> {
    let name: String = section.get("name")?;
    if !name.contains(char::is_alphanumeric) {
        section.warn("name", "is empty, so the sets that we write will not name the company; give its name");
    }
    Some(name)
}

pub(super) fn read_isa_id(section: &Section) -> Option<IsaId> {
    let element = |key, shortest: usize, longest: usize, rule: &'static str| {
        section.needs(&[key]);
        section.parsed(key, |text| {
            let text = text.trim();
            let plain = text.chars().all(|c| c.is_ascii_alphanumeric() || " -_./&#@".contains(c));
            (plain && (shortest..=longest).contains(&text.len())).then(|| text.to_owned()).ok_or(rule)
        })
    };
    let qualifier = element("isa_qualifier", 2, 2, r#"must be two characters, such as "01" (D-U-N-S) or "ZZ""#);
    let id = element("isa_id", 1, 15, "must be up to 15 letters, digits, spaces or any of -_./&#@");
    Some(IsaId { qualifier: qualifier?, id: id? })
}
