//! Keeps a partner's history with its profile. The store knows a partner by its profile's file name, so a renamed file
//! would start the control numbers again and forget the duplicates.

use std::fs;

use anyhow::{Context, bail};
use store::{Error, Node, Rename, sync_folder};

use super::Gateway;
use crate::config::Site;

impl Gateway {
    /// Fails if a profile of the site seems to be a vanished one under a new name.
    pub fn check_profiles(&self, site: &Site) -> anyhow::Result<()> {
        let (known, others) = (self.store.partners_with_history()?, self.other_live_nodes()?);
        let newcomers = Vec::from_iter(site.partners.values().filter(|partner| !known.contains(&partner.id)));
        for old in known.iter().filter(|old| !newcomers.is_empty() && !site.partners.contains_key(*old)) {
            let isa_id = self.store.isa_id(old)?;
            // A node that has both shows that they are two partners, and that this node only lacks one so far.
            let are_two = |new| others.iter().any(|it| [old, new].iter().all(|id| it.offer.partners.contains_key(*id)));
            if let Some(new) = newcomers.iter().find(|new| Some(&new.isa.id) == isa_id.as_ref() && !are_two(&new.id)) {
                bail!(
                    "the profile {new} has no history, and has the ISA id of {old}, whose profile is gone. It would repeat \
                     {old}'s control numbers and forget its duplicates. Run `meterpost partner rename {old} {new}`, or put \
                     {old}.toml back",
                    new = new.id
                );
            }
        }
        // A store that is full must not keep a reload from turning retention on. The next start notes them.
        let ids = Vec::from_iter(site.partners.values().map(|partner| (&partner.id, &partner.isa.id)));
        self.store.note_isa_ids(&ids).ok();
        Ok(())
    }

    /// Notes a rename, and has the daemon start again to carry it out. `site` is as the files are now.
    pub fn rename_partner(&self, rename: &Rename, site: &Site) -> store::Result<()> {
        let (Rename { old, new }, known) = (rename, self.store.partners_with_history()?);
        let refusal = if site.partners.contains_key(old) || !site.partners.contains_key(new) {
            format!("rename the file {old}.toml to {new}.toml first")
        } else if known.contains(new) {
            format!("{new} has a history of its own, and two cannot be merged; choose another id")
        } else if self.store.unfinished_rename()?.is_some() {
            "another rename is in progress".into()
        } else if !self.other_live_nodes()?.is_empty() {
            "other nodes are running on this database; stop them first, and rename the profile on each".into()
        } else {
            return self.store.begin_rename(rename).map(|()| self.restart.cancel());
        };
        Err(Error::Refused(refusal))
    }

    fn other_live_nodes(&self) -> store::Result<Vec<Node>> {
        Ok(self.store.nodes()?.iter().filter(|node| node.is_live() && !node.is_this).cloned().collect())
    }

    /// Call it before any worker starts.
    pub fn finish_rename(&self) -> anyhow::Result<()> {
        let Some(rename) = self.store.unfinished_rename()? else { return Ok(()) };
        let uploads = self.site().settings.uploads_dir();
        let [old, new] = [&rename.old, &rename.new].map(|id| uploads.join(id.as_str()));
        if old.exists() {
            fs::rename(&old, &new).and_then(|()| sync_folder(&uploads)).with_context(|| {
                format!("cannot move the unfinished uploads from {} to {}", old.display(), new.display())
            })?;
        }
        self.store.finish_rename(&rename)?;
        tracing::info!(old = %rename.old, new = %rename.new, "renamed a partner");
        Ok(())
    }
}
