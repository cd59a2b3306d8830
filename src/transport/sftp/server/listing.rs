//! How files and folders look to a client.

use std::time::{SystemTime, UNIX_EPOCH};

use jiff::Timestamp;
use protocols::sftp::{Attributes, DirectoryEntry};

pub(super) fn file(size: u64, modified: SystemTime) -> Attributes {
    Attributes { size: Some(size), mode: Some(Attributes::FILE | 0o644), modified: Some(seconds(modified)) }
}

pub(super) fn folder() -> Attributes {
    Attributes { size: Some(0), mode: Some(Attributes::FOLDER | 0o755), modified: Some(seconds(SystemTime::now())) }
}

/// With the line in the form of `ls -l`, which some clients parse instead of the attributes.
pub(super) fn entry(name: &str, attributes: Attributes) -> DirectoryEntry {
    let is_folder = attributes.kind() == Some(Attributes::FOLDER);
    let mode = if is_folder { "drwxr-xr-x" } else { "-rw-r--r--" };
    let time = Timestamp::from_second(attributes.modified.unwrap_or(0).into()).unwrap_or_default();
    let (size, time) = (attributes.size.unwrap_or(0), time.strftime("%b %e %H:%M"));
    let long = format!("{mode}    1 edi      edi      {size:>8} {time} {name}");
    DirectoryEntry { name: name.to_owned().into(), long: long.into(), attributes }
}

fn seconds(time: SystemTime) -> u32 {
    time.duration_since(UNIX_EPOCH).map_or(0, |age| u32::try_from(age.as_secs()).unwrap_or(u32::MAX))
}
