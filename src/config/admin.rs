//! `[admin]`: the listener for the API and the console.

use super::http::Listener;
use super::{Secret, Section};

pub struct Admin {
    pub listener: Listener,
    pub token: Secret,
}

impl Admin {
    pub(super) fn read(section: &Section) -> Option<Self> {
        let listener = Listener::read(section);
        if !section.has("token") {
            section.needs(&["token_file"]);
        }
        let token = token(section);
        Some(Self { listener: listener?, token: token? })
    }
}

/// A bearer token, from `token` or `token_file`.
pub(super) fn token(section: &Section) -> Option<Secret> {
    const SHORTEST: usize = 16;
    let token = Secret(section.secret("token")?.expose().trim().to_owned());
    if token.expose().len() < SHORTEST || !token.expose().bytes().all(|byte| byte.is_ascii_graphic()) {
        let key = if section.has("token") { "token" } else { "token_file" };
        section.problem(key, format!("must be {SHORTEST} or more ASCII characters, without spaces"));
    }
    Some(token)
}
