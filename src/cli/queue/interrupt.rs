//! SIGINT and SIGTERM as a request to stop, for a command that has something to finish first.

use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{io, process, thread};

use tokio::runtime::Builder;
use tokio::signal::unix::{SignalKind, signal};

/// An output that takes nothing must not keep the process alive.
const GRACE: Duration = Duration::from_secs(10);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Until the first call, and if it fails, a signal ends the process at once.
pub(super) fn catch() {
    static CAUGHT: Once = Once::new();
    CAUGHT.call_once(|| drop(listen()));
}

pub(super) fn has_come() -> bool {
    INTERRUPTED.load(Ordering::SeqCst)
}

fn listen() -> io::Result<()> {
    let runtime = Builder::new_current_thread().enable_io().build()?;
    let (mut interrupt, mut terminate) = {
        let _inside = runtime.enter();
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
    };
    thread::spawn(move || {
        runtime.block_on(async { tokio::select!(_ = interrupt.recv() => (), _ = terminate.recv() => ()) });
        INTERRUPTED.store(true, Ordering::SeqCst);
        thread::sleep(GRACE);
        eprintln!("error: interrupted, and could not finish within {} seconds", GRACE.as_secs());
        process::exit(2);
    });
    Ok(())
}
