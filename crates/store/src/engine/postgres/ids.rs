//! Ids that no other node gives out. Each process has one of 64 slots, and makes only ids with that remainder. It reserves
//! them some seconds ahead, and whoever takes the slot next starts past the reservation.

use std::sync::Mutex;

use jiff::Timestamp;

use super::connection::Connection;
use crate::Id;
use crate::engine::lock;
use crate::error::{Error, Result};

const SLOTS: u64 = 64;
/// In microseconds, as ids are.
const AHEAD: u64 = 15_000_000;
const DEADLINE: std::time::Duration = std::time::Duration::from_secs(8);
const TAKE: &str = "
    UPDATE meterpost_id_slots SET owner = $1, reserved = greatest(reserved + $3, $2)
    WHERE slot = (SELECT slot FROM meterpost_id_slots ORDER BY reserved LIMIT 1 FOR UPDATE SKIP LOCKED)
    RETURNING slot, reserved";
const RENEW: &str = "UPDATE meterpost_id_slots SET reserved = greatest(reserved, $2) WHERE owner = $1 RETURNING slot";

#[derive(Default)]
pub struct Ids {
    state: Mutex<State>,
    renewing: Mutex<()>,
}

#[derive(Clone, Copy, Default)]
struct State {
    /// Names this tenure of the slot.
    owner: i64,
    slot: u64,
    last: u64,
    reserved: u64,
}

impl Ids {
    pub fn next(&self) -> Id {
        let mut state = lock(&self.state);
        let least = now().max(state.last + 1);
        state.last = least + (state.slot + SLOTS - least % SLOTS) % SLOTS;
        Id(state.last)
    }

    pub fn last(&self) -> u64 {
        lock(&self.state).last
    }

    /// Makes every later id higher than this one.
    pub fn pass(&self, id: u64) {
        let mut state = lock(&self.state);
        state.last = state.last.max(id);
    }

    pub fn tenure(&self) -> i64 {
        lock(&self.state).owner
    }

    pub fn are_all_reserved(&self) -> bool {
        let state = lock(&self.state);
        state.last <= state.reserved
    }

    /// A real commit. If the slot was lost during a long pause, it takes another.
    pub fn renew(&self, connection: &mut Connection) -> Result<()> {
        let _alone = lock(&self.renewing);
        let State { owner, last, .. } = *lock(&self.state);
        let until = now().max(last) + AHEAD;
        if owner != 0 && !connection.query_within(DEADLINE, RENEW, &[&owner, &(until as i64)])?.is_empty() {
            let mut state = lock(&self.state);
            state.reserved = state.reserved.max(until);
            return Ok(());
        }
        let owner = random()?;
        let taken = connection.query_within(DEADLINE, TAKE, &[&owner, &(until as i64), &(AHEAD as i64)])?;
        let row = taken.first().ok_or_else(|| Error::Database("meterpost_id_slots has no free row".into()))?;
        let (slot, reserved) = (row.get::<_, i32>(0) as u64, row.get::<_, i64>(1) as u64);
        let mut state = lock(&self.state);
        *state = State { owner, slot, last: state.last.max(reserved - AHEAD), reserved };
        Ok(())
    }

    /// Gives up what is left of the reservation.
    pub fn release(&self, connection: &mut Connection) -> Result<()> {
        let _alone = lock(&self.renewing);
        let mut state = lock(&self.state);
        state.reserved = 0;
        let (owner, last) = (state.owner, state.last as i64);
        drop(state);
        connection
            .query("UPDATE meterpost_id_slots SET owner = 0, reserved = $2 WHERE owner = $1", &[&owner, &last])
            .map(drop)
    }
}

fn now() -> u64 {
    Timestamp::now().as_microsecond().max(0) as u64
}

/// Never zero.
pub fn random() -> Result<i64> {
    let mut bytes = [0; 8];
    openssl::rand::rand_bytes(&mut bytes).map_err(|error| Error::Database(error.to_string()))?;
    Ok(i64::from_le_bytes(bytes) | 1)
}
