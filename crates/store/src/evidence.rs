//! What a transport keeps with an inbound file or an outbound message, to show later how it was exchanged.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::blobs::NewBlob;
use crate::engine::Tx;
use crate::{Blob, Result, Spool, Store};

/// What a transport wants remembered, in words, such as a Message-ID or a MIC.
pub type Facts = BTreeMap<String, String>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evidence {
    pub label: String,
    pub blob: Blob,
}

impl Store {
    pub(crate) fn new_evidence(&self, evidence: Vec<(&'static str, Spool)>) -> Result<Vec<(&'static str, NewBlob)>> {
        evidence.into_iter().map(|(label, spool)| Ok((label, self.new_blob(spool)?))).collect()
    }
}

pub(crate) fn put_evidence(tx: &mut Tx, evidence: &[(&'static str, NewBlob)]) -> Vec<Evidence> {
    evidence.iter().map(|(label, blob)| Evidence { label: (*label).to_owned(), blob: blob.put(tx) }).collect()
}
