//! Meterpost, an EDI gateway for New York retail energy. `docs/architecture.md` follows one file through the code.

mod admin;
mod cli;
mod config;
mod daemon;
mod gateway;
mod transport;

fn main() -> std::process::ExitCode {
    cli::main()
}
