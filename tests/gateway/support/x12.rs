//! Small, clean interchanges.

use super::{SUPPLIER, UTILITY};

/// The segments of an HU set between ST and SE, with one reading.
pub fn history(account: u32) -> String {
    format!(
        "BPT*52*R{account}*20261201*DD~N1*SJ*EXAMPLE ENERGY*1*{SUPPLIER}~N1*8S*EXAMPLE UTILITY*1*{UTILITY}~\
         N1*8R*SAMPLE CUSTOMER~N4*FLUSHING*NY*11355**TX*8005~REF*12*{account}~PTD*BQ***OZ*EL~REF*MG*M1~REF*NH*SC2~\
         REF*LO*P12~QTY*FL*1~MEA*AN*PRQ*870*KH***51~DTM*150*20261019~DTM*151*20261118~PTD*FG***OZ*EL~REF*0N*U~\
         REF*TX*N~REF*TDT*C~QTY*9N*1~REF*MG*M1~"
    )
}

#[derive(Clone, Copy)]
pub struct Envelope {
    pub number: u32,
    pub from: &'static str,
    pub to: &'static str,
    pub test: bool,
}

impl Envelope {
    /// From the utility to the supplier.
    pub fn new(number: u32) -> Self {
        Self { number, from: UTILITY, to: SUPPLIER, test: false }
    }

    pub fn histories(self, accounts: impl IntoIterator<Item = u32>) -> String {
        self.around("PT", "867", accounts.into_iter().map(history))
    }

    pub fn around(self, group: &str, set: &str, bodies: impl IntoIterator<Item = String>) -> String {
        let Self { number, from, to, test } = self;
        let wrap = |(at, body): (usize, String)| {
            format!("ST*{set}*{0:04}~{body}SE*{1}*{0:04}~", at + 1, body.matches('~').count() + 2)
        };
        let sets: Vec<String> = bodies.into_iter().enumerate().map(wrap).collect();
        let (blank, usage) = (" ".repeat(10), if test { 'T' } else { 'P' });
        format!(
            "ISA*00*{blank}*00*{blank}*01*{from:15}*01*{to:15}*261201*0930*U*00401*{number:09}*0*{usage}*>~\
             GS*{group}*{from}*{to}*20261201*0930*{number}*X*004010~{}GE*{}*{number}~IEA*1*{number:09}~",
            sets.concat(),
            sets.len()
        )
    }
}
