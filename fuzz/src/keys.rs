//! The keys that `fuzz/seed` makes. Each is both ours and the partner's.

pub fn read(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/../corpus/keys/{name}", env!("CARGO_MANIFEST_DIR"))).expect("`fuzz/run` makes the keys")
}

/// The content of every signed seed.
pub const SIGNED: &[u8] = b"ISA*00*signed~";
