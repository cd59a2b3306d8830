//! Meterpost, an EDI gateway for New York retail energy. `docs/architecture.md` follows one file through the code.

mod admin;
mod cli;
mod config;
mod daemon;
mod fail;
mod formats;
mod gateway;
mod store;
mod transport;
mod usage;
mod x12;

fn main() -> std::process::ExitCode {
    cli::main()
}
