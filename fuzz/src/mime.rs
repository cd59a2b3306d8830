//! MIME. Each input is an entity: headers, a blank line and a body.

use std::io::{self, Read};

use protocols::mime::{self, Headers, Malformed, MultipartReader, Window};

use crate::trickle::Trickle;

/// An entity has the same parts in any chunks, and no header's value holds a line end.
pub fn mime(input: &[u8]) {
    let cause = |error: io::Error| Malformed::of(&error).expect("bad input is blamed on the disk");
    let whole = leaves(&mut &input[..], 0).map_err(cause);
    assert_eq!(whole.ok(), leaves(&mut Trickle::new(input), 0).map_err(cause).ok());
}

fn leaves(entity: &mut dyn Read, depth: usize) -> io::Result<Vec<(Option<String>, Vec<u8>)>> {
    let mut entity = Window::new(entity);
    let headers = Headers::read(&mut entity)?;
    assert!(headers.iter().all(|(_, value)| !value.contains(['\r', '\n'])));
    let (content_type, mut body) = (headers.content_type(), mime::decoded(&headers, entity)?);
    if depth == 4 || !content_type.value().starts_with("multipart/") {
        let mut content = Vec::new();
        body.read_to_end(&mut content)?;
        return Ok(vec![(headers.file_name(), content)]);
    }
    let (mut parts, mut found) = (MultipartReader::new(&content_type, body)?, Vec::new());
    while parts.next_part()? {
        found.extend(leaves(&mut parts, depth + 1)?);
    }
    Ok(found)
}
