//! `password`: makes the Argon2 hash that a profile stores for a partner's SFTP password.

use std::io::{self, IsTerminal};

use anyhow::{Context, ensure};
use argon2::Argon2;
use argon2::password_hash::PasswordHasher;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};

use super::Exit;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Hash the first line of standard input, instead of a new random password
    #[arg(long)]
    stdin: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let password = if args.stdin { given()? } else { random()? };
    let hash = Argon2::default().hash_password(password.as_bytes()).context("cannot hash the password")?;
    if !args.stdin {
        eprintln!("The partner's password, shown only now: {password}\nThe line for [sftp] in its profile:");
    }
    io::Write::write_all(&mut io::stdout(), format!("password_hash = \"{hash}\"\n").as_bytes())?;
    Ok(Exit::Done)
}

fn given() -> anyhow::Result<String> {
    if io::stdin().is_terminal() {
        eprint!("Password (it is shown as you type): ");
    }
    let line = io::stdin().lines().next().transpose().context("cannot read the password from standard input")?;
    let password = line.unwrap_or_default();
    ensure!(!password.is_empty(), "standard input does not contain a password");
    Ok(password)
}

fn random() -> anyhow::Result<String> {
    let mut bytes = [0; 18];
    openssl::rand::rand_priv_bytes(&mut bytes)?;
    Ok(BASE64_URL_SAFE_NO_PAD.encode(bytes))
}
