//! Whole files to and from a partner's server, with many requests under way at once.
//!
//! An upload succeeds only if every write, the sync (where the server has one) and the close do. Local reads and writes
//! happen off the async threads, a batch at a time.

use std::collections::VecDeque;
use std::io::{Read, Write};

use bytes::Bytes;
use protocols::sftp::{Code, Reply, Request, flag};

use super::error::{ClientError, unless_refused};
use super::session::{Operation, Session};
use crate::gateway::blocking;
use crate::transport::sftp::wire::{BATCH, WINDOW};

const MAX_REQUESTS: usize = 64;

fn requests_at_once(chunk: usize) -> usize {
    (WINDOW as usize / chunk).min(MAX_REQUESTS)
}

/// A read under way: its id, offset and length.
struct Reading(u32, u64, usize);

impl Session {
    /// Reads to the end of the file. `size` only says how far to ask ahead, because some servers list a wrong one.
    pub async fn download(&mut self, path: &Bytes, size: u64, sink: &mut impl Write) -> Result<(), ClientError> {
        let handle =
            self.open(Request::Open { path: path.clone(), flags: flag::READ }, Operation("open", path)).await?;
        let read = self.read_all(&handle, size, sink, Operation("read", path)).await;
        let read = self.settle(read).await?;
        // Every byte is here. A mailbox that hands a file out only once would not give it again.
        unless_refused(self.close(handle, path).await)?;
        read
    }

    /// After a failure that leaves the connection good, waits for the rest so that the handle can be closed.
    async fn settle<T>(&mut self, result: Result<T, ClientError>) -> Result<Result<T, ClientError>, ClientError> {
        match result {
            Ok(_) | Err(ClientError::Refused { .. } | ClientError::Local(_)) => self.drain().await.map(|()| result),
            Err(error) => Err(error),
        }
    }

    async fn read_all(
        &mut self,
        handle: &Bytes,
        size: u64,
        sink: &mut impl Write,
        operation: Operation<'_>,
    ) -> Result<(), ClientError> {
        let (chunk, mut next) = (self.read_chunk, 0);
        let (mut readings, mut batch, mut batched) = (VecDeque::new(), Vec::new(), 0);
        loop {
            while readings.is_empty() || (next < size && readings.len() < requests_at_once(chunk)) {
                readings.push_back(self.ask(handle, next, chunk).await?);
                next += chunk as u64;
            }
            let Some(Reading(id, offset, length)) = readings.pop_front() else { continue };
            match self.reply(id).await? {
                Reply::Status(Code::EndOfFile, _) => return write_batch(sink, &mut batch),
                Reply::Data(data) if data.is_empty() => return write_batch(sink, &mut batch),
                Reply::Data(data) if data.len() <= length => {
                    if data.len() < length {
                        readings.push_front(self.ask(handle, offset + data.len() as u64, length - data.len()).await?);
                    }
                    batched += data.len();
                    batch.push(data);
                }
                other => return Err(operation.failed(other)),
            }
            if batched >= BATCH || batch.len() >= MAX_REQUESTS {
                write_batch(sink, &mut batch)?;
                batched = 0;
            }
        }
    }

    async fn ask(&mut self, handle: &Bytes, offset: u64, length: usize) -> Result<Reading, ClientError> {
        let id = self.send(Request::Read { handle: handle.clone(), offset, length: length as u32 }).await?;
        Ok(Reading(id, offset, length))
    }

    pub async fn upload(&mut self, path: &Bytes, source: impl Read) -> Result<(), ClientError> {
        let handle = self.create(path).await?;
        self.fill(handle, path, source).await
    }

    /// The first half of `upload`. Returns the handle.
    pub(super) async fn create(&mut self, path: &Bytes) -> Result<Bytes, ClientError> {
        let flags = flag::WRITE | flag::CREATE | flag::TRUNCATE;
        self.open(Request::Open { path: path.clone(), flags }, Operation("create", path)).await
    }

    /// The second half of `upload`. Closes the handle.
    pub(super) async fn fill(&mut self, handle: Bytes, path: &Bytes, source: impl Read) -> Result<(), ClientError> {
        let written = self.write_all(&handle, source, Operation("write", path)).await;
        let written = self.settle(written).await?;
        let closed = self.close(handle, path).await;
        written.and(closed)
    }

    async fn write_all(
        &mut self,
        handle: &Bytes,
        mut source: impl Read,
        operation: Operation<'_>,
    ) -> Result<(), ClientError> {
        let (chunk, mut offset, mut writes) = (self.write_chunk, 0, VecDeque::new());
        let mut is_last = false;
        while !is_last {
            let mut batch = Vec::new();
            blocking(|| source.by_ref().take(BATCH as u64).read_to_end(&mut batch))?;
            let mut batch = Bytes::from(batch);
            is_last = batch.len() < BATCH;
            while !batch.is_empty() {
                if writes.len() >= requests_at_once(chunk)
                    && let Some(id) = writes.pop_front()
                {
                    operation.expect_ok(self.reply(id).await?)?;
                }
                let data = batch.split_to(chunk.min(batch.len()));
                let length = data.len() as u64;
                writes.push_back(self.send(Request::Write { handle: handle.clone(), offset, data }).await?);
                offset += length;
            }
        }
        for id in writes {
            operation.expect_ok(self.reply(id).await?)?;
        }
        if !self.can_sync {
            return Ok(());
        }
        match self.call(Request::Sync { handle: handle.clone() }).await? {
            // OpenSSH announces the extension even where its settings or the file system rule it out.
            Reply::Status(Code::Unsupported | Code::PermissionDenied, _) => Ok(()),
            reply => Operation("sync", operation.1).expect_ok(reply),
        }
    }
}

fn write_batch(sink: &mut impl Write, batch: &mut Vec<Bytes>) -> Result<(), ClientError> {
    Ok(blocking(|| batch.drain(..).try_for_each(|data| sink.write_all(&data)))?)
}
