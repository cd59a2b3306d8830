//! What the tests share: a site in a temporary folder with the real binary on it, and X12 to send.

mod site;
mod x12;

use std::net::TcpListener;
use std::process::{Command, Output};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

pub use site::Site;
pub use x12::{Envelope, history};

pub const UTILITY: &str = "111111111";
pub const SUPPLIER: &str = "222222222";

pub fn meterpost() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_meterpost"));
    command.env_remove("METERPOST_CONFIG");
    command
}

pub fn stdout(output: &Output) -> String {
    String::from_utf8_lossy(&output.stdout).into_owned()
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

/// Waits for a condition, and fails the test if it never holds.
#[track_caller]
pub fn until<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(began.elapsed() < Duration::from_secs(60), "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A port below those that the system hands to outgoing connections, so that none of them takes it meanwhile.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    until("a free port", || {
        let port = 10_000 + (std::process::id() * 397 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 20_000;
        TcpListener::bind(("127.0.0.1", port as u16)).ok().map(|_| port as u16)
    })
}
