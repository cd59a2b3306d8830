//! Finds a hang by processor time. libFuzzer's own limit is on the clock, and would fire on a busy machine.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use std::{process, thread};

use rustix::time::{ClockId, clock_gettime};

const MOST_SECONDS: i64 = 10;

/// Odd while an input runs.
static STEPS: AtomicU64 = AtomicU64::new(0);

pub fn watched(target: fn(&[u8]), input: &[u8]) {
    if STEPS.fetch_add(1, Ordering::Relaxed) == 0 {
        thread::spawn(watch);
    }
    target(input);
    STEPS.fetch_add(1, Ordering::Relaxed);
}

fn watch() {
    let (mut seen, mut since) = (0, 0);
    loop {
        let (step, now) = (STEPS.load(Ordering::Relaxed), clock_gettime(ClockId::ProcessCPUTime).tv_sec);
        if step != seen || step % 2 == 0 {
            (seen, since) = (step, now);
        } else if now - since > MOST_SECONDS {
            eprintln!("one input has taken over {MOST_SECONDS} seconds of processor time");
            // libFuzzer then keeps the input.
            process::abort();
        }
        thread::sleep(Duration::from_secs(1));
    }
}
