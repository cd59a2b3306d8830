//! The tables, by version. Nodes that start together take turns, and each applies what the database lacks.

use std::time::Duration;

use super::connection::Connection;
use crate::FORMAT;
use crate::error::{Error, Result};

const LONGEST_MIGRATION: Duration = Duration::from_secs(600);

/// Entry n brings a database from format n to n + 1. A released entry never changes.
const MIGRATIONS: [&str; FORMAT as usize] = [
    "
    CREATE TABLE meterpost_rows (key bytea PRIMARY KEY, value bytea NOT NULL)
        WITH (fillfactor = 90, autovacuum_vacuum_scale_factor = 0.02);
    ALTER TABLE meterpost_rows ALTER value SET STORAGE EXTERNAL;
    CREATE TABLE meterpost_blobs (id bigint PRIMARY KEY, size bigint NOT NULL, kept timestamptz NOT NULL DEFAULT now());
    CREATE TABLE meterpost_chunks (
        blob bigint REFERENCES meterpost_blobs ON DELETE CASCADE, number integer, bytes bytea NOT NULL,
        PRIMARY KEY (blob, number));
    ALTER TABLE meterpost_chunks ALTER bytes SET STORAGE EXTERNAL;
    CREATE SEQUENCE meterpost_blob_ids INCREMENT 1024;
    CREATE TABLE meterpost_claims (work text PRIMARY KEY, node bigint NOT NULL, until timestamptz NOT NULL);
    CREATE TABLE meterpost_turn (commits bigint NOT NULL, importing boolean NOT NULL);
    INSERT INTO meterpost_turn VALUES (0, false);
",
    // A node of format 1 locks `meterpost_turn` before each commit, so this waits for its last one.
    concat!(
        "LOCK TABLE meterpost_turn;",
        include_str!("claims/tables.sql"),
        include_str!("turns.sql"),
        include_str!("views.sql")
    ),
];

/// One transaction, so an interruption leaves the database as it was.
pub fn migrate(connection: &mut Connection) -> Result<()> {
    apply_missing(connection).map_err(|error| match connection.was_refused_with("42") {
        true => Error::Refused(format!("cannot make the tables in {error}")),
        false => error,
    })
}

fn apply_missing(connection: &mut Connection) -> Result<()> {
    connection.run(
        "BEGIN; SELECT pg_advisory_xact_lock(hashtext('meterpost_format'));
         CREATE TABLE IF NOT EXISTS meterpost_format (version integer PRIMARY KEY, applied timestamptz NOT NULL DEFAULT now())",
    )?;
    let found: i32 = connection.query("SELECT coalesce(max(version), 0) FROM meterpost_format", &[])?[0].get(0);
    if found > FORMAT as i32 {
        return Err(Error::Newer { store: "the database".into(), found: found.to_string(), known: FORMAT });
    }
    for (version, migration) in (1_i32..).zip(MIGRATIONS).skip(found as usize) {
        connection.run_within(LONGEST_MIGRATION, migration)?;
        connection.query("INSERT INTO meterpost_format VALUES ($1)", &[&version])?;
    }
    connection.run("COMMIT")
}
