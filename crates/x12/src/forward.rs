//! Changes to an interchange of one set, as `Location::extract` makes it, for passing it on. All else stays as it came.

use std::io;

use super::delimiters::unwrapped;
use super::envelope::ControlNumber;
use super::read::delimiters_of;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Forwarding {
    /// New numbers for the interchange and its group. With them it no longer asks for a TA1.
    pub numbers: Option<(ControlNumber, ControlNumber)>,
    /// The REF01 of segments to leave out.
    pub without_reference: Option<&'static str>,
}

impl Forwarding {
    pub fn apply(self, interchange: Vec<u8>) -> io::Result<Vec<u8>> {
        if self == Self::default() {
            return Ok(interchange);
        }
        let delimiters = delimiters_of(&interchange).ok_or_else(|| io::Error::other("the document has no ISA"))?;
        let (ending, mut out, mut removed) = (delimiters.ending(), Vec::with_capacity(interchange.len()), 0);
        let is = |element: &[u8], word: &str| element.trim_ascii().eq_ignore_ascii_case(word.as_bytes());
        for range in delimiters.terminator.split(&interchange) {
            let segment = &interchange[range];
            let segment: Vec<u8> = unwrapped(&segment[delimiters.gap_len(segment)..]).collect();
            let mut elements: Vec<&[u8]> = delimiters.element.split(&segment).map(|range| &segment[range]).collect();
            // A sender may be a separator off.
            let first = elements.iter().skip(1).copied().find(|it| !it.trim_ascii().is_empty()).unwrap_or_default();
            let changes = match (elements[0].trim_ascii(), self.numbers) {
                (b"", _) if elements.len() == 1 => continue,
                (tag, _) if is(tag, "REF") && self.without_reference.is_some_and(|code| is(first, code)) => {
                    removed += 1;
                    continue;
                }
                (b"SE", _) if removed > 0 => {
                    let count = str::from_utf8(first.trim_ascii()).ok().and_then(|count| count.parse::<u64>().ok());
                    count.map(|count| (1, count.saturating_sub(removed).to_string())).into_iter().collect()
                }
                (b"ISA", Some((number, _))) => vec![(13, number.to_string()), (14, "0".into())],
                (b"IEA", Some((number, _))) => vec![(2, number.to_string())],
                (b"GS", Some((_, number))) => vec![(6, number.0.to_string())],
                (b"GE", Some((_, number))) => vec![(2, number.0.to_string())],
                _ => Vec::new(),
            };
            for (at, text) in &changes {
                elements.get_mut(*at).into_iter().for_each(|element| *element = text.as_bytes());
            }
            out.extend(elements.join(delimiters.element.as_bytes()));
            out.extend_from_slice(&ending);
        }
        Ok(out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn interchange(number: u32, ta1: u8, body: &str) -> String {
        format!(
            "ISA*00*{0:10}*00*{0:10}*01*{1:15}*01*{1:15}*261201*0930*U*00401*{number:09}*{ta1}*P*>~\
             GS*PT*1*2*20261201*0930*{number}*X*004010~ST*867*0001~{body}SE*{2}*0001~GE*1*{number}~IEA*1*{number:09}~",
            "",
            "ID",
            body.matches('~').count() + 2
        )
    }

    #[test]
    fn the_reference_goes_and_the_numbers_change_in_any_layout() {
        let forwarding =
            Forwarding { numbers: Some((ControlNumber(42), ControlNumber(42))), without_reference: Some("VI") };
        let before = interchange(7, 1, "REF*12*VI~REF*VI*POOL~REF**VI*POOL~REF*V\r\nI *POOL~N1*8R*A>B~");
        let after = interchange(42, 0, "REF*12*VI~N1*8R*A>B~");
        for (element, ending) in [("*", "~"), ("|", "~\r\n"), ("¦", "§")] {
            let layout = |text: &str| text.replace('*', element).replace('~', ending);
            assert_eq!(String::from_utf8(forwarding.apply(layout(&before).into()).unwrap()).unwrap(), layout(&after));
        }
    }
}
