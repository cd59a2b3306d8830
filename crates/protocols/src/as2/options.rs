//! The compression, transfer encoding and kind of MDN that a profile can choose.

use common::Choice;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Compression {
    None,
    BeforeSigning,
    AfterSigning,
}

impl Choice for Compression {
    const NAMES: &'static [(&'static str, Self)] =
        &[("none", Self::None), ("before-signing", Self::BeforeSigning), ("after-signing", Self::AfterSigning)];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TransferEncoding {
    Binary,
    Base64,
}

impl Choice for TransferEncoding {
    const NAMES: &'static [(&'static str, Self)] = &[("binary", Self::Binary), ("base64", Self::Base64)];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MdnMode {
    None,
    Sync,
    Async,
}

impl Choice for MdnMode {
    const NAMES: &'static [(&'static str, Self)] =
        &[("none", Self::None), ("sync", Self::Sync), ("async", Self::Async)];
}
