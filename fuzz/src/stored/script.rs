//! An input as a series of choices and data. Past its end, everything is zero or empty.

pub struct Script<'a>(&'a [u8]);

impl<'a> Script<'a> {
    pub fn new(input: &'a [u8]) -> Self {
        Self(input)
    }

    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    /// A number below `end`, or 0.
    pub fn below(&mut self, end: usize) -> usize {
        usize::from(u16::from_le_bytes([self.byte(), self.byte()])) % end.max(1)
    }

    /// Up to `most` bytes, after their length.
    pub fn bytes(&mut self, most: u8) -> Vec<u8> {
        let length = usize::from(self.byte().min(most)).min(self.0.len());
        Self(self.0.split_off(..length).unwrap()).rest()
    }

    /// Masked, because libFuzzer sees comparisons, and would forge a checksum by copying it into the input.
    pub fn rest(self) -> Vec<u8> {
        self.0.iter().map(|byte| byte ^ 1).collect()
    }

    /// Keys start with a byte from 1 to 254. They are short, so that they repeat.
    pub fn key(&mut self) -> Vec<u8> {
        [vec![1 + self.byte() % 4], self.bytes(2)].concat()
    }

    /// Does to a file one of the things that disks do, near `at`.
    pub fn damage(&mut self, file: &mut Vec<u8>, at: usize) {
        let at = at.min(file.len());
        let length = usize::from(self.byte()).min(file.len() - at);
        match self.byte() % 5 {
            0 => file[at..].iter_mut().zip(self.bytes(8)).for_each(|(byte, mask)| *byte ^= mask),
            1 => file[at..at + length].fill(0),
            2 => {
                let to = self.below(file.len() - length + 1);
                file.copy_within(at..at + length, to);
            }
            3 => file.extend_from_within(at..at + length),
            _ => file.truncate(at),
        }
    }
}
