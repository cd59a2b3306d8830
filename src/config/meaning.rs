//! What a config file means, so that nodes can compare theirs. Layout, comments, order and the spelling of times and
//! sizes make no difference. Of a path or a secret, only its presence counts, and what is each node's own is left out.

use std::collections::BTreeMap;

const OWN_TABLES: [&str; 4] = ["data_dir", "partners_dir", "store", "log"];
const OWN_KEYS: [&str; 2] = ["listen", "public_url"];
const SECRET_WORDS: [&str; 4] = ["password", "passphrase", "secret", "token"];

/// By the key's path, such as `.deliver.0.queue`: its value, or `None` if only its presence counts.
#[derive(Default)]
pub(super) struct Meaning(BTreeMap<String, Option<String>>);

impl Meaning {
    /// A path or a secret is read as text first, and may be read so again.
    pub fn note(&mut self, path: String, value: String) {
        self.0.entry(path).or_insert(Some(value));
    }

    pub fn hide(&mut self, path: String) {
        self.0.insert(path, None);
    }

    /// By key, without the positions in lists of tables.
    pub fn digests(self) -> BTreeMap<String, String> {
        let mut values = BTreeMap::<String, Vec<String>>::new();
        for (path, value) in self.0 {
            // A secret may be given in place or in a file.
            let words = path.trim_end_matches("_file").split('.').skip(1).filter(|word| word.parse::<usize>().is_err());
            let words = Vec::from_iter(words);
            let (Some(table), Some(key)) = (words.first(), words.last()) else { continue };
            if !OWN_TABLES.contains(table) && !OWN_KEYS.contains(key) {
                let is_secret = SECRET_WORDS.iter().any(|word| key.contains(word));
                values.entry(words.join(".")).or_default().extend(value.filter(|_| !is_secret));
            }
        }
        let digest = |(key, mut values): (String, Vec<String>)| {
            values.sort_unstable();
            (key, blake3::hash(values.join("\0").as_bytes()).to_hex()[..8].to_owned())
        };
        values.into_iter().map(digest).collect()
    }
}
