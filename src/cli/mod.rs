//! The command line: one file per command. Data goes to standard output, all else to standard error.

mod accounts;
mod ack;
mod alerts;
mod audit;
mod backup;
mod build;
mod check;
mod control;
mod demo;
mod dismiss;
mod evidence;
mod export;
mod files;
mod init;
mod input;
mod lists;
mod manual;
mod messages;
mod migrate;
mod output;
mod owner;
mod parse;
mod partner;
mod password;
mod print;
mod queue;
mod queueing;
mod rebuild;
mod redact;
mod reload;
mod request;
mod requests;
mod restore;
mod run;
mod scrub;
mod seekable;
mod send;
mod site;
mod status;
mod user;
mod validate;

use std::io;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// An EDI gateway for New York retail energy: X12 867 usage history in, 997 out, readings in durable queues.
#[derive(Parser)]
#[command(name = "meterpost", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a gateway in a temporary folder, and exchange sample files with a simulated utility
    Demo(demo::Args),
    /// Create a new site: a config file, new keys and an admin token
    Init(init::Args),
    /// Check the config, the profiles and their keys, and list every problem
    Check(check::Args),
    /// Run the daemon in the foreground. SIGHUP reloads the config, and SIGTERM stops it gracefully
    Run(run::Args),
    /// Have the running daemon read its config again, and show the result
    Reload(reload::Args),
    /// Show whether the gateway is working, what is waiting, and what needs attention
    Status(status::Args),
    /// Take something that has been dealt with off the list of what needs attention
    Dismiss(dismiss::Args),
    /// Inspect the queues, pull documents, and retry or replay them
    Queue(queue::Args),
    /// List and search the accounts, with their main figures
    Accounts(accounts::Args),
    /// Save a list of accounts, request its history, watch it fill, and add it up
    Lists(lists::Args),
    /// Write the tables of `parse` from the store, for all accounts or for some
    Export(export::Args),
    /// Add, list, export and test partners
    Partner(partner::Args),
    /// Queue any ready-made X12 for a partner, or 867s from JSON or CSV
    Send(send::Args),
    /// Ask a utility for the history of one account, or of a table of them
    Request(request::Args),
    /// Show the status of history requests, or accept or reject them
    Requests(requests::Args),
    /// List the messages sent to partners and their status, or resend or cancel them
    Messages(messages::Args),
    /// Add and list the users of the API and the console
    User(user::Args),
    /// Show who read, exported, sent or changed what, or export that log
    Audit(audit::Args),
    /// Send a test alert by email
    Alerts(alerts::Args),
    /// Verify an archived AS2 message and its MDN again
    Evidence(evidence::Args),
    /// Generate an SFTP password for a partner, and the hash to put in its profile
    Password(password::Args),
    /// Back up the store to a new folder or an earlier backup, even while the daemon is running
    Backup(backup::Args),
    /// Restore the store from a backup
    Restore(restore::Args),
    /// Move the store to the PostgreSQL database configured under [store]
    Migrate(migrate::Args),
    /// Rebuild the index from the archive, and check every archived file
    Rebuild(rebuild::Args),
    /// Verify the whole store, even while the daemon is running
    Scrub(scrub::Args),
    /// Convert 867 files to JSON, CSV, Parquet, Excel or Green Button
    Parse(parse::Args),
    /// Check X12 files, and show each finding at its segment
    Validate(validate::Args),
    /// Print the 997s and TA1s that the gateway would send
    Ack(ack::Args),
    /// Replace the names, addresses and identifiers in X12, so that it can be attached to a bug report
    Redact(redact::Args),
    /// Print completions for a shell
    Completions(manual::Completions),
    /// Write the man pages into a folder
    Manual(manual::Pages),
    /// Build an 867 interchange from records or a table of readings
    Build(build::Args),
}

/// How a command that ran to its end went. An `Err` is wrong usage or config, and exits with 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Exit {
    Done = 0,
    /// Some input was rejected, or a step failed. The rest was still done.
    Rejected = 1,
}

pub(crate) fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Demo(args) => demo::run(args),
        Command::Init(args) => init::run(args),
        Command::Check(args) => check::run(args),
        Command::Run(args) => run::run(args),
        Command::Reload(args) => reload::run(args),
        Command::Status(args) => status::run(args),
        Command::Dismiss(args) => dismiss::run(args),
        Command::Send(args) => send::run(args),
        Command::Request(args) => request::run(args),
        Command::Requests(args) => requests::run(args),
        Command::Queue(args) => queue::run(args),
        Command::Messages(args) => messages::run(args),
        Command::Evidence(args) => evidence::run(args),
        Command::Partner(args) => partner::run(args),
        Command::Password(args) => password::run(args),
        Command::Backup(args) => backup::run(args),
        Command::Restore(args) => restore::run(args),
        Command::Migrate(args) => migrate::run(args),
        Command::Rebuild(args) => rebuild::run(args),
        Command::Accounts(args) => accounts::run(args),
        Command::Lists(args) => lists::run(args),
        Command::Export(args) => export::run(args),
        Command::Scrub(args) => scrub::run(args),
        Command::Parse(args) => parse::run(args),
        Command::Validate(args) => validate::run(args),
        Command::Ack(args) => ack::run(args),
        Command::Redact(args) => redact::run(args),
        Command::User(args) => user::run(args),
        Command::Audit(args) => audit::run(args),
        Command::Alerts(args) => alerts::run(args),
        Command::Completions(args) => manual::completions(args),
        Command::Manual(args) => manual::pages(args),
        Command::Build(args) => build::run(args),
    };
    match outcome {
        Ok(exit) => ExitCode::from(exit as u8),
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}

/// Whether the reader of the output has left, as `head` does. A broken connection to the daemon has the same kind of
/// error, and is a failure.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let outside_http = error.chain().take_while(|cause| !cause.is::<reqwest::Error>() && !cause.is::<hyper::Error>());
    outside_http.filter_map(|cause| cause.downcast_ref::<io::Error>()).any(|it| it.kind() == io::ErrorKind::BrokenPipe)
}
