//! Whole SFTP packets over an SSH channel, for the server and the client.
//!
//! Memory is bounded whatever the peer sends. Once framing is lost every call fails, so nothing after a bad length is
//! ever read as a packet.

use std::pin::pin;

use bytes::{Buf, Bytes, BytesMut};
use futures_util::FutureExt;
use russh::{Channel, ChannelId, ChannelMsg, ChannelReadHalf, ChannelWriteHalf};

/// The longest packet, as in OpenSSH.
pub(super) const MAX_PACKET: usize = 256 * 1024;
/// The most file data in one packet.
pub(super) const MAX_DATA: usize = MAX_PACKET - 1024;
/// How much the peer may send ahead: enough for 160 MB/s at a round trip of 50 ms.
pub(super) const WINDOW: u32 = 8 * 1024 * 1024;
/// The longest SSH packet that we ask for.
pub(super) const MAX_SSH_PACKET: u32 = 65_535;

/// How much is gathered for one turn of work.
pub(super) const BATCH: usize = 1024 * 1024;
/// How much may pile up while the peer takes nothing from us.
const MAX_BACKLOG: usize = 2 * WINDOW as usize;

#[derive(Debug, thiserror::Error)]
pub enum WireError {
    #[error("the connection was closed")]
    Closed,
    #[error("a packet of {0} bytes is over the limit of {MAX_PACKET}")]
    TooLong(usize),
    #[error("the peer sent over {MAX_BACKLOG} bytes without reading the answers")]
    Backlog,
}

pub(super) struct Wire<M: From<(ChannelId, ChannelMsg)> + Send + Sync + 'static> {
    reader: ChannelReadHalf,
    writer: ChannelWriteHalf<M>,
    input: Input,
}

#[derive(Default)]
struct Input {
    bytes: BytesMut,
    ended: bool,
}

impl<M: From<(ChannelId, ChannelMsg)> + Send + Sync + 'static> Wire<M> {
    pub(super) fn new(channel: Channel<M>) -> Self {
        let (reader, writer) = channel.split();
        Self { reader, writer, input: Input::default() }
    }

    /// The next packet, without its length. Safe to cancel.
    pub(super) async fn receive(&mut self) -> Result<Bytes, WireError> {
        loop {
            if let Some(packet) = self.input.packet()? {
                return Ok(packet);
            }
            if self.input.ended {
                return Err(WireError::Closed);
            }
            self.input.push(self.reader.wait().await);
        }
    }

    /// The next packet and those that have already arrived behind it. Safe to cancel.
    pub(super) async fn receive_batch(&mut self) -> Result<Vec<Bytes>, WireError> {
        let mut packets = vec![self.receive().await?];
        let mut size = 0;
        // An error stays, so the next call reports it.
        while let Some(Some(Ok(packet))) = (size < BATCH).then(|| self.receive().now_or_never()) {
            size += packet.len() + size_of::<Bytes>();
            packets.push(packet);
        }
        Ok(packets)
    }

    /// Sends encoded packets. It goes on reading meanwhile: russh stops the whole connection while a channel's queue
    /// is full, and then the window that this call waits for would never open.
    pub(super) async fn send(&mut self, packets: Bytes) -> Result<(), WireError> {
        let mut sending = pin!(self.writer.data_bytes(packets));
        loop {
            tokio::select! {
                biased;
                sent = &mut sending => return sent.map_err(|_| WireError::Closed),
                message = self.reader.wait() => match message {
                    None | Some(ChannelMsg::Close) => return Err(WireError::Closed),
                    _ if self.input.bytes.len() > MAX_BACKLOG => return Err(WireError::Backlog),
                    message => self.input.push(message),
                },
            }
        }
    }

    /// Ends the channel as a finished command does: `scp` needs the status, and JSch and sshj wait for the close.
    pub(super) async fn finish(self, status: u32) {
        drop(self.reader);
        // These fail only if the peer has already gone.
        let _ = self.writer.exit_status(status).await;
        let _ = self.writer.eof().await;
        let _ = self.writer.close().await;
    }
}

impl Input {
    fn push(&mut self, message: Option<ChannelMsg>) {
        match message {
            Some(ChannelMsg::Data { data }) => self.bytes.extend_from_slice(&data),
            None | Some(ChannelMsg::Eof | ChannelMsg::Close) => self.ended = true,
            Some(_) => {}
        }
    }

    fn packet(&mut self) -> Result<Option<Bytes>, WireError> {
        let Some(length) = self.bytes.first_chunk().map(|head| u32::from_be_bytes(*head) as usize) else {
            return Ok(None);
        };
        if length > MAX_PACKET {
            return Err(WireError::TooLong(length));
        }
        if self.bytes.len() < 4 + length {
            // Room for the rest and for the SSH packet that ends it, so that the buffer moves at most once.
            self.bytes.reserve(4 + length - self.bytes.len() + MAX_SSH_PACKET as usize);
            return Ok(None);
        }
        self.bytes.advance(4);
        Ok(Some(self.bytes.split_to(length).freeze()))
    }
}
