//! A Bloom filter: it tells that a key is not among some rows, without reading them. Checkpoints store these, so the
//! hash must not change.

const BITS_PER_KEY: usize = 12;
const PROBES: u64 = 6;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct KeyHash(u64);

impl KeyHash {
    pub fn of(key: &[u8]) -> Self {
        let mix = |hash: u64, word: u64| {
            let product = u128::from(hash ^ word) * 0x9e37_79b9_7f4a_7c15;
            (product >> 64) as u64 ^ product as u64
        };
        let ((words, rest), mut last) = (key.as_chunks(), [0; 8]);
        last[..rest.len()].copy_from_slice(rest);
        let hash = words.iter().fold(0x243f_6a88_85a3_08d3, |hash, word| mix(hash, u64::from_le_bytes(*word)));
        Self(mix(mix(hash, u64::from_le_bytes(last)), key.len() as u64))
    }

    fn bits(self, bytes: usize) -> impl Iterator<Item = (usize, u8)> {
        (0..PROBES).map(move |probe| {
            let hash = self.0.wrapping_add(probe.wrapping_mul(self.0.rotate_left(32)));
            let bit = ((u128::from(hash) * (8 * bytes) as u128) >> 64) as usize;
            (bit / 8, 1 << (bit % 8))
        })
    }

    pub fn add_to(self, filter: &mut [u8]) {
        self.bits(filter.len()).for_each(|(byte, bit)| filter[byte] |= bit);
    }

    pub fn may_be_in(self, filter: &[u8]) -> bool {
        self.bits(filter.len()).all(|(byte, bit)| filter.get(byte).is_some_and(|byte| byte & bit != 0))
    }
}

pub fn empty_filter(keys: usize) -> Vec<u8> {
    vec![0; (keys * BITS_PER_KEY).div_ceil(8).max(8)]
}
