//! Streams a request's body into a spool, under a size limit and off the async threads.
//! A slow client holds a small buffer and no thread.

use std::io::{self, Write};

use axum::body::{Body, HttpBody};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http_body_util::BodyExt;
use store::Spool;

use super::budget::Share;
use super::failure::root_cause;

/// How much is gathered before one trip to a blocking thread.
const BATCH: usize = store::SMALL;
/// The same for an unproven request that has no buffer from the budget.
const UNBUFFERED: usize = 16 << 10;

#[derive(Debug, thiserror::Error)]
pub enum BodyError {
    #[error("the request is larger than the limit `file_size` of {0} bytes allows")]
    TooLarge(u64),
    #[error("the request ended early: {0}")]
    CutShort(String),
    #[error("the request cannot be stored: {0}")]
    Storage(io::Error),
    #[error("the request was dropped to make room: those without a login hold at most twice `file_size` together")]
    Evicted,
}

pub async fn spool<W: Write + Send + 'static>(body: Body, into: W, limit: u64) -> Result<W, BodyError> {
    pump(body, into, limit, None, |_| Ok(())).await
}

/// Spools what claims to be a partner's. With a share, it stays within the budget.
pub async fn spool_request(body: Body, into: Spool, limit: u64, share: Option<&mut Share>) -> Result<Spool, BodyError> {
    let Some(share) = share else { return spool(body, into, limit).await };
    let evicted = share.evicted.clone();
    let pumped = evicted.run_until_cancelled(pump(body, into, limit, Some(share), Spool::move_to_disk)).await;
    pumped.ok_or(BodyError::Evicted)?
}

/// Frees the memory that a writer holds.
type Unload<W> = fn(&mut W) -> io::Result<()>;

async fn pump<W: Write + Send + 'static>(
    mut body: Body,
    mut into: W,
    limit: u64,
    mut share: Option<&mut Share>,
    unload: Unload<W>,
) -> Result<W, BodyError> {
    if body.size_hint().lower() > limit {
        return Err(BodyError::TooLarge(limit));
    }
    let failed = |error: io::Error| match error.kind() {
        io::ErrorKind::FileTooLarge => BodyError::TooLarge(limit),
        _ => BodyError::Storage(error),
    };
    let (mut batch, mut batched, mut total) = (Vec::new(), 0, 0);
    let mut unloading = None;
    while let Some(frame) = body.frame().await {
        let Ok(data) = frame.map_err(|error| BodyError::CutShort(root_cause(&error)))?.into_data() else { continue };
        total += data.len() as u64;
        if total > limit {
            return Err(BodyError::TooLarge(limit));
        }
        if let Some(share) = &mut share {
            share.grow(data.len() as u64, limit).await;
            unloading = (total > UNBUFFERED as u64 && !share.has_buffer()).then_some(unload);
        }
        // Copied, because a chunk of a few bytes would keep the whole of hyper's buffer alive.
        batched += data.len();
        batch.push(if data.len() < BATCH / 4 { Bytes::copy_from_slice(&data) } else { data });
        if batched >= if unloading.is_some() { UNBUFFERED } else { BATCH } || batch.len() >= 1024 {
            into = write(into, std::mem::take(&mut batch), unloading).await.map_err(failed)?;
            batched = 0;
        }
    }
    if total > batched as u64 {
        return write(into, batch, unloading).await.map_err(failed);
    }
    // A spool keeps this little in memory, so the write cannot block.
    batch.iter().try_for_each(|data| into.write_all(data)).map(|()| into).map_err(failed)
}

async fn write<W: Write + Send + 'static>(mut into: W, batch: Vec<Bytes>, unload: Option<Unload<W>>) -> io::Result<W> {
    let write = move || {
        batch.iter().try_for_each(|data| into.write_all(data))?;
        unload.map_or(Ok(()), |unload| unload(&mut into)).map(|()| into)
    };
    tokio::task::spawn_blocking(write).await?
}

impl IntoResponse for BodyError {
    fn into_response(self) -> Response {
        match self {
            Self::TooLarge(_) => (StatusCode::PAYLOAD_TOO_LARGE, format!("{self}\n")),
            Self::CutShort(_) => (StatusCode::BAD_REQUEST, format!("{self}\n")),
            Self::Storage(_) | Self::Evicted => {
                (StatusCode::SERVICE_UNAVAILABLE, "Nothing was stored. Try again later.\n".into())
            }
        }
        .into_response()
    }
}

#[cfg(test)]
mod tests {
    use futures_util::stream;

    use super::*;

    fn chunked(chunks: usize) -> Body {
        Body::from_stream(stream::iter((0..chunks).map(|index| io::Result::Ok(vec![index as u8; 1000]))))
    }

    #[tokio::test]
    async fn a_body_at_the_limit_arrives_whole_and_in_order() {
        let wanted: Vec<u8> = (0..600).flat_map(|index| [index as u8; 1000]).collect();
        assert!(spool(chunked(600), Vec::new(), 600_000).await.unwrap() == wanted);
    }

    #[tokio::test]
    async fn one_byte_more_is_refused_whether_stated_or_not() {
        for body in [chunked(1), Body::from(vec![0; 1000])] {
            assert!(matches!(spool(body, Vec::new(), 999).await, Err(BodyError::TooLarge(999))));
        }
    }
}
