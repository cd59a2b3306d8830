//! Which things are linked, directly or through others.

/// For each of `count` things, the first one that `links` connect it with.
pub fn groups(count: usize, links: impl IntoIterator<Item = (usize, usize)>) -> Vec<usize> {
    let mut parents = Vec::from_iter(0..count);
    for (a, b) in links {
        let [a, b] = [a, b].map(|mut at| {
            while parents[at] != at {
                parents[at] = parents[parents[at]];
                at = parents[at];
            }
            at
        });
        parents[a.max(b)] = a.min(b);
    }
    // A parent comes before its children, so it already names the first.
    (0..count).for_each(|at| parents[at] = parents[parents[at]]);
    parents
}
