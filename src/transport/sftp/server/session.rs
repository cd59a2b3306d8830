//! One SFTP session of a partner: answers each request in order. Every call blocks.
//!
//! Dropping a session abandons its open uploads: none is taken, and each can be resumed.

use std::collections::HashMap;
use std::io::{Read, Seek, SeekFrom};
use std::vec;

use bytes::{Bytes, BytesMut};
use protocols::sftp::{Attributes, DirectoryEntry, FSYNC, LIMITS, Malformed, POSIX_RENAME, Reply, Request, flag};
use store::Content;

use super::account::Account;
use super::inbox::Upload;
use super::listing;
use super::path::{self, Folder, Place};
use super::refusal::Refusal;
use super::tenant::Share;
use crate::transport::sftp::wire::{BATCH, MAX_DATA, MAX_PACKET};

/// Keeps a page of the longest names under the smallest packet that clients accept.
const NAMES_PER_PAGE: usize = 50;

pub(super) struct Session {
    pub account: Account,
    handles: HashMap<Bytes, (Open, Share)>,
    last_handle: u64,
}

enum Open {
    Upload(Upload),
    Download(Content, Attributes),
    Listing(vec::IntoIter<DirectoryEntry>),
}

impl Session {
    pub(super) fn new(account: Account) -> Self {
        Self { account, handles: HashMap::new(), last_handle: 0 }
    }

    pub(super) fn has_open_files(&self) -> bool {
        !self.handles.is_empty()
    }

    /// Answers packets until none is left or the answers fill a batch. It fails on one that has no id to answer.
    pub(super) fn answer(&mut self, packets: &mut vec::IntoIter<Bytes>) -> Result<Bytes, Malformed> {
        let mut out = BytesMut::new();
        while out.len() < BATCH
            && let Some(packet) = packets.next()
        {
            let (id, request) = Request::decode(packet)?;
            let outcome = request.map_err(Refusal::from).and_then(|request| self.execute(request));
            if let Err(Refusal::Storage(cause)) = &outcome {
                tracing::error!("a request failed: {cause:#}");
            }
            outcome.unwrap_or_else(Reply::from).encode(id, &mut out);
        }
        Ok(out.freeze())
    }

    fn execute(&mut self, request: Request) -> Result<Reply, Refusal> {
        let done = |result: Result<(), Refusal>| result.map(|()| Reply::OK);
        match request {
            Request::Init => Ok(Reply::Version([POSIX_RENAME, FSYNC, LIMITS].map(Bytes::from_static).into())),
            Request::Limits => Ok(Reply::Limits {
                packet: MAX_PACKET as u64,
                read: MAX_DATA as u64,
                write: MAX_DATA as u64,
                handles: self.account.settings.max_open_files as u64,
            }),
            Request::RealPath { path } => {
                Ok(Reply::Names(vec![listing::entry(&path::absolute(&path), Attributes::default())]))
            }
            Request::Stat { path } => self.stat(&self.place(&path)).map(Reply::Attributes),
            Request::SetStat { path, attributes } => done(self.set_stat(&self.place(&path), attributes.size)),
            Request::Open { path, flags } => self.open(|session| session.open_file(session.place(&path), flags)),
            Request::OpenFolder { path } => self.open(|session| session.open_folder(&session.place(&path))),
            Request::Close { handle } => done(self.close(&handle)),
            Request::Remove { path } => done(self.remove(self.place(&path))),
            Request::Rename { from, to } => done(self.rename(&from, &to, false)),
            Request::PosixRename { from, to } => done(self.rename(&from, &to, true)),
            Request::Other { .. } => Err(Refusal::Unsupported),
            Request::Read { ref handle, .. }
            | Request::Write { ref handle, .. }
            | Request::HandleStat { ref handle }
            | Request::HandleSetStat { ref handle, .. }
            | Request::ReadFolder { ref handle }
            | Request::Sync { ref handle } => {
                let (open, _) = self.handles.get_mut(handle).ok_or(Refusal::BadHandle)?;
                open.execute(request, &self.account)
            }
        }
    }

    fn place(&self, path: &[u8]) -> Place {
        Place::of(path, &self.account.partner.sftp.mailbox)
    }

    fn stat(&self, place: &Place) -> Result<Attributes, Refusal> {
        match place {
            Place::Folder(..) => Ok(listing::folder()),
            Place::Inbound(name) => self.account.inbox().stat(name),
            Place::Outbound(name) => self.account.stat_outbound(name),
            Place::Nowhere => Err(Refusal::NoSuchFile),
        }
    }

    /// Only a size is honored. Modes and times mean nothing here, but clients fail if they cannot set them.
    fn set_stat(&self, place: &Place, size: Option<u64>) -> Result<(), Refusal> {
        match (place, size) {
            (Place::Inbound(name), Some(size)) => self.account.inbox().resize(name, size, self.account.quota()),
            (_, Some(_)) => Err(Refusal::Denied),
            (_, None) => self.stat(place).map(drop),
        }
    }

    fn open(&mut self, open: impl FnOnce(&Self) -> Result<Open, Refusal>) -> Result<Reply, Refusal> {
        let most = self.account.settings.max_open_files;
        let share = self.account.tenant.open_files.take(most).ok_or(Refusal::OpenFiles(most))?;
        let open = open(self)?;
        self.last_handle += 1;
        let handle = Bytes::from(self.last_handle.to_string());
        self.handles.insert(handle.clone(), (open, share));
        Ok(Reply::Handle(handle))
    }

    fn open_file(&self, place: Place, flags: u32) -> Result<Open, Refusal> {
        match (place, flags & (flag::WRITE | flag::APPEND) != 0) {
            (Place::Inbound(name), true) => {
                self.account.admit_upload()?;
                self.account.inbox().open(&name, flags, self.account.quota()).map(Open::Upload)
            }
            (Place::Outbound(name), false) => {
                self.account.read_outbound(&name).map(|(content, attributes)| Open::Download(content, attributes))
            }
            (Place::Outbound(_), true) => Err(Refusal::Denied),
            (place, _) => self.stat(&place).and(Err(Refusal::Denied)),
        }
    }

    fn open_folder(&self, place: &Place) -> Result<Open, Refusal> {
        let Place::Folder(folder, folders) = place else { return Err(Refusal::NoSuchFile) };
        let mut entries = Vec::from_iter(folders.iter().map(|name| listing::entry(name, listing::folder())));
        entries.extend(match folder {
            Folder::Parent => Vec::new(),
            Folder::Inbox => self.account.inbox().list(),
            Folder::Outbox => self.account.list_outbound()?,
        });
        Ok(Open::Listing(entries.into_iter()))
    }

    fn close(&mut self, handle: &Bytes) -> Result<(), Refusal> {
        let (open, _share) = self.handles.remove(handle).ok_or(Refusal::BadHandle)?;
        let Open::Upload(upload) = open else { return Ok(()) };
        let (name, intake) = (upload.name.clone(), self.account.intake());
        let closed = self.account.inbox().close(upload, &intake);
        closed.inspect_err(|refusal| intake.report_failed_close(&name, &refusal.in_full()))
    }

    fn remove(&self, place: Place) -> Result<(), Refusal> {
        match place {
            Place::Inbound(name) => self.account.inbox().remove(&name),
            Place::Outbound(name) => self.account.remove_outbound(&name),
            Place::Folder(..) => Err(Refusal::Denied),
            Place::Nowhere => Err(Refusal::NoSuchFile),
        }
    }

    fn rename(&self, from: &[u8], to: &[u8], replace: bool) -> Result<(), Refusal> {
        match (self.place(from), self.place(to)) {
            (Place::Inbound(from), Place::Inbound(to)) => {
                self.account.inbox().rename(&from, &to, replace, &self.account.intake())
            }
            (from, _) => self.stat(&from).and(Err(Refusal::Denied)),
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        for (open, _) in self.handles.values() {
            if let Open::Upload(upload) = open {
                self.account.inbox().abandon(upload);
            }
        }
    }
}

impl Open {
    fn execute(&mut self, request: Request, account: &Account) -> Result<Reply, Refusal> {
        let (inbox, quota) = (account.inbox(), account.quota());
        match (self, request) {
            (Self::Upload(upload), Request::Write { offset, data, .. }) => inbox.write(upload, offset, &data, quota)?,
            (Self::Upload(upload), Request::Sync { .. }) => inbox.sync_open(upload)?,
            (Self::Upload(upload), Request::HandleSetStat { attributes: Attributes { size: Some(size), .. }, .. }) => {
                inbox.resize_open(upload, size, quota)?;
            }
            (_, Request::HandleSetStat { attributes: Attributes { size: None, .. }, .. }) => {}
            (Self::Upload(upload), Request::HandleStat { .. }) => {
                return inbox.stat_open(upload).map(Reply::Attributes);
            }
            (Self::Download(_, attributes), Request::HandleStat { .. }) => return Ok(Reply::Attributes(*attributes)),
            (Self::Listing(_), Request::HandleStat { .. }) => return Ok(Reply::Attributes(listing::folder())),
            (Self::Download(content, _), Request::Read { offset, length, .. }) => return read(content, offset, length),
            (Self::Listing(entries), Request::ReadFolder { .. }) => {
                let page: Vec<DirectoryEntry> = entries.take(NAMES_PER_PAGE).collect();
                return Ok(if page.is_empty() { Reply::END } else { Reply::Names(page) });
            }
            _ => return Err(Refusal::BadHandle),
        }
        Ok(Reply::OK)
    }
}

fn read(content: &mut Content, offset: u64, length: u32) -> Result<Reply, Refusal> {
    if offset >= content.size() {
        return Ok(Reply::END);
    }
    let mut data = vec![0; (content.size() - offset).min(length.into()).min(MAX_DATA as u64) as usize];
    content.seek(SeekFrom::Start(offset))?;
    content.read_exact(&mut data)?;
    Ok(Reply::Data(data.into()))
}
