//! The capacity (ICAP) tags that are in force on the account's date, from all of its records.

use jiff::civil::Date;

use super::notes::Notes;
use crate::{IcapTag, Number, Record};

#[derive(Default)]
pub struct Capacity {
    /// Unadjusted, unless only an adjusted one was sent.
    pub tag: IcapTag,
    pub obligation_kw: Option<Number>,
    pub next_kw: Option<Number>,
}

impl IcapTag {
    /// Why it cannot be right.
    pub(in crate::account) fn fault(&self) -> Option<String> {
        match (self.kw, self.start.zip(self.end)) {
            (Some(kw), _) if kw.approximately() < 0.0 => Some(format!("a capacity tag is negative: {kw} kW")),
            (_, Some((start, end))) if end < start => {
                Some(format!("a capacity tag runs backward from {start} to {end}"))
            }
            _ => None,
        }
    }

    fn is_adjusted(&self) -> bool {
        self.adjusted == Some(true)
    }
}

/// A tag, with its record's place from the newest on.
type Ranked<'a> = (usize, &'a IcapTag);

impl Capacity {
    /// `records` are the newest first.
    pub(super) fn of<'a>(records: impl Iterator<Item = &'a Record>, day: Date, notes: &mut Notes) -> Self {
        let tags = records
            .enumerate()
            .flat_map(|(rank, it)| it.details.iter().flat_map(|it| &it.icap_tags).map(move |tag| (rank, tag)));
        let tags = Vec::from_iter(tags);
        // In force or undated, else the next, else the last.
        let nearness = |&(rank, tag): &Ranked| match tag.start.zip(tag.end) {
            Some((start, end)) if start <= end && day < start => {
                (1, start.duration_since(day), rank, false, Default::default())
            }
            Some((start, end)) if start <= end && end < day => {
                (2, day.duration_since(end), rank, false, Default::default())
            }
            dates => (
                0,
                Default::default(),
                rank,
                dates.is_none(),
                dates.map(|(start, _)| day.duration_since(start)).unwrap_or_default(),
            ),
        };
        let Some(nearest) = tags.iter().map(nearness).min() else { return Self::default() };
        // A program may cover only some months of the tag's year.
        let at_hand =
            || tags.iter().filter(|it| (nearness(it).0, nearness(it).1, it.0) == (nearest.0, nearest.1, nearest.2));
        let mut pick = |figure: &'static str, among: Vec<&Ranked<'a>>| -> Option<&'a IcapTag> {
            let best = among.iter().min_by_key(|it| nearness(it))?;
            let rival = among.iter().find(|it| nearness(it) == nearness(best) && it.1.kw != best.1.kw);
            let fault = best.1.fault().or(rival.map(|_| "two tags for the same dates differ".to_owned()));
            fault.map_or(Some(best.1), |fault| {
                notes.add(Some(figure), fault);
                None
            })
        };
        let (adjusted, plain): (Vec<_>, Vec<_>) = at_hand().partition(|it| it.1.is_adjusted());
        let (has_adjusted, has_plain) = (!adjusted.is_empty(), !plain.is_empty());
        let both = "capacity_tag_kw and capacity_obligation_kw";
        let adjusted = pick(if has_plain { "capacity_obligation_kw" } else { both }, adjusted);
        let plain = pick(if has_adjusted { "capacity_tag_kw" } else { both }, plain);
        let (tag, obligation) = (if has_plain { plain } else { adjusted }, if has_adjusted { adjusted } else { plain });

        let after = tag.and_then(|tag| tag.start).map_or(day, |start| start.max(day));
        let later = || {
            tags.iter().filter(|it| it.1.start.zip(it.1.end).is_some_and(|(start, end)| after < start && start <= end))
        };
        let has_plain = later().any(|it| !it.1.is_adjusted());
        let next = pick("next_capacity_tag_kw", later().filter(|it| !has_plain || !it.1.is_adjusted()).collect());
        if let Some(end) = tag.and_then(|tag| tag.end).filter(|end| *end < day) {
            notes.add(None, format!("the capacity tag expired on {end}, and no newer one has come"));
        }
        Self {
            tag: tag.cloned().unwrap_or_default(),
            obligation_kw: obligation.and_then(|tag| tag.kw),
            next_kw: next.and_then(|tag| tag.kw),
        }
    }
}
