//! A profile's `[folder]`: where the partner's files are picked up, and where ours are left.

use std::path::PathBuf;

use wildmatch::WildMatch;

use super::Section;
use super::mount::RequiredMount;

#[derive(Default)]
pub struct Folder {
    pub inbox: Option<PathBuf>,
    pub outbox: Option<PathBuf>,
    pub mount: RequiredMount,
    ignore: Vec<WildMatch>,
}

impl Folder {
    pub(super) fn read(section: &Section) -> Self {
        let patterns: Vec<String> = section.get("ignore").unwrap_or_default();
        if patterns.iter().any(|pattern| pattern.contains('/')) {
            section.problem("ignore", r#"must hold file names without a folder, such as "*.inprogress""#);
        }
        let ignore = patterns.iter().map(|pattern| WildMatch::new_case_insensitive(pattern)).collect();
        let mount = RequiredMount::read(section, "outbox");
        let folder = Self { inbox: section.folder("inbox"), outbox: section.folder("outbox"), mount, ignore };
        if folder.inbox.is_some() && folder.inbox == folder.outbox {
            section.problem("outbox", "is also the inbox, so the gateway would pick up its own files");
        }
        folder
    }

    pub fn ignores(&self, name: &str) -> bool {
        self.ignore.iter().any(|pattern| pattern.matches(name))
    }
}
