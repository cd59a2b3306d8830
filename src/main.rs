//! Meterpost, an EDI gateway for New York retail energy. `docs/architecture.md` follows one file through the code.

mod cli;
mod formats;
mod transport;
mod usage;
mod x12;

fn main() -> std::process::ExitCode {
    cli::main()
}
