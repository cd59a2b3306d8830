//! A file from the browser: validated, or sent after its dry run.
//!
//! The dry run's page carries the file's bytes in its form. So the confirmation sends exactly what was shown, on any
//! node, and nothing is stored for a file that is never confirmed.

use axum::Extension;
use axum::body::Bytes;
use axum::response::Response;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use common::Choice;
use maud::{Markup, html};
use store::PartnerId;
use store::audit::Action;
use usage::Severity;

use crate::admin::api::http::Problem;
use crate::admin::api::inbound::validate::{PlacedFinding, Validation};
use crate::admin::api::outbound::queueing::QueuedView;
use crate::admin::console::actions;
use crate::admin::console::layout::Page;
use crate::admin::console::multipart::{LARGEST_UPLOAD, too_large};
use crate::admin::console::visit::{Visit, address_of};
use crate::admin::console::widgets::{
    card, count, day, grouped, link, maybe, problems, size, table, text, unbroken, with_note, words,
};
use crate::gateway::{Preview, PreviewSet};

const SETS_SHOWN: usize = 200;
/// A value and its label.
type Labeled = (&'static str, &'static str);
/// How a table is written, where its cells leave a doubt.
const NOTATION: [(&str, &str, [Labeled; 2]); 3] = [
    ("date_order", "Dates", [("mdy", "Month first"), ("dmy", "Day first")]),
    ("decimal_mark", "Decimal mark", [("point", "Point"), ("comma", "Comma")]),
    ("extra_hour", "HE25 holds", [("last", "The last hour"), ("repeated", "The repeated hour")]),
];

pub fn show(visit: &Visit) -> Result<Page, Problem> {
    let partners = html! { @for it in visit.site.partners.values() { option value=(it.id) { (it.name) } } };
    let validate = html! {
        div.fields {
            label.half { "X12 file" input type="file" name="file" required; }
            label { "With the guide of" select name="partner" { option value="" { "No partner" } (partners) } }
            button.primary { "Validate" }
        }
    };
    let send = html! {
        div.fields {
            label.half { "X12, JSON, CSV or Excel file" input type="file" name="file" required; }
            label.half { "Accounts table, if it needs one" input type="file" name="accounts"; }
            label { "To" select name="partner" required { option value="" { "Choose" } (partners) } }
            @for (name, label, options) in NOTATION {
                label { (label) select name=(name) { option value="" { "Detect" } @for (value, shown) in options { option value=(value) { (shown) } } } }
            }
            button.primary { "Show the dry run" }
        }
    };
    let body = html! {
        (card("Validate a file", text("Nothing is kept or sent"), visit.upload_form("/upload/validate", validate)))
        @if visit.can_post("/upload/dry-run") {
            (card("Send a file", text("Nothing is sent until you confirm"), visit.upload_form("/upload/dry-run", send)))
        }
    };
    Ok(Page::new("Upload", text(format!("Files of up to {} MiB", LARGEST_UPLOAD >> 20)), body))
}

struct Upload {
    name: String,
    file: Bytes,
    accounts: Option<Bytes>,
}

impl Upload {
    fn chosen(visit: &Visit) -> Result<Self, Problem> {
        let part = visit.fields.part("file").ok_or_else(|| Problem::bad_request("choose a file"))?;
        let accounts = visit.fields.part("accounts").map(|it| it.bytes.clone());
        if part.bytes.len() + accounts.as_ref().map_or(0, Bytes::len) > LARGEST_UPLOAD {
            return Err(too_large());
        }
        Ok(Self { name: part.file_name.clone().unwrap_or("upload".into()), file: part.bytes.clone(), accounts })
    }

    fn as_fields(&self) -> Markup {
        html! {
            input type="hidden" name="name" value=(self.name);
            input type="hidden" name="shown_file" value=(STANDARD.encode(&self.file));
            @if let Some(accounts) = &self.accounts { input type="hidden" name="shown_accounts" value=(STANDARD.encode(accounts)); }
        }
    }

    /// Undoes `as_fields`.
    fn confirmed(visit: &Visit) -> Result<Self, Problem> {
        let lost = || Problem::bad_request("the form has lost its file; upload it again");
        let decoded = |name: &str| {
            visit
                .fields
                .part(name)
                .map(|it| STANDARD.decode(&it.bytes).map(Bytes::from).map_err(|_| lost()))
                .transpose()
        };
        let name = visit.fields.text("name").unwrap_or("upload").to_owned();
        Ok(Self { name, file: decoded("shown_file")?.ok_or_else(lost)?, accounts: decoded("shown_accounts")? })
    }

    async fn post(&self, visit: &Visit, partner: &PartnerId, dry_run: &str) -> Result<Response, Problem> {
        let notation = visit.fields.chosen(NOTATION.map(|(name, ..)| name));
        let query = notation.into_iter().chain([("name", self.name.as_str()), ("dry_run", dry_run)]);
        let route = address_of(&format!("partners/{partner}/messages"), query);
        let Some(accounts) = &self.accounts else { return actions::post(visit, &route, None, self.file.clone()).await };
        // Neither file can hold their hash, and a second submit makes the same body.
        let boundary = blake3::Hasher::new().update(&self.file).update(accounts).finalize().to_string();
        let head = |name: &str| format!("\r\n--{boundary}\r\nContent-Disposition: form-data; name={name}\r\n\r\n");
        let (first, second, end) = (head("file"), head("accounts"), format!("\r\n--{boundary}--\r\n"));
        let body = [first.as_bytes(), &self.file[..], second.as_bytes(), &accounts[..], end.as_bytes()].concat();
        actions::post(visit, &route, Some(format!("multipart/form-data; boundary={boundary}")), body.into()).await
    }
}

fn partner(visit: &Visit) -> Result<PartnerId, Problem> {
    visit.fields.get("partner")?.ok_or_else(|| Problem::bad_request("choose a partner"))
}

fn another() -> Markup {
    html! { a.button href="/upload" { "Upload another file" } }
}

pub async fn validate(Extension(visit): Extension<Visit>) -> Result<Response, Problem> {
    let (upload, route) = (Upload::chosen(&visit)?, address_of("validate", visit.fields.chosen(["partner"])));
    let Validation { sets, errors, warnings, findings } =
        actions::answer(actions::post(&visit, &route, None, upload.file).await?).await?;
    let unlisted = errors + warnings - findings.len() as u64;
    let body = html! {
        @match (errors, warnings) {
            (0, 0) => { p.notice.good role="status" { "The file has no findings." } }
            (0, _) => { p.notice.warn role="status" { "The file has warnings, and none of them would reject it." } }
            _ => { p.notice.bad role="alert" { "The gateway would reject what has an error." } }
        }
        @if !findings.is_empty() {
            (card("Findings", html! {}, html! {
                ol.x12 { @for it in &findings { (finding(it)) } }
                @if unlisted > 0 { p.more { "And " (count(unlisted, "more finding")) "." } }
            }))
        }
    };
    let summary = text([count(sets, "set"), count(errors, "error"), count(warnings, "warning")].join(" · "));
    Ok(Page { actions: another(), ..Page::new(upload.name, summary, body) }.serve(&visit))
}

fn finding(it: &PlacedFinding) -> Markup {
    let is_error = it.severity == Severity::Error;
    html! {
        li class=(if is_error { "bad" } else { "warn" }) {
            span.position { (it.line) }
            code { @if let [before, meant, after] = &it.excerpt[..] { (before) mark { (meant) } (after) } }
            span.meaning {
                @if is_error { "Error" } @else { "Warning" } " at line " (it.line) ", column " (it.column)
                @if let (Some(set), Some(segment)) = (&it.set, it.segment) { " · segment " (segment) " of set " (set) }
            }
            p { (it.message) @if let Some(rule) = &it.rule { small { (rule) } } }
        }
    }
}

pub async fn dry_run(Extension(visit): Extension<Visit>) -> Result<Response, Problem> {
    let (upload, partner) = (Upload::chosen(&visit)?, partner(&visit)?);
    let summary = html! { "Dry run for " (visit.partner(&partner)) " · " (size(upload.file.len() as u64)) };
    let page = |body: Markup| Page { actions: another(), ..Page::new(&upload.name, summary.clone(), body) };
    let preview: Preview = match actions::answer(upload.post(&visit, &partner, "true").await?).await {
        Err(refusal) if refusal.status().is_client_error() => {
            let page = page(problems("This file cannot be sent", refusal.detail()));
            return Ok(Page { status: refusal.status(), ..page }.serve(&visit));
        }
        answer => answer?,
    };
    let confirmation = html! {
        @for (name, value) in visit.fields.chosen(NOTATION.map(|(name, ..)| name)) { input type="hidden" name=(name) value=(value); }
        input type="hidden" name="partner" value=(partner);
        (upload.as_fields())
        button.primary { "Send it" }
    };
    let interchanges = count(preview.interchanges, if preview.test { "test interchange" } else { "interchange" });
    let columns = ["Set", "Account", "Period", "#Readings", "#Use", "Fulfills"];
    let shown = if preview.sets > SETS_SHOWN as u64 { format!("The first {SETS_SHOWN}") } else { String::new() };
    let body = html! {
        div.notice.info.split {
            p { "Nothing has been sent. This would send " (count(preview.sets, "set")) " to " (visit.partner(&partner)) ", in " (interchanges) "." }
            (visit.upload_form("/upload/send", confirmation))
        }
        @if !preview.warnings.is_empty() { (problems(&count(preview.warnings.len(), "warning"), &preview.warnings.join("\n"))) }
        (card("Sets", text(shown), table(columns, preview.listed.iter().take(SETS_SHOWN).map(set_row), html! {})))
    };
    Ok(page(body).serve(&visit))
}

fn set_row(set: &PreviewSet) -> [Markup; 6] {
    let total = set.total_use.as_ref().zip(set.unit.as_ref());
    [
        with_note(text(&set.kind), set.holds.map(|holds| words(holds.name()))),
        with_note(maybe(set.account.as_ref().map(text).map(unbroken)), set.commodity.as_deref().map(words)),
        maybe(set.start.zip(set.end).map(|(start, end)| text(format!("{} – {}", day(start), day(end))))),
        text(grouped(set.readings)),
        maybe(total.map(|(total, unit)| text(format!("{} {unit}", grouped(total))))),
        maybe(
            (!set.requests.is_empty())
                .then(|| html! { @for id in &set.requests { (link(format!("/requests/{id}"), "A request")) " " } }),
        ),
    ]
}

pub async fn send(Extension(visit): Extension<Visit>) -> Result<Response, Problem> {
    let response = Upload::confirmed(&visit)?.post(&visit, &partner(&visit)?, "").await?;
    let queued: QueuedView = actions::answer(response).await?;
    let page = match &queued.messages[..] {
        [only] => format!("/messages/{}", only.id),
        _ => "/messages".to_owned(),
    };
    Ok(actions::done(&visit, Action::Send, &page))
}
