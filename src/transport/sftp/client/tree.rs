//! Lists the folder that we fetch from, and its subfolders if the profile asks for them.

use std::collections::VecDeque;

use bytes::Bytes;
use protocols::sftp::{Attributes, DirectoryEntry};

use super::error::ClientError;
use super::session::{Session, join};
use crate::config::sftp::{Fetch, Remote};
use crate::transport::finished::has_temporary_name;

/// A server may show a link as a folder, and so a tree without end.
const MAX_DEPTH: usize = 8;
const MAX_FOLDERS: usize = 1000;
/// No further subfolder is listed once so many files are found.
const MAX_FILES: usize = 100_000;

#[derive(Default)]
pub(super) struct Tree {
    /// All but the folders. Each name is a path from the folder that we fetch from.
    pub entries: Vec<DirectoryEntry>,
    /// Why a subfolder was left out, which does not keep the other files from being taken.
    pub problem: Option<String>,
}

pub(super) async fn list(session: &mut Session, remote: &Remote, fetch: &Fetch) -> Result<Tree, ClientError> {
    let (mut tree, mut waiting, mut found) = (Tree::default(), VecDeque::from([(String::new(), 0)]), 0);
    while let Some((within, depth)) = waiting.pop_front() {
        if tree.entries.len() >= MAX_FILES {
            tree.problem = Some(format!("the subfolders hold over {MAX_FILES} files, so some are not searched yet"));
            break;
        }
        let entries = match session.list(&folder_of(fetch, &within)).await {
            Err(error) if depth > 0 && error.is_missing() => continue,
            Err(error) if depth > 0 && error.is_refusal() => {
                tree.problem.get_or_insert(error.to_string());
                continue;
            }
            listed => listed?,
        };
        // A name with a slash would lead out of the folder.
        for entry in entries.into_iter().filter(|entry| !entry.name.is_empty() && !entry.name.contains(&b'/')) {
            let name = join(&within, &entry.name);
            if entry.attributes.kind() != Some(Attributes::FOLDER) {
                tree.entries.push(DirectoryEntry { name, ..entry });
                continue;
            }
            let path = String::from_utf8_lossy(&name).into_owned();
            let is_ours = || remote.own_folders().any(|own| steps(own).eq(steps(&folder_of(fetch, &path))));
            if !fetch.subfolders || has_temporary_name(&String::from_utf8_lossy(&entry.name)) || is_ours() {
                continue;
            }
            found += 1;
            if path.as_bytes() != name {
                tree.problem = Some(format!("the subfolder {path:?} is not searched, because its name is not UTF-8"));
            } else if depth == MAX_DEPTH || found > MAX_FOLDERS {
                let limit = format!("the limits are {MAX_FOLDERS} subfolders and {MAX_DEPTH} levels");
                tree.problem = Some(format!("the subfolder {path:?} is not searched: {limit}"));
            } else {
                waiting.push_back((path, depth + 1));
            }
        }
    }
    Ok(tree)
}

/// The folder on the server that holds an entry, and the entry's own name.
pub(super) fn split(fetch: &Fetch, path: &Bytes) -> (String, Bytes) {
    let slash = path.iter().rposition(|byte| *byte == b'/');
    let within = String::from_utf8_lossy(&path[..slash.unwrap_or(0)]);
    (folder_of(fetch, &within), path.slice(slash.map_or(0, |slash| slash + 1)..))
}

fn folder_of(fetch: &Fetch, within: &str) -> String {
    match within {
        "" => fetch.folder.clone(),
        _ => String::from_utf8_lossy(&join(&fetch.folder, within.as_bytes())).into_owned(),
    }
}

fn steps(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter(|step| !matches!(*step, "" | "."))
}
