//! Counts open connections, in all and per address. A slot is given back when it is dropped.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError};

#[derive(Clone, Default)]
pub struct Slots(Arc<Mutex<Counts>>);

#[derive(Default)]
struct Counts {
    total: usize,
    by_address: HashMap<IpAddr, usize>,
}

pub struct Slot {
    slots: Slots,
    address: IpAddr,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Full {
    #[error("max_connections ({0}) is reached")]
    InAll(usize),
    #[error("max_connections_per_address ({0}) is reached")]
    ForAddress(usize),
}

impl Slots {
    pub fn take(&self, address: IpAddr, in_all: usize, per_address: usize) -> Result<Slot, Full> {
        let address = super::lockout::host_of(address);
        let mut counts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if counts.total >= in_all {
            return Err(Full::InAll(in_all));
        }
        if counts.by_address.get(&address).is_some_and(|&open| open >= per_address) {
            return Err(Full::ForAddress(per_address));
        }
        counts.total += 1;
        *counts.by_address.entry(address).or_default() += 1;
        Ok(Slot { slots: self.clone(), address })
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut counts = self.slots.0.lock().unwrap_or_else(PoisonError::into_inner);
        counts.total -= 1;
        match counts.by_address.get_mut(&self.address) {
            Some(open) if *open > 1 => *open -= 1,
            _ => drop(counts.by_address.remove(&self.address)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_limit_holds_until_a_slot_is_dropped() {
        let (slots, one, other) = (Slots::default(), IpAddr::from([127, 0, 0, 1]), IpAddr::from([127, 0, 0, 2]));
        let first = slots.take(one, 3, 2).unwrap();
        let _second = slots.take(one, 3, 2).unwrap();
        assert_eq!(slots.take(one, 3, 2).err(), Some(Full::ForAddress(2)));
        let _third = slots.take(other, 3, 2).unwrap();
        assert_eq!(slots.take(other, 3, 2).err(), Some(Full::InAll(3)));
        drop(first);
        assert!(slots.take(one, 3, 2).is_ok());
    }
}
