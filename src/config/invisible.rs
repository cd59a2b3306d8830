//! Characters that an editor does not show, as they come with text pasted from an email or a PDF.

/// So that a file that is not text at all gives a short list.
const MOST_LINES: usize = 20;

/// The first such character of each line: the line's number, and what to say.
pub(super) fn find(text: &str) -> impl Iterator<Item = (usize, String)> {
    let in_line = |(number, line): (usize, &str)| {
        let (column, c, name) = (1..).zip(line.chars()).find_map(|(column, c)| Some((column, c, name_of(c)?)))?;
        let code = u32::from(c);
        Some((number, format!("column {column} holds an invisible character, U+{code:04X} ({name}); retype the line")))
    };
    (1..).zip(text.lines()).filter_map(in_line).take(MOST_LINES)
}

fn name_of(c: char) -> Option<&'static str> {
    Some(match c {
        ' ' | '\t' => return None,
        '\u{a0}' | '\u{2007}' | '\u{202f}' => "no-break space",
        '\u{ad}' => "soft hyphen",
        '\u{200b}' | '\u{180e}' => "zero-width space",
        '\u{200c}' => "zero-width non-joiner",
        '\u{200d}' | '\u{34f}' => "zero-width joiner",
        '\u{2060}'..='\u{2064}' => "word joiner",
        '\u{feff}' => "byte-order mark",
        '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => "direction mark",
        '\u{2028}' | '\u{2029}' | '\u{85}' => "line separator",
        '\u{115f}' | '\u{1160}' | '\u{2800}' | '\u{3164}' | '\u{ffa0}' => "filler",
        '\u{fe00}'..='\u{fe0f}' | '\u{e0000}'..='\u{e01ef}' => "tag or variation selector",
        '\r' => "carriage return without a line feed",
        _ if c.is_control() => "control character",
        _ if c.is_whitespace() => "typographic space",
        _ => return None,
    })
}
