//! AS2 (RFC 4130, with the compression of RFC 5402), in both directions.
//!
//! 1. `listener` takes a request, and `receive` accepts the message and writes its MDN.
//! 2. `send` composes a message with the settings in `link`, and `post` uploads it. An asynchronous MDN first waits
//!    on `answering`.
//! 3. `evidence` verifies an archived exchange again, and `probe` runs `partner test`.
//!
//! The message format itself is in `protocols::as2`.

mod answering;
mod evidence;
mod headers;
mod link;
mod listener;
mod post;
mod probe;
mod receive;
mod send;

use std::sync::Arc;

use crate::gateway::{Gateway, OutboundTransport};
use crate::transport::http;

pub use self::evidence::Exchange;
pub use self::probe::probe;

/// Opens the listener, if the config has one, and returns the sender.
pub async fn start(gateway: &Arc<Gateway>) -> anyhow::Result<Arc<dyn OutboundTransport>> {
    let (answering, current) = (answering::Answering::default(), gateway.clone());
    let current = move || current.site().settings.as2.as_ref()?.listener.clone();
    if let Some(settings) = current() {
        let (listener, router) =
            (http::Listener::bind("as2", &settings).await?, listener::router(gateway.clone(), answering.clone()));
        gateway.tasks.spawn(listener.serve(router, current, gateway.stopping.clone()));
    }
    Ok(Arc::new(send::As2Sender::new(answering)))
}

/// The labels of what is kept with a file or a message, and of its facts.
mod label {
    pub const MESSAGE: &str = "as2-message";
    pub const MDN: &str = "as2-mdn";
    /// The `MessageOptions` of a message that we sent, in JSON.
    pub const FORM: &str = "as2-form";
    pub const MESSAGE_ID: &str = "message_id";
    pub const MIC: &str = "mic";
    /// `Link::fingerprint` when the message was composed.
    pub const KEYS: &str = "as2_keys";
    pub const MDN_URL: &str = "mdn_url";
}
