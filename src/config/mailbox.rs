//! The folders that a partner sees when it logs in to our SFTP server: those of the gateway before this one, if need be.

use super::Section;

/// Each path is a list of names from the root, and never empty.
pub struct Mailbox {
    /// They are all one inbox, and so is the root.
    pub inboxes: Vec<Vec<String>>,
    pub outbox: Vec<String>,
}

impl Default for Mailbox {
    fn default() -> Self {
        Self { inboxes: vec![vec!["inbox".into()]], outbox: vec!["outbox".into()] }
    }
}

impl Mailbox {
    pub(super) fn read(section: &Section) -> Self {
        let usual = Self::default();
        let inboxes = section.get::<Vec<String>>("inbox").and_then(|paths| {
            let paths = paths.iter().map(|path| names(path)).collect::<Result<Vec<_>, _>>();
            paths.map_err(|error| section.problem("inbox", error)).ok()
        });
        let outbox = section.parsed("outbox", names).unwrap_or(usual.outbox);
        let inboxes = inboxes.unwrap_or(usual.inboxes);
        if inboxes.iter().any(|inbox| inbox.starts_with(&outbox)) {
            section.problem("outbox", "is also an `inbox`, or holds one");
        }
        Self { inboxes, outbox }
    }

    /// The names of the folders in a folder.
    pub fn folders_in(&self, folder: &[&str]) -> Vec<&str> {
        let within = |path: &&Vec<String>| path.len() > folder.len() && path[..folder.len()] == *folder;
        let paths = self.inboxes.iter().chain([&self.outbox]).filter(within);
        let mut names: Vec<&str> = paths.map(|path| path[folder.len()].as_str()).collect();
        names.sort_unstable();
        names.dedup();
        names
    }
}

fn names(path: &str) -> Result<Vec<String>, &'static str> {
    let names: Vec<String> = path.split('/').filter(|name| !name.is_empty()).map(str::to_owned).collect();
    let is_plain = |name: &String| !matches!(name.as_str(), "." | "..") && !name.contains(char::is_control);
    match !names.is_empty() && names.iter().all(is_plain) {
        true => Ok(names),
        false => Err(r#"must be a folder below the root, such as "/edi/inbound""#),
    }
}
