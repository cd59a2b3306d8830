//! Sessions. One is a cookie that is signed with a key made from its user's token, so every node knows it, a restart
//! keeps it, and a new token ends it. The cookie never holds the token.

use axum::http::{HeaderMap, header};
use jiff::{SignedDuration, Timestamp};

use crate::config::Secret;
use crate::config::http::Listener;

const LIFE: SignedDuration = SignedDuration::from_hours(12);

#[derive(Clone)]
pub(super) struct Session {
    /// Random. It is empty for a caller whose token or proxy vouches for each request.
    pub name: String,
    pub expires: Timestamp,
}

/// Signs and checks for one user.
#[derive(Clone)]
pub(super) struct SessionKey {
    key: [u8; 32],
    /// Whether browsers reach the console over TLS, whether ours or a proxy's.
    secure: bool,
}

impl Session {
    pub const WITHOUT_COOKIE: Self = Self { name: String::new(), expires: Timestamp::UNIX_EPOCH };

    pub fn begin(now: Timestamp) -> anyhow::Result<Self> {
        let mut name = [0; 16];
        openssl::rand::rand_bytes(&mut name)?;
        Ok(Self { name: hex::encode(name), expires: Timestamp::from_second(now.as_second() + LIFE.as_secs())? })
    }

    pub fn has_cookie(&self) -> bool {
        !self.name.is_empty()
    }
}

impl SessionKey {
    pub fn of_token(listener: &Listener, token: &Secret) -> Self {
        Self::new(listener, blake3::derive_key("Meterpost console sessions 1", token.expose().as_bytes()))
    }

    /// For a user who has no cookie. It signs forms only.
    pub fn of_name(listener: &Listener, secret: &[u8; 32], name: &str) -> Self {
        Self::new(listener, blake3::keyed_hash(secret, name.as_bytes()).into())
    }

    fn new(listener: &Listener, key: [u8; 32]) -> Self {
        let proxied = listener.public_url.as_ref().is_some_and(|url| url.scheme() == "https");
        Self { key, secure: listener.tls.is_some() || proxied }
    }

    fn sign(&self, purpose: &str, Session { name, expires }: &Session) -> blake3::Hash {
        blake3::keyed_hash(&self.key, format!("{purpose} {} {name}", expires.as_second()).as_bytes())
    }

    /// Hashes compare in constant time.
    fn verify(&self, purpose: &str, session: &Session, signature: &str) -> bool {
        blake3::Hash::from_hex(signature).is_ok_and(|offered| offered == self.sign(purpose, session))
    }

    /// The prefix keeps other hosts of the domain, and plain HTTP, from setting it.
    fn cookie_name(&self) -> &'static str {
        if self.secure { "__Host-meterpost" } else { "meterpost" }
    }

    /// The value of `Set-Cookie`. Without a session it removes the cookie.
    pub fn cookie(&self, session: Option<&Session>) -> String {
        let signed = |it: &Session| format!("{}.{}.{}", it.expires.as_second(), it.name, self.sign("cookie", it));
        let (value, life) = session.map_or((String::new(), 0), |session| (signed(session), LIFE.as_secs()));
        let secure = if self.secure { "; Secure" } else { "" };
        format!("{}={value}; Path=/; Max-Age={life}; HttpOnly; SameSite=Lax{secure}", self.cookie_name())
    }

    pub fn session(&self, headers: &HeaderMap, now: Timestamp) -> Option<Session> {
        let lines = headers.get_all(header::COOKIE).iter().map(|line| line.as_bytes());
        lines.flat_map(|line| line.split(|byte| *byte == b';')).find_map(|cookie| {
            let value = str::from_utf8(cookie).ok()?.trim().strip_prefix(self.cookie_name())?.strip_prefix('=')?;
            let (expires, rest) = value.split_once('.')?;
            let (name, signature) = rest.split_once('.')?;
            let session = Session { name: name.into(), expires: Timestamp::from_second(expires.parse().ok()?).ok()? };
            (self.verify("cookie", &session, signature) && now < session.expires).then_some(session)
        })
    }

    /// What each form of a session carries, and another site cannot know.
    pub fn form_key(&self, session: &Session) -> String {
        self.sign("form", session).to_string()
    }

    pub fn is_form_key(&self, session: &Session, offered: &str) -> bool {
        self.verify("form", session, offered)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cookie_holds_only_unchanged_under_its_key_and_until_it_expires() {
        let (session_key, now) =
            (SessionKey { key: [1; 32], secure: false }, Timestamp::from_second(1_800_000_000).unwrap());
        let cookie = session_key.cookie(Some(&Session::begin(now).unwrap()));
        let holds = |session_key: &SessionKey, cookie: &str, at| {
            let headers = HeaderMap::from_iter([(header::COOKIE, format!("other=1; {cookie}").parse().unwrap())]);
            session_key.session(&headers, at).is_some()
        };
        assert!(holds(&session_key, &cookie, now + LIFE / 2));
        assert!(!holds(&session_key, &cookie, now + LIFE));
        assert!(!holds(&session_key, &cookie.replace("=18", "=19"), now));
        assert!(!holds(&SessionKey { key: [2; 32], secure: false }, &cookie, now));
    }
}
