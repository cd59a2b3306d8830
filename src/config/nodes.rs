//! `[nodes]`: how long nodes that share a database may disagree.

use std::time::Duration;

use super::Section;

pub struct Nodes {
    /// A difference between the nodes that lasts this long needs attention.
    pub alert_after: Duration,
    /// How long what a config needs is kept once no live node has that config.
    pub forget_after: Duration,
}

impl Nodes {
    pub(super) fn read(section: Option<Section>) -> Self {
        let time = |key, seconds| section.as_ref().and_then(|it| it.get(key)).unwrap_or(Duration::from_secs(seconds));
        Self { alert_after: time("alert_after", 30), forget_after: time("forget_after", 86_400) }
    }
}
