//! Following a table whose keys are ids. Different partners' commits do not come in the order of their ids, so each read
//! first goes back to the lowest id of any commit that the read before it could not see.

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::pool::Pool;
use crate::engine::{Position, Row, Snapshot};
use crate::error::Result;

/// Well within the time for which `meterpost_arrivals` keeps a row.
const TRUSTED: Duration = Duration::from_secs(60);
/// Transaction numbers mean nothing on another server, so after a restart or a failover it starts from the beginning.
const READ: &str = "
    WITH state AS MATERIALIZED (
        SELECT txid_snapshot_xmax(shot) AS next, ARRAY(SELECT txid_snapshot_xip(shot)) AS running, server,
            CASE WHEN server = $5 THEN least($2::bigint,
                (SELECT min(first_id) FROM meterpost_arrivals WHERE topic = $1 AND xid >= $3 AND xid < txid_snapshot_xmax(shot)),
                (SELECT min(first_id) FROM meterpost_arrivals WHERE topic = $1 AND xid = ANY($4::bigint[]))) ELSE 0 END AS id
        FROM txid_current_snapshot() AS shot, CAST(pg_postmaster_start_time() AS text) AS server)
    SELECT next, running, server, id, key, value FROM state LEFT JOIN LATERAL (
        SELECT * FROM meterpost_rows WHERE key >= $6::bytea || int8send(id) AND key < $7 ORDER BY key LIMIT $8) AS found ON true";

pub fn read(pool: &Pool, table: u8, position: &mut Position, limit: usize) -> Result<Vec<Row>> {
    let (last, taken) = (position.snapshot.as_ref().filter(|last| last.taken.elapsed() < TRUSTED), Instant::now());
    let (next, running, server) = (last.map(|it| it.next), last.map(|it| &it.running), last.map(|it| &it.server));
    let (topic, from, start, end, limit) =
        (i32::from(table), position.id as i64, vec![table], vec![table + 1], limit as i64);
    let answer = pool.query(READ, &[&topic, &from, &next, &running, &server, &start, &end, &limit])?;
    if let Some(row) = answer.first() {
        let snapshot = Snapshot { next: row.get(0), running: row.get(1), server: row.get(2), taken };
        *position = Position { id: row.get::<_, i64>(3) as u64, snapshot: Some(snapshot) };
    }
    Ok(answer
        .iter()
        .filter_map(|row| Some((row.get::<_, Option<_>>(4)?, Bytes::copy_from_slice(row.get(5)))))
        .collect())
}

pub fn forget_old_arrivals(pool: &Pool) -> Result<()> {
    pool.query("DELETE FROM meterpost_arrivals WHERE at < now() - interval '5 minutes'", &[]).map(drop)
}
