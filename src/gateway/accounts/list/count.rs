//! Brings the list up to date. It compares the ids of all stored documents with those that it has counted, so it sees
//! what arrived and what retention removed, on any node, and reads only the families that changed.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{BufWriter, Write};
use std::sync::Arc;

use store::DocumentId;

use super::row;
use super::snapshot::{Snapshot, family_line, family_of};
use crate::config::Site;
use crate::gateway::Gateway;
use crate::gateway::accounts::walk::plan::{Entry, Plan, Scope};
use crate::gateway::accounts::walk::read::{Accounts, FamilyReader};
use crate::gateway::accounts::walk::{Omission, USAGE};

/// Readers see new rows in steps of this many bytes.
const STEP: usize = 64 << 10;

/// A hash of all in the config that bears on a figure.
pub(super) fn settings_of(site: &Site) -> u64 {
    let mut hasher = DefaultHasher::new();
    format!("{:?}", (&site.settings.zones, &site.settings.limits)).hash(&mut hasher);
    for partner in site.partners.values() {
        format!("{:?}", (&partner.id, &partner.guide, partner.testing)).hash(&mut hasher);
    }
    hasher.finish()
}

/// `publish` gets each state that readers may see: the old rows, those that still hold, and then more and more.
pub(super) fn refresh(gateway: &Gateway, old: Option<Snapshot>, publish: impl Fn(&Snapshot)) -> anyhow::Result<()> {
    let (site, store) = (gateway.site(), &gateway.store);
    let settings = settings_of(&site);
    let old = old.filter(|old| old.settings == settings);
    let stored = store.ids_in(&None, USAGE)?;
    let (changed, has_lost) = changes(&stored, old.as_ref())?;
    if changed.is_empty() && !has_lost && old.as_ref().is_some_and(|old| old.uncounted == 0) {
        return Ok(());
    }
    let mut new = Snapshot { file: Arc::new(store.scratch_file()?), length: 0, settings, uncounted: changed.len() };
    publish(&Snapshot { uncounted: changed.len(), ..old.as_ref().unwrap_or(&new).clone() });
    let plan =
        Plan::around(store, &Scope { partner: None, sender: None, queues: USAGE }, &changed, std::iter::empty())?;
    let is_changed = |family: &&[Entry]| family.iter().any(|entry| changed.binary_search(&entry.id).is_ok());
    let mut again = Vec::from_iter(plan.families().filter(is_changed).flatten().map(|entry| entry.id));
    again.sort_unstable();
    new.uncounted = again.len();

    let file = new.file.clone();
    let mut out = BufWriter::with_capacity(2 * STEP, &*file);
    if let Some(old) = old {
        let mut is_kept = false;
        let stays = |id| again.binary_search(&id).is_err() && stored.binary_search(&id).is_ok();
        old.each_line(|_, line| {
            is_kept = family_of(line).map_or(is_kept, |(mut ids, was_read)| was_read && ids.all(stays));
            if is_kept {
                new.length += line.len() as u64 + 1;
                writeln!(out, "{line}")?;
            }
            Ok(())
        })?;
    }
    out.flush()?;
    publish(&new);

    let reader = FamilyReader { gateway, site: &site, with_test_data: false };
    reader.run(plan.families().filter(is_changed), lines, |(documents, lines)| {
        out.write_all(lines.as_bytes())?;
        (new.length, new.uncounted) = (new.length + lines.len() as u64, new.uncounted - documents);
        if out.buffer().len() >= STEP || new.uncounted == 0 {
            out.flush()?;
            publish(&new);
        }
        Ok(())
    })
}

/// The stored documents that are not in a family that is still whole, and whether any counted one is gone.
fn changes(stored: &[DocumentId], old: Option<&Snapshot>) -> anyhow::Result<(Vec<DocumentId>, bool)> {
    let Some(old) = old else { return Ok((stored.to_vec(), false)) };
    let (mut is_counted, mut has_lost, mut places) = (vec![false; stored.len()], false, Vec::new());
    old.each_line(|_, line| {
        if let Some((ids, was_read)) = family_of(line) {
            places.clear();
            places.extend(ids.map(|id| stored.binary_search(&id).ok()));
            let is_whole = places.iter().all(Option::is_some);
            places.iter().flatten().for_each(|at| is_counted[*at] = is_whole && was_read);
            has_lost |= !is_whole;
        }
        Ok(())
    })?;
    Ok((stored.iter().zip(is_counted).filter(|(_, is_counted)| !is_counted).map(|(id, _)| *id).collect(), has_lost))
}

/// A family's count of documents, and its lines.
fn lines(family: &[Entry], accounts: Accounts) -> (usize, String) {
    let is_damaged = accounts.iter().any(|it| it.as_ref().is_err_and(|it| matches!(it.reason, Omission::Damaged(_))));
    let mut lines = family_line(family.iter().map(|entry| entry.id), !is_damaged);
    for account in &accounts {
        match account {
            Ok(history) => row::write_account(history, &mut lines),
            Err(left_out) => row::write_left_out(left_out, &mut lines),
        }
    }
    (family.len(), lines)
}
