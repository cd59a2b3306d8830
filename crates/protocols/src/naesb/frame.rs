//! The `multipart/form-data` that we send, written around a file that is streamed.

use std::io;

use crate::mime::{Headers, MultipartWriter, quoted};

pub const REPORT_TYPE: &str = "gisb-acknowledgement-receipt";

/// A request on its way out: these bytes, the sealed file, and those.
pub struct Frame {
    pub content_type: String,
    pub before: Vec<u8>,
    pub after: Vec<u8>,
}

/// What a partner has agreed to find in our forms.
pub struct Agreement<'a> {
    pub to: &'a str,
    /// `None` is the 1.4 form, which has no such field.
    pub version: Option<&'a str>,
    /// `None` asks for an unsigned receipt.
    pub receipt_digest: Option<&'a str>,
    pub transaction_set: Option<&'a str>,
}

/// The numbers of one try.
pub struct Refnums {
    pub this: String,
    pub first: String,
}

impl Frame {
    /// Fields come in the standard's order. Without a `file_name` there is no `input-data`.
    pub fn new(
        agreement: &Agreement,
        from: &str,
        file_name: Option<&str>,
        refnums: Option<&Refnums>,
    ) -> io::Result<Self> {
        let (mut form, mut before, mut after) = (MultipartWriter::new()?, Vec::new(), Vec::new());
        let content_type = form.content_type("multipart/form-data");
        let version = agreement.version;
        let leading = [
            ("from", Some(from)),
            ("to", Some(agreement.to)),
            ("version", version),
            ("receipt-disposition-to", version.and(Some(from))),
            ("receipt-report-type", version.and(Some(REPORT_TYPE))),
            ("input-format", Some("X12")),
        ];
        write_fields(&mut form, &mut before, &leading)?;
        if let Some(file_name) = file_name {
            let disposition =
                format!("form-data; name=\"input-data\"; filename={}", quoted(&format!("{file_name}.pgp")));
            let (headers, octets) =
                (Headers::new().with("Content-Disposition", disposition), "application/octet-stream");
            if version.is_some() {
                let mut inner = MultipartWriter::new()?;
                let kind = inner.content_type("multipart/encrypted; protocol=\"application/pgp-encrypted\"");
                form.part(&mut before, &headers.with("Content-Type", kind), b"")?;
                let control = Headers::new().with("Content-Type", "application/pgp-encrypted");
                inner.part(&mut before, &control, b"Version: 1\r\n")?;
                inner.part(&mut before, &Headers::new().with("Content-Type", octets), b"")?;
                inner.finish(&mut after)?;
            } else {
                form.part(&mut before, &headers.with("Content-Type", octets), b"")?;
            }
        }
        let selection = agreement.receipt_digest.map(|digest| {
            format!("signed-receipt-protocol=required,pgp-signature;signed-receipt-micalg=required,{digest}")
        });
        let trailing = [
            ("receipt-security-selection", selection.as_deref()),
            ("transaction-set", agreement.transaction_set),
            ("refnum", refnums.map(|refnums| refnums.this.as_str())),
            ("refnum-orig", refnums.map(|refnums| refnums.first.as_str())),
        ];
        write_fields(&mut form, &mut after, &trailing)?;
        form.finish(&mut after)?;
        Ok(Self { content_type, before, after })
    }
}

fn write_fields(form: &mut MultipartWriter, out: &mut Vec<u8>, fields: &[(&str, Option<&str>)]) -> io::Result<()> {
    fields.iter().filter_map(|(name, value)| Some((name, (*value)?))).try_for_each(|(name, value)| {
        let headers = Headers::new().with("Content-Disposition", format!("form-data; name=\"{name}\""));
        form.part(out, &headers, value.as_bytes())
    })
}
