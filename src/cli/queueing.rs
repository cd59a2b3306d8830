//! What `send` and `request` share: opening the input, posting it for a partner, and reporting what was queued.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use anyhow::Context;
use common::Choice;
use reqwest::blocking::RequestBuilder;
use reqwest::{Method, StatusCode};
use store::PartnerId;

use super::control::{self, Control};
use super::site::Common;
use super::{Exit, messages, print};
use crate::admin::api::outbound::queueing::QueuedView;
use crate::gateway::{Preview, PreviewSet};

#[derive(clap::Args)]
pub(super) struct Queueing {
    /// The receiving partner's id: its profile's file name without .toml
    partner: PartnerId,
    /// Make the command safe to repeat: with the same key and input, nothing is sent twice
    #[arg(long, value_name = "KEY")]
    idempotency_key: Option<String>,
    #[command(flatten)]
    common: Common,
}

/// With the name by which messages call it.
pub(super) fn open(path: &Path) -> anyhow::Result<(String, Box<dyn Read + Send>)> {
    if path == Path::new("-") {
        return Ok(("<stdin>".into(), Box::new(io::stdin())));
    }
    let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
    anyhow::ensure!(!file.metadata()?.is_dir(), "{} is a folder", path.display());
    Ok((path.file_name().unwrap_or_default().to_string_lossy().into_owned(), Box::new(file)))
}

impl Queueing {
    /// Posts to one of the partner's routes, and reports what was queued. `noun` is what one set is called.
    pub fn post(
        &self,
        route: &str,
        name: &str,
        noun: &str,
        fill: impl FnOnce(RequestBuilder) -> RequestBuilder,
    ) -> anyhow::Result<Exit> {
        let control = Control::connect(self.common.site.load()?)?;
        let mut request = control.request(Method::POST, &format!("partners/{}/{route}", self.partner));
        if let Some(key) = &self.idempotency_key {
            request = request.header("Idempotency-Key", key);
        }
        let response = fill(request)
            .query(&[("name", name)])
            .send()
            .context("the daemon did not answer, so check `meterpost messages` to see whether this was queued")?;
        let is_refusal = matches!(response.status(), StatusCode::UNPROCESSABLE_ENTITY | StatusCode::PAYLOAD_TOO_LARGE);
        let queued: QueuedView = match control::checked(response) {
            Err(problems) if is_refusal => {
                problems.to_string().lines().for_each(|line| eprintln!("error: {name}: {}", print::plain(line)));
                eprintln!("Nothing was queued.");
                return Ok(Exit::Rejected);
            }
            Ok(response) if response.status() == StatusCode::OK => return self.show(&response.json()?, name),
            response => response?.json()?,
        };
        queued.warnings.iter().for_each(|warning| eprintln!("warning: {name}: {}", print::plain(warning)));
        let (sets, interchanges) = (print::count(queued.sets, noun), print::count(queued.interchanges, "interchange"));
        match queued.repeat {
            true => eprintln!("This key queued {sets} for {} before. Nothing more was queued.", queued.partner),
            false => eprintln!("Queued {sets} for {}, in {interchanges}.", queued.partner),
        }
        if queued.waiting > 0 {
            eprintln!("{} of them will be enveloped later; `meterpost status` shows why.", queued.waiting);
        }
        if !control.daemon_runs() && !queued.repeat {
            eprintln!("The daemon is not running. They will be sent when it starts.");
        }
        let mut out = io::stdout().lock();
        match self.common.json {
            true => writeln!(out, "{}", serde_json::to_string(&queued)?)?,
            false => messages::table(&mut out, &queued.messages)?,
        }
        Ok(Exit::Done)
    }

    /// Reports a dry run.
    fn show(&self, preview: &Preview, name: &str) -> anyhow::Result<Exit> {
        preview.warnings.iter().for_each(|warning| eprintln!("warning: {name}: {}", print::plain(warning)));
        let row = |set: &PreviewSet| {
            let shown = |value: Option<String>| value.unwrap_or_default();
            [
                set.holds.map_or_else(|| set.kind.clone(), |holds| format!("{} {}", set.kind, holds.name())),
                shown(set.account.clone()),
                shown(set.commodity.clone()),
                shown(set.start.map(|day| day.to_string())),
                shown(set.end.map(|day| day.to_string())),
                shown(set.commodity.as_ref().map(|_| set.readings.to_string())),
                shown(set.total_use.as_ref().zip(set.unit.as_ref()).map(|(total, unit)| format!("{total} {unit}"))),
                Vec::from_iter(set.requests.iter().map(ToString::to_string)).join(" "),
            ]
        };
        let (mut out, header) =
            (io::stdout().lock(), ["SET", "ACCOUNT", "COMMODITY", "START", "END", "READINGS", "USE", "REQUESTS"]);
        match self.common.json {
            true => writeln!(out, "{}", serde_json::to_string(preview)?)?,
            false => print::table(&mut out, header, preview.listed.iter().map(row))?,
        }
        let (sets, partner) = (print::count(preview.sets, "set"), &preview.partner);
        let interchanges =
            print::count(preview.interchanges, if preview.test { "test interchange" } else { "interchange" });
        match preview.repeat {
            true => eprintln!("Dry run: this key queued {sets} for {partner} before, so nothing would be queued."),
            false => {
                eprintln!("Dry run: this would queue {sets} for {partner}, in {interchanges}. Nothing was queued.")
            }
        }
        Ok(Exit::Done)
    }
}
