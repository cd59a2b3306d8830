//! A profile's `[folder]`: where the partner's files are picked up, and where ours are left.

use std::path::PathBuf;

use super::Section;

#[derive(Default)]
pub struct Folder {
    pub inbox: Option<PathBuf>,
    pub outbox: Option<PathBuf>,
}

impl Folder {
    pub(super) fn read(section: &Section) -> Self {
        let folder = Self { inbox: section.folder("inbox"), outbox: section.folder("outbox") };
        if folder.inbox.is_some() && folder.inbox == folder.outbox {
            section.problem("outbox", "is also the inbox, so the gateway would pick up its own files");
        }
        folder
    }
}
