//! Reads several layers of rows as one.

use crate::engine::local::entries::{Pair, Pairs};
use crate::error::Result;

/// Each key once, with the entry of the first layer that has it. Deletions are among the rows.
pub fn merged<'a>(layers: Vec<Pairs<'a>>, backwards: bool) -> Result<impl Iterator<Item = Result<Pair>> + 'a> {
    let mut heads: Vec<(Pair, Pairs)> = Vec::with_capacity(layers.len());
    for mut layer in layers {
        heads.extend(layer.next().transpose()?.map(|head| (head, layer)));
    }
    let mut next = move || {
        let keys = heads.iter().map(|((key, _), _)| key).enumerate();
        let first = keys.min_by(|(_, a), (_, b)| if backwards { b.cmp(a) } else { a.cmp(b) });
        let Some((first, _)) = first else { return Ok(None) };
        let pair = std::mem::take(&mut heads[first].0);
        for at in (first..heads.len()).rev() {
            let (head, layer) = &mut heads[at];
            if at == first || head.0 == pair.0 {
                match layer.next().transpose()? {
                    Some(next) => *head = next,
                    None => drop(heads.remove(at)),
                }
            }
        }
        Ok(Some(pair))
    };
    Ok(std::iter::from_fn(move || next().transpose()))
}
