//! AS2's settings: who we are (in `[identity]`), our listener (`[as2]`), and the `[as2]` of a partner's profile.

mod profile;

pub use self::profile::Profile;

use protocols::as2::Limits;
use protocols::keys::KeyPair;

use super::Section;
use super::certificate_files::read_key_pair;
use super::http::Listener;

pub struct As2 {
    pub id: String,
    /// Never empty. The first signs, unless a profile picks another; any of them decrypts.
    pub keys: Vec<KeyPair>,
    /// Without one, we only send.
    pub listener: Option<Listener>,
    pub limits: Limits,
}

impl As2 {
    /// `None` if it is broken, and `Some(None)` for a gateway that does not use AS2.
    pub(super) fn read(root: &Section, identity: &Section, limits: &x12::Limits) -> Option<Option<Self>> {
        let section = root.section("as2");
        let mut limits = Limits::within(limits.file_size, limits.nesting);
        let listener = section.as_ref().and_then(|section| {
            limits.expansion = section.get("max_expansion").unwrap_or(limits.expansion);
            limits.attachments = section.get("max_attachments").unwrap_or(limits.attachments);
            Listener::read(section)
        });
        let given = ["as2_id", "certificate", "private_key", "other_keys"].map(|key| identity.has(key));
        if section.is_none() && !given.contains(&true) {
            return Some(None);
        }
        identity.needs(&["as2_id"]);
        let id = identity.parsed("as2_id", as2_id);
        let first = read_key_pair(identity);
        let others: Vec<_> = identity.sections("other_keys").iter().filter_map(read_key_pair).collect();
        Some(Some(Self { id: id?, keys: [first?].into_iter().chain(others).collect(), listener, limits }))
    }
}

/// RFC 4130, 6.2.
fn as2_id(text: &str) -> Result<String, &'static str> {
    let printable = text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    (printable && (1..=128).contains(&text.len()))
        .then(|| text.to_owned())
        .ok_or("must be 1 to 128 printable ASCII characters")
}
