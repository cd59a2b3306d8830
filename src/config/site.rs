//! A site: the settings and every profile, read together and checked against each other.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use config::Environment;
use store::{Conventions, PartnerId};
use usage::ReadOptions;

use super::shown::ShownKey;
use super::source::ConfigFile;
use super::{Partner, Problem, Problems, Secret, Settings, keys};

pub struct Site {
    pub file: PathBuf,
    pub partners_dir: PathBuf,
    pub settings: Settings,
    pub partners: BTreeMap<PartnerId, Arc<Partner>>,
    /// Each profile as it was read, without its secrets.
    pub shown: BTreeMap<PartnerId, Vec<ShownKey>>,
    pub warnings: Vec<Problem>,
    /// By file and key: a digest of what the setting means.
    pub meaning: BTreeMap<String, BTreeMap<String, String>>,
}

impl Site {
    pub fn load(file: &Path) -> Result<Self, Problems> {
        let source = settings_source(file);
        let (mut settings, mut partners_dir, mut files) = (None, None, Vec::new());
        if let Some(root) = source.root() {
            (settings, partners_dir) = Settings::read_with_partners_dir(&root);
            if let Some(folder) = &partners_dir {
                files = profile_files(folder).unwrap_or_else(|error| {
                    root.problem("partners_dir", format!("names {}, which cannot be read: {error}", folder.display()));
                    Vec::new()
                });
            }
        }
        let profiles: Vec<Profile> = files.iter().map(|file| Profile::load(file)).collect();
        for (index, profile) in profiles.iter().enumerate() {
            profile.check_against(&profiles[..index], &profiles, settings.as_ref());
        }

        let mut meaning = BTreeMap::from([("meterpost.toml".to_owned(), source.meaning.take().digests())]);
        let mut problems = source.into_problems();
        let (mut partners, mut shown) = (BTreeMap::new(), BTreeMap::new());
        for Profile { source, partner } in profiles {
            meaning
                .extend(partner.as_ref().map(|it| (format!("the profile {}", it.id), source.meaning.take().digests())));
            shown.extend(partner.as_ref().map(|partner| (partner.id.clone(), source.shown())));
            problems.extend(source.into_problems());
            partners.extend(partner.map(|partner| (partner.id.clone(), Arc::new(partner))));
        }
        match (settings, partners_dir) {
            (Some(settings), Some(partners_dir)) if problems.iter().all(|problem| problem.warning) => {
                Ok(Self { file: file.to_owned(), partners_dir, settings, partners, warnings: problems, meaning, shown })
            }
            _ => Err(Problems(problems)),
        }
    }

    /// Where the daemon of this config runs, even if the rest of the site is broken.
    pub fn data_dir_in(file: &Path) -> Option<PathBuf> {
        let source = settings_source(file);
        let root = source.root()?;
        root.allow_other_keys();
        root.path("data_dir")
    }

    pub fn partner(&self, id: &str) -> Option<&Arc<Partner>> {
        self.partners.get(id)
    }

    /// What the store needs of each profile to number and name a message.
    pub fn conventions(&self) -> HashMap<PartnerId, Conventions> {
        let of = |partner: &Partner| Conventions {
            first_control_number: partner.outbound.first_control_number,
            file_name: partner.outbound.file_name.clone().map(|pattern| (pattern, self.settings.time_zone.clone())),
        };
        self.partners.iter().map(|(id, partner)| (id.clone(), of(partner))).collect()
    }

    /// How the 867s of a sender are read, whenever they came. One whose profile is gone gets the common guides.
    pub fn read_options(&self, sender: &PartnerId) -> ReadOptions {
        let guide = self.partners.get(sender).map(|partner| partner.guide.clone());
        ReadOptions::new(&self.settings.zones, guide.unwrap_or_default())
    }
}

fn settings_source(file: &Path) -> ConfigFile {
    ConfigFile::load(file, Some(Environment::with_prefix("METERPOST").separator("__")))
        .with_homes(keys::home_from_settings)
}

fn profile_files(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        // Editors leave hidden lock and backup files beside the real ones.
        let hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        if !hidden && entry.path().extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml")) {
            files.push(entry.path());
        }
    }
    files.sort();
    Ok(files)
}

struct Profile {
    source: ConfigFile,
    partner: Option<Partner>,
}

impl Profile {
    fn load(file: &Path) -> Self {
        let source = ConfigFile::load(file, None).with_homes(keys::home_from_a_profile);
        let partner = match file.file_stem().unwrap_or_default().to_string_lossy().parse() {
            Ok(id) => source.root().and_then(|root| Partner::read(id, &root)),
            Err(error) => {
                source.report("", false, format!("the file's name {error}"));
                None
            }
        };
        Self { source, partner }
    }

    fn problem(&self, key: &str, message: String) {
        self.source.report(&format!(".{key}"), false, format!("`{key}` {message}"));
    }

    /// The checks that need more than one file. A clash between two profiles is reported on the later one.
    fn check_against(&self, earlier: &[Profile], all: &[Profile], settings: Option<&Settings>) {
        let Some(partner) = &self.partner else { return };
        if let Some(via) = partner.send_via.filter(|via| !partner.reachable(*via)) {
            self.problem("send_via", format!("is {via}, but the profile's [{via}] does not say where to send"));
        }
        for sender in &partner.accept_from {
            if !all.iter().any(|other| other.source.file.file_stem().is_some_and(|stem| stem == sender.as_str())) {
                self.problem("accept_from", format!("names {:?}, which has no profile", sender.as_str()));
            }
        }
        if !partner.accept_from.is_empty() && settings.is_some_and(|settings| settings.isa.id == partner.isa.id) {
            self.problem(
                "isa_id",
                "is also the gateway's own, so hosted files could not be distinguished from ours".into(),
            );
        }
        if let (Some(as2), Some(settings)) = (&partner.as2, settings) {
            as2.conflicts(settings.as2.as_ref()).into_iter().for_each(|(key, message)| self.problem(key, message));
        }
        for (table, is_used) in [("naesb", partner.naesb.is_some()), ("pgp", partner.pgp.is_some())] {
            if is_used && settings.is_some_and(|settings| settings.pgp.is_none()) {
                self.problem(table, "needs a usable `secret_key` in the gateway's [naesb] or [pgp]".into());
            }
        }
        let has_token = |token: &Secret| partner.api_token.as_ref().is_some_and(|own| own.expose() == token.expose());
        let admin = settings.and_then(|settings| settings.admin.as_ref());
        if let Some(user) = admin.zip(partner.api_token.as_ref()).and_then(|(admin, it)| admin.user_with(it.expose())) {
            self.problem(
                "api",
                format!("has the token of the user {}, which is not limited to one partner", user.name),
            );
        }
        if !partner.alerts.to.is_empty() && settings.is_some_and(|settings| settings.alerts.smtp.is_none()) {
            self.problem("alerts.to", "needs a mail server: add [alerts.smtp] to the gateway's config".into());
        }
        // What is taken from it would be sent in our name, whoever put it there.
        let mut folders = all
            .iter()
            .filter_map(|profile| profile.partner.as_ref())
            .flat_map(|it| [&it.folder.inbox, &it.folder.outbox]);
        if partner.outbound.folder.is_some() && folders.any(|folder| *folder == partner.outbound.folder) {
            self.problem("outbound.folder", "is also a partner's inbox or outbox".into());
        }
        for other in earlier.iter().filter_map(|profile| profile.partner.as_ref()) {
            let clash = |key, clashes: bool| {
                if clashes {
                    self.problem(key, format!("clashes with the profile of {}", other.id));
                }
            };
            let (ours, theirs) = (&partner.folder, &other.folder);
            let same_sender = partner.accept_from.iter().any(|sender| other.accept_from.contains(sender));
            clash("api", other.api_token.as_ref().is_some_and(has_token));
            clash("sftp.user", partner.sftp_user() == other.sftp_user());
            clash("isa_id", same_sender && partner.isa.id == other.isa.id);
            clash("as2.id", partner.as2.as_ref().zip(other.as2.as_ref()).is_some_and(|(one, two)| one.id == two.id));
            let naesb = partner.naesb.as_ref().zip(other.naesb.as_ref()).zip(settings);
            clash("naesb.to", naesb.is_some_and(|((one, other), settings)| one.clashes_with(other, &settings.isa)));
            clash(
                "outbound.folder",
                partner.outbound.folder.is_some() && partner.outbound.folder == other.outbound.folder,
            );
            let patterns = partner.outbound.file_name.as_ref().zip(other.outbound.file_name.as_ref());
            if partner.shares_outbox_with(other) && patterns.is_some_and(|(one, two)| one.may_collide_with(two)) {
                let cause = format!("could give the same names as that of {}, in the same folder", other.id);
                self.problem("outbound.file_name", format!("{cause}; add {{id}}, or {{partner}} to both"));
            }
            clash("folder.inbox", ours.inbox.is_some() && (ours.inbox == theirs.inbox || ours.inbox == theirs.outbox));
            clash("folder.outbox", ours.outbox.is_some() && ours.outbox == theirs.inbox);
        }
    }
}
