//! The kinds of work that only one node does at a time. The names are shared with nodes of other releases.

use std::fmt;

use store::{PartnerId, QueueId};

#[derive(Clone, Copy)]
pub enum Work<'a> {
    Process(&'a PartnerId),
    Envelope(&'a PartnerId),
    /// Over every transport, since nodes that disagree could each choose another one for the same message.
    Send(&'a PartnerId),
    SendFolder(&'a PartnerId),
    Poll(&'a PartnerId),
    Deliver(&'a QueueId, &'a str),
    Retention,
    Scrub,
    Alerts,
    /// Watching for targets that no node has.
    Targets,
}

impl fmt::Display for Work<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Process(partner) => write!(f, "process {partner}"),
            Self::Envelope(partner) => write!(f, "envelope {partner}"),
            Self::Send(partner) => write!(f, "send {partner}"),
            Self::SendFolder(partner) => write!(f, "send folder {partner}"),
            Self::Poll(partner) => write!(f, "poll {partner}"),
            Self::Deliver(QueueId { partner, queue }, target) => write!(f, "deliver {queue} to {target} for {partner}"),
            Self::Retention => f.write_str("retention"),
            Self::Scrub => f.write_str("scrub"),
            Self::Alerts => f.write_str("alerts"),
            Self::Targets => f.write_str("targets"),
        }
    }
}
