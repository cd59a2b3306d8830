//! Failure points: the named steps at which a test can stop the process or make the step fail. A release build has none.
//!
//! `METERPOST_FAIL=journal.sync=error` acts the first time that the point is reached. `stop` kills the process, `error`
//! fails the step, and `panic` crashes it, every time.

use std::io;

#[cfg(not(debug_assertions))]
#[inline(always)]
pub fn point(_name: &str) -> io::Result<()> {
    Ok(())
}

#[cfg(debug_assertions)]
pub fn point(name: &str) -> io::Result<()> {
    use std::sync::LazyLock;
    use std::sync::atomic::{AtomicBool, Ordering};

    use rustix::process::{Signal, getpid, kill_process};

    static ORDER: LazyLock<String> = LazyLock::new(|| std::env::var("METERPOST_FAIL").unwrap_or_default());
    static DONE: AtomicBool = AtomicBool::new(false);

    let Some((_, action)) = ORDER.split_once('=').filter(|(point, _)| *point == name) else { return Ok(()) };
    assert!(action != "panic", "failure point {name}");
    if DONE.swap(true, Ordering::SeqCst) {
        return Ok(());
    }
    eprintln!("reached the failure point {name}");
    if action == "stop" {
        kill_process(getpid(), Signal::KILL)?;
    }
    Err(io::Error::other(format!("failure point {name}")))
}
