//! The paths that a partner sees. They are resolved as text, and never reach the file system as paths.

use crate::config::mailbox::Mailbox;

/// The longest file name in bytes. With the prefix of an upload's file on disk it stays under 255.
pub(super) const MAX_NAME: usize = 230;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Folder {
    /// The root, or another folder that only leads to those below.
    Parent,
    Inbox,
    Outbox,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// With the names of the folders in it.
    Folder(Folder, Vec<String>),
    /// A name in an inbox, or in `/`, which is the same place to upload to.
    Inbound(String),
    Outbound(String),
    Nowhere,
}

impl Place {
    pub(super) fn of(path: &[u8], mailbox: &Mailbox) -> Self {
        let path = String::from_utf8_lossy(path);
        let steps = steps(&path);
        let is_inbox = |steps: &[&str]| mailbox.inboxes.iter().any(|inbox| inbox == steps);
        let folders = Vec::from_iter(mailbox.folders_in(&steps).into_iter().map(str::to_owned));
        match &steps[..] {
            all if is_inbox(all) => Self::Folder(Folder::Inbox, folders),
            all if mailbox.outbox == all => Self::Folder(Folder::Outbox, folders),
            _ if !folders.is_empty() => Self::Folder(Folder::Parent, folders),
            [folder @ .., name] if folder.is_empty() || is_inbox(folder) => Self::Inbound((*name).to_owned()),
            [folder @ .., name] if mailbox.outbox == folder => Self::Outbound((*name).to_owned()),
            _ => Self::Nowhere,
        }
    }
}

/// The absolute form of a path. The home folder is `/`, and so is its parent.
pub(super) fn absolute(path: &[u8]) -> String {
    format!("/{}", steps(&String::from_utf8_lossy(path)).join("/"))
}

/// Whether a new file may have this name. It will be shown in logs and listings.
pub(super) fn is_allowed(name: &str) -> bool {
    name.len() <= MAX_NAME && !name.chars().any(char::is_control)
}

fn steps(path: &str) -> Vec<&str> {
    let mut steps = Vec::new();
    for step in path.split('/') {
        match step {
            "" | "." => {}
            ".." => drop(steps.pop()),
            _ => steps.push(step),
        }
    }
    steps
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_path_leaves_the_two_folders() {
        let place = |path: &[u8]| Place::of(path, &Mailbox::default());
        assert_eq!(place(b"../../.."), Place::Folder(Folder::Parent, vec!["inbox".into(), "outbox".into()]));
        assert_eq!(place(b"/inbox/../outbox/./"), Place::Folder(Folder::Outbox, Vec::new()));
        assert_eq!(place(b"/../admin.token"), Place::Inbound("admin.token".into()));
        assert_eq!(place(b"//outbox//a.edi"), Place::Outbound("a.edi".into()));
        assert_eq!(place(b"/../other/outbox"), Place::Nowhere);
        assert_eq!(place(b"/inbox/a/b"), Place::Nowhere);
        assert_eq!(absolute(b"inbox/../../outbox/."), "/outbox");
    }
}
