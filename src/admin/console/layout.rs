//! The layout that all pages share.

use std::sync::LazyLock;

use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use common::Choice;
use maud::{DOCTYPE, Markup, html};

use super::visit::Visit;
use super::widgets::{empty, prose, text, unbroken, words};
use super::{ICON, STYLE, actions};
use crate::admin::api::http::Caller;
use crate::config::Site;

/// Each section's name, the paths that belong to it with its own first, and the strokes of its icon.
const SECTIONS: [(&str, &[&str], &str); 10] = [
    ("Overview", &[""], "M3 3h6v8H3zM13 3h6v4h-6zM13 11h6v8h-6zM3 15h6v4H3z"),
    ("Files", &["search", "files", "documents"], "M5 2.5h8l4.5 4.5v12.5H5zM12.5 2.5v5h5M8 12h6M8 15.5h6"),
    ("Accounts", &["accounts"], "M3 19h16M6 15.5v-5M11 15.5v-12M16 15.5v-8"),
    ("Lists", &["lists"], "M8 5h11M8 11h11M8 17h11M3.5 5h.5M3.5 11h.5M3.5 17h.5"),
    ("Requests", &["requests"], "M3 7h15M14 3l4 4-4 4M19 15H4M8 11l-4 4 4 4"),
    ("Sent", &["messages"], "M19 3L3 9.5l6.5 3 3 6.5zM19 3l-9.5 9.5"),
    ("Upload", &["upload"], "M11 14V3M7 7l4-4 4 4M3 14v5h16v-5"),
    ("Queues", &["queues"], "M11 3l8 4-8 4-8-4zM3 11l8 4 8-4M3 15l8 4 8-4"),
    (
        "Partners",
        &["partners"],
        "M8 4a3 3 0 100 6 3 3 0 000-6zM2.5 18a5.5 5.5 0 0111 0M14.5 4.5a3 3 0 010 5M16 13.2a5.5 5.5 0 013.5 4.8",
    ),
    ("Audit log", &["audit"], "M11 3a8 8 0 100 16 8 8 0 000-16zM11 6.5V11l3 2"),
];

static ASSETS: LazyLock<u32> = LazyLock::new(|| crc32fast::hash([STYLE, ICON].concat().as_bytes()));

pub(super) struct Page {
    pub status: StatusCode,
    pub title: String,
    /// Under the title.
    pub summary: Markup,
    /// Beside the title.
    pub actions: Markup,
    pub body: Markup,
    /// The seconds after which the browser asks for it again.
    pub refresh: Option<u32>,
}

impl Page {
    pub fn new(title: impl Into<String>, summary: Markup, body: Markup) -> Self {
        Self { status: StatusCode::OK, title: title.into(), summary, actions: html! {}, body, refresh: None }
    }

    pub fn of_problem(status: StatusCode, detail: &str) -> Self {
        let title = if status == StatusCode::NOT_FOUND { "Not found" } else { "That did not work" };
        let advice = html! { (prose(detail)) br; a href="/" { "Go to the overview" } };
        let body = html! { section.card { (empty(status.canonical_reason().unwrap_or(title), advice)) } };
        Self { status, ..Self::new(title, html! {}, body) }
    }

    pub fn serve(self, visit: &Visit) -> Response {
        let here = visit.path.split('/').nth(1).unwrap_or_default();
        let done = visit.fields.choice("done").ok().flatten().and_then(actions::confirmation);
        let body = html! {
            a.skip href="#main" { "Skip to the content" }
            div.shell {
                header.side {
                    a.brand href="/" { (brand(&visit.site)) }
                    @if visit.can_open("/search") {
                        form.find role="search" action="/search" {
                            input type="search" name="q" accesskey="/" placeholder="Account, name, file"
                                aria-label="Search by account, customer, file name or control number";
                        }
                    }
                    nav aria-label="Sections" {
                        @for (name, paths, icon) in SECTIONS.into_iter().filter(|it| visit.can_open(&format!("/{}", it.1[0]))) {
                            a href={ "/" (paths[0]) } aria-current=[paths.contains(&here).then_some("page")] {
                                svg viewBox="0 0 22 22" aria-hidden="true" { path d=(icon) {} }
                                (name)
                            }
                        }
                    }
                    div.leave {
                        @if let Caller::User { name, role } = &visit.caller { span { (name) small { (words(role.name())) } } }
                        @if visit.session.has_cookie() { (visit.form("/sign-out", html! { button { "Sign out" } })) }
                    }
                }
                main #main tabindex="-1" {
                    @if let Some(done) = done { p.notice.good role="status" { (done) } }
                    div.heading {
                        div { h1 { (heading(&self.title)) } p { (self.summary) } }
                        div.actions { (self.actions) }
                    }
                    (self.body)
                    footer {
                        "Meterpost " (env!("CARGO_PKG_VERSION"))
                        @if let Some(zone) = visit.zone().iana_name() { " · Times are in " (zone) }
                    }
                }
            }
        };
        let refresh = self.refresh.map(|seconds| [("refresh", format!("{seconds}; url={}", visit.with(&[])))]);
        (self.status, refresh, document(&self.title, body)).into_response()
    }
}

pub(super) fn sign_in(site: &Site, next: &str, error: Option<&str>) -> Html<String> {
    let body = html! {
        main.login {
            div.brand { (brand(site)) }
            form.card method="post" action="/sign-in" {
                h1 { "Sign in" }
                @if let Some(error) = error { p.notice.bad role="alert" { (error) } }
                input type="hidden" name="next" value=(next);
                // Password managers file a password under a name.
                input autocomplete="username" value="admin" hidden;
                label { "Token" input type="password" name="token" autocomplete="current-password" required autofocus; }
                button.primary { "Sign in" }
                p.quiet { (prose("An operator can give you a token. On a new site, the first one is in `config/admin.token`.")) }
            }
        }
    };
    document("Sign in", body)
}

/// An account number stays on one line, if a phone has room for it.
fn heading(title: &str) -> Markup {
    let is_number = |word: &str| word.len() <= 25 && word.contains(|c: char| c.is_ascii_digit());
    html! { @for word in title.split_inclusive(' ') { @if is_number(word) { (unbroken(text(word.trim_end()))) " " } @else { (word) } } }
}

fn brand(site: &Site) -> Markup {
    html! {
        img src={ "/assets/icon.svg?" (*ASSETS) } alt="" width="32" height="32";
        span { strong { "Meterpost" } small { (site.settings.name) } }
    }
}

fn document(title: &str, body: Markup) -> Html<String> {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Meterpost" }
                link rel="icon" href={ "/assets/icon.svg?" (*ASSETS) };
                link rel="stylesheet" href={ "/assets/console.css?" (*ASSETS) };
            }
            body { (body) }
        }
    };
    Html(page.into_string())
}
