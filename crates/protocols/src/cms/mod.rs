//! The Cryptographic Message Syntax (RFC 5652) as streams: enveloped, signed and compressed data.
//!
//! OpenSSL does the arithmetic; the structure is read and written here, because its own CMS calls neither stream nor
//! compress. Bad input is an [`io::Error`] that holds a [`Failure`](crate::smime::failure::Failure).

mod ber;
mod compressed;
mod contexts;
mod decrypt;
mod der;
mod encrypt;
mod identifier;
mod oid;
mod sign;
mod verify;

use std::io::{self, BufRead};

use crate::smime::failure::Layer;

pub(crate) use self::ber::Reader;
pub(crate) use self::compressed::Inflater;
pub use self::compressed::compress;
pub(crate) use self::decrypt::Decryptor;
pub use self::encrypt::encrypt;
pub use self::sign::sign;
pub(crate) use self::verify::{Signature, SignedData};

/// What a CMS object holds, going by its first bytes and not by what a header says.
pub(crate) fn layer_of(start: &[u8]) -> Option<Layer> {
    let mut reader = Reader::new(start, Layer::Envelope);
    reader.enter(der::SEQUENCE).ok()?;
    match &reader.contents(der::OID).ok()?[..] {
        oid::ENVELOPED_DATA | oid::AUTH_ENVELOPED_DATA => Some(Layer::Envelope),
        oid::SIGNED_DATA => Some(Layer::Signature),
        oid::COMPRESSED_DATA => Some(Layer::Compression),
        _ => None,
    }
}

/// Goes into a ContentInfo and the structure in it, past its version. Gives the type of the content.
fn enter_content<R: BufRead>(reader: &mut Reader<R>) -> io::Result<Vec<u8>> {
    reader.enter(der::SEQUENCE)?;
    let content_type = reader.contents(der::OID)?;
    reader.enter(der::context(0))?;
    reader.enter(der::SEQUENCE)?;
    reader.contents(der::INTEGER)?;
    Ok(content_type)
}

/// The frames that [`enter_content`] goes through. `fields` are those between the version and the content.
fn content_frames(content_type: &[u8], version: u8, fields: &[u8]) -> Vec<der::Frame> {
    vec![
        (der::SEQUENCE, der::oid(content_type)),
        (der::context(0), Vec::new()),
        (der::SEQUENCE, [&der::integer(version), fields].concat()),
    ]
}
