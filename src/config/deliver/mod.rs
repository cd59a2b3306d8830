//! A profile's `[[deliver]]` tables: where the documents of its queues go by themselves, and in what form.

mod database;
mod form;
mod names;
mod sets;

use std::path::PathBuf;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use common::Choice;
use store::{PULL, Queue, SetChoice, Via};

use super::http::Endpoint;
use super::mount::RequiredMount;
use super::{Secret, Section};

pub use self::database::DatabaseTarget;
pub(crate) use self::form::DocumentFormat;
pub use self::names::{NameParts, NamePattern};

pub(crate) struct Target {
    /// Its progress is kept under this name.
    pub name: String,
    pub queues: Vec<Queue>,
    pub sets: SetChoice,
    pub form: DocumentFormat,
    pub destination: Destination,
    /// How many documents may be in progress at once.
    pub concurrency: usize,
}

pub enum Destination {
    Folder {
        folder: PathBuf,
        names: NamePattern,
        mount: RequiredMount,
    },
    Webhook(Webhook),
    /// The supplier's own, whose tables are kept current.
    Database(Box<DatabaseTarget>),
    /// The hosted partner itself, through the outbox.
    Partner(Via),
    /// Keeps each document until it is acked, whatever the other targets do.
    Pull,
}

pub struct Webhook {
    pub endpoint: Endpoint,
    /// Each signs every request. There are two while one replaces the other.
    pub keys: Vec<Vec<u8>>,
}

/// Reads the tables, and checks them against each other. `check` compares one with the rest of its profile.
pub(super) fn read(root: &Section, check: impl Fn(&Target, &Section)) -> Vec<Target> {
    let mut targets: Vec<Target> = Vec::new();
    for section in root.sections("deliver") {
        let Some(mut target) = Target::read(&section) else { continue };
        // `sets` is no part of a name, so that a target keeps its own. It only tells apart what is otherwise the same.
        let is_twin = |other: &Target| other.name == target.name && !sets::overlap(&other.sets, &target.sets);
        if !section.has("name") && targets.iter().any(is_twin) {
            target.name = format!("{}-{}", target.name, target.sets.iter().flatten().next().map_or("", String::as_str));
        }
        check(&target, &section);
        for other in targets.iter().filter(|other| other.queues.iter().any(|queue| target.queues.contains(queue))) {
            if other.name == target.name {
                section.problem(
                    "queue",
                    "has this target already: an earlier [[deliver]] is the same, or has this `name`",
                );
            } else if target.files().is_some()
                && target.files() == other.files()
                && sets::overlap(&other.sets, &target.sets)
            {
                section.problem(
                    "folder",
                    "would get the same file names as an earlier [[deliver]]; give one of them a `file_name`",
                );
            }
        }
        targets.push(target);
    }
    targets
}

impl Target {
    fn read(section: &Section) -> Option<Self> {
        let queues = section.require::<Vec<String>>("queue").and_then(|names| {
            let queues = names.iter().map(|name| Queue::named(name)).collect::<Result<Vec<_>, _>>();
            queues.map_err(|error| section.problem("queue", error)).ok()
        });
        let sets = sets::read(section, queues.as_deref().unwrap_or_default());
        let table = section.one_of("table");
        let form = section.parsed("format", str::parse);
        let fill = section.get("fill").unwrap_or(false);
        let name = section.parsed("name", |name| {
            let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
            let fits = plain && (1..=40).contains(&name.len()) && name != PULL;
            fits.then(|| name.to_owned()).ok_or("must be up to 40 letters, digits, `-` and `_`, and not \"pull\"")
        });
        let concurrency = section.get("concurrency");
        if concurrency.is_some_and(|count| !(1..=64).contains(&count)) {
            section.problem("concurrency", "must be from 1 to 64");
        }
        let (key, destination) = Destination::read(section)?;
        let usual = if let Destination::Partner(_) = destination { DocumentFormat::X12 } else { DocumentFormat::JSON };
        let form = form.unwrap_or(usual).with(table, fill).map_err(|error| section.problem("fill", error)).ok()?;
        let name = match &destination {
            Destination::Pull => PULL.into(),
            Destination::Database(target) => {
                name.unwrap_or_else(|| format!("{key}-{}", &blake3::hash(target.identity().as_bytes()).to_hex()[..6]))
            }
            // Made of what is written, so that neither the order of the tables nor moving the site changes it.
            _ => name.unwrap_or_else(|| {
                let words =
                    [key, "format", "table", "file_name"].map(|key| section.get::<String>(key).unwrap_or_default());
                format!("{key}-{}", &blake3::hash(words.join("\n").as_bytes()).to_hex()[..6])
            }),
        };
        // Files that are written together share the file system's syncs. Anywhere else, order matters more.
        let concurrency = concurrency.unwrap_or(match destination {
            Destination::Folder { .. } => 16,
            // They share one transaction.
            Destination::Database(_) => 1000,
            _ => 1,
        });
        let mut queues = queues?;
        let is_usage = |queue: &Queue| matches!(queue, Queue::Hu | Queue::Hiu | Queue::Mu);
        if matches!(destination, Destination::Database(_)) && !queues.iter().all(is_usage) {
            section.problem("queue", "can only be hu, hiu and mu with `database`, whose tables hold usage that counts");
        } else if matches!(destination, Destination::Database(_)) && !queues.contains(&Queue::Mu) {
            section
                .warn("queue", "lacks mu, so a cancellation reaches the tables only with the account's next history");
        }
        queues.sort();
        queues.dedup();
        Some(Self { name, queues, sets, form, destination, concurrency })
    }

    fn files(&self) -> Option<(&PathBuf, NamePattern)> {
        let Destination::Folder { folder, names, .. } = &self.destination else { return None };
        Some((folder, names.with_extension(self.form.extension())))
    }
}

impl Destination {
    /// With the key that names it.
    fn read(section: &Section) -> Option<(&'static str, Self)> {
        const KEYS: [&str; 5] = ["folder", "webhook", "database", "via", PULL];
        let names = section.parsed("file_name", str::parse);
        let folder = section.folder("folder");
        let mount = RequiredMount::read(section, "folder");
        let keys = section.secret("secret").map(|secret| signing_keys(&secret, section));
        let (has_database, database) = (DatabaseTarget::is_named_in(section), DatabaseTarget::read(section));
        // The two have keys in common, such as `password`.
        let webhook = if has_database { None } else { Endpoint::read(section, "webhook") };
        if webhook.is_some() && keys.is_none() {
            section.warn("webhook", "has no `secret`, so its requests are not signed");
        }
        for (key, beside) in [("file_name", "folder"), ("secret", "webhook"), ("secret_file", "webhook")] {
            if section.has(key) && !section.has(beside) {
                section.problem(key, format!("has no effect without `{beside}`"));
            }
        }
        let pull = section.get::<bool>(PULL);
        if pull == Some(false) {
            section.problem(PULL, "can only be true; leave the table out instead");
        }
        let destinations = [
            folder.map(|folder| Self::Folder { folder, names: names.unwrap_or_default(), mount }),
            webhook.map(|endpoint| Self::Webhook(Webhook { endpoint, keys: keys.unwrap_or_default() })),
            database.map(|target| Self::Database(Box::new(target))),
            section.choice("via").map(Self::Partner),
            pull.map(|_| Self::Pull),
        ];
        if KEYS.iter().filter(|key| if **key == "database" { has_database } else { section.has(key) }).count() != 1 {
            section.problem(
                "queue",
                "needs exactly one of `folder`, `webhook`, `database`, `via` and `pull` in its table",
            );
        }
        KEYS.into_iter().zip(destinations).find_map(|(key, destination)| Some((key, destination?)))
    }
}

fn signing_keys(secret: &Secret, section: &Section) -> Vec<Vec<u8>> {
    let key = |text: &str| {
        BASE64_STANDARD.decode(text.strip_prefix("whsec_").unwrap_or(text)).ok().filter(|key| key.len() >= 24)
    };
    let keys: Option<Vec<_>> = secret.expose().split_whitespace().map(key).collect();
    keys.filter(|keys| !keys.is_empty()).unwrap_or_else(|| {
        let name = if section.has("secret") { "secret" } else { "secret_file" };
        section.problem(name, "must be `whsec_` and 24 or more bytes in base64, as from `openssl rand -base64 32`");
        Vec::new()
    })
}
