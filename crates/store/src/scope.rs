//! Whose rows a transaction works on. On PostgreSQL, transactions whose scopes have nothing in common commit side by side.

use crate::PartnerId;

#[derive(Clone, Debug)]
pub(crate) enum Scope {
    /// The rows of these partners: the files that each sent and their documents, its queues, messages, requests and
    /// control numbers. The transaction shares a commit with others that name the same partner first.
    Partners(Vec<PartnerId>),
    /// Rows that belong to no partner, such as the audit log. Every transaction that changes them uses the same name.
    Named(&'static str),
    /// Any row. It holds up every other transaction on every node, so it is for what is rare.
    All,
}

impl Scope {
    pub fn partners<'a>(partners: impl IntoIterator<Item = &'a PartnerId>) -> Self {
        let mut each = Vec::new();
        for partner in partners {
            if !each.contains(partner) {
                each.push(partner.clone());
            }
        }
        Self::Partners(each)
    }

    pub fn has_partner(&self, id: &[u8]) -> bool {
        match self {
            Self::Partners(partners) => partners.iter().any(|partner| partner.as_str().as_bytes() == id),
            Self::Named(_) => false,
            Self::All => true,
        }
    }
}

impl From<&PartnerId> for Scope {
    fn from(partner: &PartnerId) -> Self {
        Self::Partners(vec![partner.clone()])
    }
}
