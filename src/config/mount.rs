//! `require_mount`: a share that must be mounted before anything is written to a folder on it.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::Section;

const KEY: &str = "require_mount";

/// The default requires nothing.
#[derive(Default)]
pub struct RequiredMount(Option<PathBuf>);

impl RequiredMount {
    /// For the folder that the section's key `beside` names.
    pub(super) fn read(section: &Section, beside: &str) -> Self {
        let mount = section.path(KEY);
        if mount.is_some() && !section.has(beside) {
            section.problem(KEY, format!("has no effect without `{beside}`"));
        }
        Self(mount)
    }

    /// Like `store::publish`. A share that goes away during the write may not have the file, so that fails too.
    pub fn publish(&self, path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
        self.check()?;
        store::publish(path, write)?;
        self.check()
    }

    pub fn check(&self) -> io::Result<()> {
        match &self.0 {
            Some(mount) if !is_mounted(mount).unwrap_or(false) => {
                Err(io::Error::other(format!("nothing is mounted at {} (`{KEY}`)", mount.display())))
            }
            _ => Ok(()),
        }
    }
}

fn is_mounted(point: &Path) -> io::Result<bool> {
    // Looking inside makes an automounter act.
    let device = fs::metadata(point.join("."))?.dev();
    let point = fs::canonicalize(point)?;
    let has_parents_device = point.parent().is_some_and(|it| it.metadata().is_ok_and(|it| it.dev() == device));
    Ok(lists_share(&fs::read("/proc/self/mountinfo")?, &point, has_parents_device))
}

/// Neither an automounter's placeholder is a share, nor a folder that is bound onto itself, as systemd's
/// `ReadWritePaths=` does.
fn lists_share(mount_table: &[u8], point: &Path, has_parents_device: bool) -> bool {
    mount_table.split(|byte| *byte == b'\n').any(|line| {
        let fields = Vec::from_iter(line.split(|byte| *byte == b' '));
        let [_, _, _, source, at, rest @ ..] = &fields[..] else { return false };
        let is_placeholder = rest.windows(2).any(|pair| pair == [b"-".as_slice(), b"autofs"]);
        let is_itself = has_parents_device && point.ends_with(unescaped(source.get(1..).unwrap_or_default()));
        unescaped(at) == point && !is_placeholder && !is_itself
    })
}

/// The kernel writes blanks and backslashes as three octal digits.
fn unescaped(field: &[u8]) -> PathBuf {
    let mut parts = field.split(|byte| *byte == b'\\');
    let mut bytes = parts.next().unwrap_or_default().to_vec();
    for (digits, rest) in parts.filter_map(|part| part.split_at_checked(3)) {
        bytes.push(digits.iter().fold(0, |byte, digit| byte << 3 | digit & 7));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_another_file_system_or_folder_counts_as_mounted() {
        let table = b"30 1 0:41 / /mnt/auto rw shared:9 - autofs systemd-1 rw\n\
            31 1 8:1 /mnt/unit /mnt/unit rw - ext4 /dev/sda1 rw\n\
            32 1 8:1 /srv/edi /mnt/bound rw - ext4 /dev/sda1 rw\n\
            33 1 0:52 / /mnt/billing\\040share rw - cifs //files/billing rw\n";
        let is_share = |point, has_parents_device| lists_share(table, Path::new(point), has_parents_device);
        assert!(is_share("/mnt/billing share", false) && is_share("/mnt/bound", true));
        assert!(!is_share("/mnt/auto", false) && !is_share("/mnt/unit", true) && !is_share("/mnt", true));
    }
}
