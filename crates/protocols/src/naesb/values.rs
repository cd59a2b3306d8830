//! The values that both a profile and a request's form hold.

/// Text that can appear in a form and in a receipt, where `*` ends a value.
pub fn word(text: &str) -> Result<String, &'static str> {
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || " -_./:@".contains(c));
    (is_plain && (1..=64).contains(&text.trim().len()))
        .then(|| text.trim().to_owned())
        .ok_or("must be up to 64 letters, digits, spaces or any of -_./:@")
}

/// Whether a version, such as `1.6` or `2.1`, uses the 1.6 form. `None` if it is not a version.
pub fn uses_1_6_form(version: &str) -> Option<bool> {
    let numbers: Vec<u8> = version.split('.').map(|number| number.parse().ok()).collect::<Option<_>>()?;
    (numbers.len() <= 3 && (1..=4).contains(&numbers[0])).then(|| numbers[..] >= [1, 6][..])
}
