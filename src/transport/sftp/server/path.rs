//! The paths that a partner sees. They are resolved as text, and never reach the file system as paths.

/// The longest file name in bytes. With the prefix of an upload's file on disk it stays under 255.
pub(super) const MAX_NAME: usize = 230;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Folder {
    Root,
    Inbox,
    Outbox,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Place {
    Folder(Folder),
    /// A name in `/inbox`, or in `/`, which is the same place to upload to.
    Inbound(String),
    Outbound(String),
    Nowhere,
}

impl Place {
    pub(super) fn of(path: &[u8]) -> Self {
        match steps(&String::from_utf8_lossy(path))[..] {
            [] => Self::Folder(Folder::Root),
            ["inbox"] => Self::Folder(Folder::Inbox),
            ["outbox"] => Self::Folder(Folder::Outbox),
            [name] | ["inbox", name] => Self::Inbound(name.to_owned()),
            ["outbox", name] => Self::Outbound(name.to_owned()),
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
        assert_eq!(Place::of(b"../../.."), Place::Folder(Folder::Root));
        assert_eq!(Place::of(b"/inbox/../outbox/./"), Place::Folder(Folder::Outbox));
        assert_eq!(Place::of(b"/../admin.token"), Place::Inbound("admin.token".into()));
        assert_eq!(Place::of(b"//outbox//a.edi"), Place::Outbound("a.edi".into()));
        assert_eq!(Place::of(b"/../other/outbox"), Place::Nowhere);
        assert_eq!(Place::of(b"/inbox/a/b"), Place::Nowhere);
        assert_eq!(absolute(b"inbox/../../outbox/."), "/outbox");
    }
}
