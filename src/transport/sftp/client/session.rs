//! An SFTP session with a partner's server: requests, and their replies in any order.
//!
//! After [`ClientError::Refused`] the session can go on. After any other error it must be dropped.

use std::collections::HashMap;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use protocols::sftp::{Attributes, Code, DirectoryEntry, FSYNC, LIMITS, Reply, Request, VERSION};
use russh::client::Msg;

use super::connect::{Connection, dial};
use super::error::{ClientError, unless_refused, within};
use crate::config::sftp::Remote;
use crate::transport::sftp::wire::{MAX_DATA, Wire};

/// The most data in one packet that every server must accept.
const SAFE_CHUNK: usize = 32 * 1024;
/// The most names in a folder, so that an endless listing ends.
const MAX_ENTRIES: usize = 500_000;
const MAX_NAME_BYTES: usize = 64 << 20;

pub struct Session {
    connection: Connection,
    wire: Wire<Msg>,
    timeout: Duration,
    last_id: u32,
    /// The requests under way, each with its reply if that came before its turn.
    pending: HashMap<u32, Option<Reply>>,
    pub(super) read_chunk: usize,
    pub(super) write_chunk: usize,
    pub(super) can_sync: bool,
}

/// What is being done to which path, for the error if the server refuses.
#[derive(Clone, Copy)]
pub(super) struct Operation<'a>(pub &'static str, pub &'a Bytes);

impl Operation<'_> {
    pub(super) fn failed(self, reply: Reply) -> ClientError {
        match reply {
            Reply::Status(code, text) if code != Code::Ok => {
                ClientError::Refused { action: self.0, path: String::from_utf8_lossy(self.1).into_owned(), code, text }
            }
            _ => ClientError::Protocol,
        }
    }

    pub(super) fn expect_ok(self, reply: Reply) -> Result<(), ClientError> {
        if matches!(reply, Reply::Status(Code::Ok, _)) { Ok(()) } else { Err(self.failed(reply)) }
    }
}

/// A name in a folder of the server.
pub(super) fn join(folder: &str, name: &[u8]) -> Bytes {
    let slash = if folder.is_empty() || folder.ends_with('/') { "" } else { "/" };
    [folder.as_bytes(), slash.as_bytes(), name].concat().into()
}

impl Session {
    pub async fn connect(remote: &Remote) -> Result<Self, ClientError> {
        let mut connection = Connection::open(remote, dial(remote).await?).await?;
        connection.log_in(remote).await?;
        Self::start(connection, remote.timeout).await
    }

    pub(super) async fn start(connection: Connection, timeout: Duration) -> Result<Self, ClientError> {
        let mut wire = within(timeout, connection.start_sftp()).await?;
        within(timeout, wire.send(encode(&Request::Init, VERSION))).await?;
        let (_, Reply::Version(extensions)) = Reply::decode(within(timeout, wire.receive()).await?)? else {
            return Err(ClientError::Protocol);
        };
        let offers = |extension: &[u8]| extensions.iter().any(|name| name == extension);
        let mut session = Self {
            connection,
            wire,
            timeout,
            last_id: 0,
            pending: HashMap::new(),
            read_chunk: SAFE_CHUNK,
            write_chunk: SAFE_CHUNK,
            can_sync: offers(FSYNC),
        };
        if offers(LIMITS)
            && let Reply::Limits { read, write, .. } = session.call(Request::Limits).await?
        {
            let chunk = |limit: u64| if limit == 0 { SAFE_CHUNK } else { limit.min(MAX_DATA as u64) as usize };
            (session.read_chunk, session.write_chunk) = (chunk(read), chunk(write));
        }
        Ok(session)
    }

    /// Sends a request without waiting, and returns the id for [`Self::reply`].
    pub(super) async fn send(&mut self, request: Request) -> Result<u32, ClientError> {
        self.last_id = self.last_id.wrapping_add(1);
        self.pending.insert(self.last_id, None);
        within(self.timeout, self.wire.send(encode(&request, self.last_id))).await?;
        Ok(self.last_id)
    }

    pub(super) async fn reply(&mut self, id: u32) -> Result<Reply, ClientError> {
        loop {
            if let Some(reply) = self.pending.get_mut(&id).and_then(Option::take) {
                self.pending.remove(&id);
                return Ok(reply);
            }
            let (answered, reply) = Reply::decode(within(self.timeout, self.wire.receive()).await?)?;
            let slot = self.pending.get_mut(&answered).filter(|slot| slot.is_none()).ok_or(ClientError::Protocol)?;
            *slot = Some(reply);
        }
    }

    /// Waits for the replies that no longer matter, such as reads past the end.
    pub(super) async fn drain(&mut self) -> Result<(), ClientError> {
        while let Some(&id) = self.pending.keys().next() {
            self.reply(id).await?;
        }
        Ok(())
    }

    pub(super) async fn call(&mut self, request: Request) -> Result<Reply, ClientError> {
        let id = self.send(request).await?;
        self.reply(id).await
    }

    pub(super) async fn open(&mut self, request: Request, operation: Operation<'_>) -> Result<Bytes, ClientError> {
        match self.call(request).await? {
            Reply::Handle(handle) => Ok(handle),
            other => Err(operation.failed(other)),
        }
    }

    pub(super) async fn close(&mut self, handle: Bytes, path: &Bytes) -> Result<(), ClientError> {
        Operation("close", path).expect_ok(self.call(Request::Close { handle }).await?)
    }

    pub(super) async fn stat(&mut self, path: &Bytes) -> Result<Attributes, ClientError> {
        match self.call(Request::Stat { path: path.clone() }).await? {
            Reply::Attributes(attributes) => Ok(attributes),
            other => Err(Operation("look at", path).failed(other)),
        }
    }

    pub async fn remove(&mut self, path: &Bytes) -> Result<(), ClientError> {
        Operation("delete", path).expect_ok(self.call(Request::Remove { path: path.clone() }).await?)
    }

    /// Asks for the kind of rename that does not replace its target.
    pub async fn rename(&mut self, from: &Bytes, to: &Bytes) -> Result<(), ClientError> {
        Operation("rename a file to", to)
            .expect_ok(self.call(Request::Rename { from: from.clone(), to: to.clone() }).await?)
    }

    pub async fn list(&mut self, folder: &str) -> Result<Vec<DirectoryEntry>, ClientError> {
        let path = Bytes::from(if folder.is_empty() { "." } else { folder }.to_owned());
        let operation = Operation("list", &path);
        let handle = self.open(Request::OpenFolder { path: path.clone() }, operation).await?;
        let (mut entries, mut name_bytes) = (Vec::new(), 0);
        let end = loop {
            match self.call(Request::ReadFolder { handle: handle.clone() }).await? {
                Reply::Names(names) if names.is_empty() => break Ok(()),
                // Copied, because a slice would keep its whole packet alive.
                Reply::Names(names) => entries.extend(names.into_iter().map(|entry| {
                    name_bytes += entry.name.len();
                    let attributes = entry.attributes.or_kind_of(&entry.long);
                    DirectoryEntry { name: Bytes::copy_from_slice(&entry.name), long: Bytes::new(), attributes }
                })),
                Reply::Status(Code::EndOfFile, _) => break Ok(()),
                other => break Err(operation.failed(other)),
            }
            if entries.len() > MAX_ENTRIES || name_bytes > MAX_NAME_BYTES {
                let message = format!("{folder:?} lists more than the limit of {MAX_ENTRIES} names, or 64 MiB of them");
                break Err(std::io::Error::other(message).into());
            }
        };
        unless_refused(self.close(handle, &path).await)?;
        end.map(|()| entries)
    }

    /// Disconnects cleanly, so that the partner's log shows no broken connection.
    pub async fn leave(self) {
        // Everything that matters has been confirmed.
        let _ = within(self.timeout, self.connection.leave()).await;
    }
}

fn encode(request: &Request, id: u32) -> Bytes {
    let mut out = BytesMut::new();
    request.encode(id, &mut out);
    out.freeze()
}
