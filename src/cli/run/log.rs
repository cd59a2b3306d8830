//! The daemon's log, on standard error. A line that cannot be written is dropped, and the daemon goes on.

use std::io::{self, IsTerminal};

use common::Choice;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{EnvFilter, Registry, fmt, reload};

use crate::config::log::{Format, Level, Log};

pub(super) struct Logger(reload::Handle<EnvFilter, Registry>);

impl Logger {
    pub fn start(Log { level, format }: Log) -> Self {
        let (filter, handle) = reload::Layer::new(filter(level));
        let registry = tracing_subscriber::registry().with(filter);
        let lines = fmt::layer().with_target(false).with_writer(io::stderr).log_internal_errors(false);
        match format {
            Format::Text => registry.with(lines.with_ansi(io::stderr().is_terminal())).init(),
            Format::Json => registry.with(lines.json().flatten_event(true).with_span_list(false)).init(),
        }
        Self(handle)
    }

    pub fn set_level(&self, level: Level) {
        // It fails only once the subscriber is gone, which is never.
        self.0.reload(filter(level)).ok();
    }
}

/// Libraries stay silent unless `METERPOST_LOG` names them: some would log what they carry.
fn filter(level: Level) -> EnvFilter {
    EnvFilter::try_from_env("METERPOST_LOG").unwrap_or_else(|_| EnvFilter::new(format!("meterpost={}", level.name())))
}
