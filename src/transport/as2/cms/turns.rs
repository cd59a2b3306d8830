//! Operations with our private key take turns, one for each core. They are half of a small message's cost, and with one
//! running for each connection, the threads that hold the store would wait behind them for the processor.

use std::num::NonZero;
use std::sync::LazyLock;

use crossbeam_channel::{Receiver, Sender, bounded};

/// Holds one item for each operation that is running.
static RUNNING: LazyLock<(Sender<()>, Receiver<()>)> =
    LazyLock::new(|| bounded(std::thread::available_parallelism().map_or(2, NonZero::get)));

pub(super) struct Turn(());

impl Turn {
    /// Blocks. The turn ends when this is dropped.
    pub fn wait() -> Self {
        // Neither end of the channel is ever dropped.
        RUNNING.0.send(()).ok();
        Self(())
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        RUNNING.1.recv().ok();
    }
}
