//! Writes an MDN. A failure is given by its standard modifier alone, and never has a MIC, which would be a digest of
//! what we decrypted.

use std::cell::OnceCell;
use std::io;

use super::Request;
use crate::as2::DigestName;
use crate::as2::compose::{Entity, Signer};
use crate::as2::mic::Mic;
use crate::as2::wire::{Parties, header_id, new_message_id};
use crate::mime::{Headers, MultipartWriter};

pub struct Mdn<'a> {
    pub request: &'a Request,
    /// From us to the message's sender.
    pub parties: Parties<'a>,
    /// Exactly as it came.
    pub original_id: Option<&'a str>,
    /// The MIC, or the modifier of the failure.
    pub outcome: Result<&'a Mic, &'static str>,
}

impl Mdn<'_> {
    /// Its HTTP headers and its body. `signer` is used if the request wants a signature, and then with the digest that the request prefers.
    pub fn write(&self, mut signer: Signer) -> io::Result<Vec<u8>> {
        let recipient = format!("rfc822; {}", header_id(self.parties.from));
        let disposition = self.outcome.err().unwrap_or("processed");
        let spelled = |mic: &Mic| {
            let known = self.request.digests.iter().chain([&signer.digest]).find(|name| name.digest == mic.digest);
            mic.spelled(&known.cloned().unwrap_or_else(|| DigestName::from(mic.digest)).spelling)
        };
        let fields = [
            ("Reporting-UA", Some("Meterpost".to_owned())),
            ("Original-Recipient", Some(recipient.clone())),
            ("Final-Recipient", Some(recipient)),
            ("Original-Message-ID", self.original_id.map(str::to_owned)),
            ("Disposition", Some(format!("automatic-action/MDN-sent-automatically; {disposition}"))),
            ("Received-Content-MIC", self.outcome.ok().map(spelled)),
        ];
        let fields: Headers = fields.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
        let text: &[u8] = match self.outcome {
            Ok(_) => b"The message was received and stored. This receipt does not say that its content is valid.\r\n",
            Err(_) => b"The message was not accepted.\r\n",
        };

        let mut parts = MultipartWriter::new()?;
        let typed = |content_type: &str| Headers::new().with("Content-Type", content_type);
        let headers = typed(&parts.content_type("multipart/report; report-type=disposition-notification"));
        let report = Entity::new(headers, |out| {
            parts.part(out, &typed("text/plain"), text)?;
            parts.part(out, &typed("message/disposition-notification"), &fields.to_bytes())?;
            parts.finish(out)
        });
        signer.digest = self.request.digests.first().cloned().unwrap_or(signer.digest);
        let (mut mdn, own_mic) = (Vec::with_capacity(4096), OnceCell::new());
        let own = self.parties.headers(&new_message_id()?, "Message Disposition Notification", signer.now);
        if self.request.signed { report.signed(&signer, &own_mic)? } else { report }.write_after(&own, &mut mdn)?;
        Ok(mdn)
    }
}
