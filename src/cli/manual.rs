//! `manual` and `completions`: the man pages and a shell's completions, made from the command line's own description.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, Exit};

#[derive(clap::Args)]
pub(super) struct Pages {
    /// The folder for meterpost.1 and a page for each command
    dir: PathBuf,
}

#[derive(clap::Args)]
pub(super) struct Completions {
    /// The shell to print completions for
    shell: Shell,
}

pub(super) fn pages(Pages { dir }: Pages) -> anyhow::Result<Exit> {
    let written = fs::create_dir_all(&dir).and_then(|()| clap_mangen::generate_to(Cli::command(), &dir));
    written.with_context(|| format!("cannot write to {}", dir.display())).map(|()| Exit::Done)
}

pub(super) fn completions(Completions { shell }: Completions) -> anyhow::Result<Exit> {
    // The generator panics if it cannot write, as to a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "meterpost", &mut script);
    io::stdout().write_all(&script)?;
    Ok(Exit::Done)
}
