//! NAESB's forms and receipts, and OpenPGP files.

use protocols::mime::{Headers, Window};
use protocols::naesb::{form, lines, status};
use protocols::pgp;

/// As a request's form, and as a receipt. No value holds a control character, so each is safe to log.
/// OpenPGP is slow, so it gets only the inputs that are marked for it.
pub fn naesb(input: &[u8]) {
    if let Some(file) = input.strip_prefix(b"pgp:") {
        return crate::pgp::file(file);
    } else if let Some([chunk_size, flip, content @ ..]) = input.strip_prefix(b"ocb:") {
        return crate::pgp::ocb(content, chunk_size % 4, *flip);
    }
    let lines = lines::Lines::of_entity(input);
    let mut values: Vec<_> =
        ["request-status", "trans-id", "resp-trans-id"].iter().filter_map(|name| lines.get(name)).collect();

    let (mut body, mut form, mut data) = (Window::new(input), form::Form::default(), Vec::new());
    let Ok(headers) = Headers::read(&mut body) else { return };
    let read = form.read(&headers, body, &mut data).and_then(|()| form.ids().and_then(|_| form.format()));
    assert!(read.err().is_none_or(|fault| fault.code != status::Code::System), "bad input is blamed on the disk");
    values.extend(form.receipt_digests().into_iter().flatten());
    values.extend(form.fields.into_values().chain(form.file_name));
    assert!(values.iter().all(|value| !value.contains(char::is_control)));
    match pgp::message_length(&data[..], 0) {
        Ok(length) => assert!(length <= data.len() as u64),
        Err(error) => drop(error.into_cause().expect("bad input is blamed on the disk")),
    }
}
