//! Hands one mail to the mail server. It blocks, and `Ok` means that the server has accepted the mail.

use anyhow::anyhow;
use lettre::message::Mailbox;
use lettre::message::header::{ContentType, HeaderName, HeaderValue};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, CertificateStore, Tls, TlsParameters};
use lettre::{Message, SmtpTransport, Transport};

use super::Email;
use crate::config::alerts::{Security, Smtp};

pub fn send(smtp: &Smtp, to: &Mailbox, email: Email) -> anyhow::Result<()> {
    // RFC 3834: no out-of-office reply is wanted.
    let automatic = HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".to_owned());
    let message = Message::builder().from(smtp.from.clone()).to(to.clone()).subject(email.subject).message_id(None);
    let message = message.raw_header(automatic).header(ContentType::TEXT_PLAIN).body(email.body)?;

    let tls = match smtp.security {
        Security::StartTls => Tls::Required(tls(smtp)?),
        Security::Tls => Tls::Wrapper(tls(smtp)?),
        Security::None => Tls::None,
    };
    let mut server = SmtpTransport::builder_dangerous(&smtp.host).port(smtp.port).tls(tls).timeout(Some(smtp.timeout));
    if let Some(login) = &smtp.login {
        server = server.credentials(Credentials::new(login.username.clone(), login.password.clone()));
    }
    // lettre's message holds its own cause already.
    let failed = |error| anyhow!("{}:{} did not accept the mail to {}: {error}", smtp.host, smtp.port, to.email);
    server.build().send(&message).map(drop).map_err(failed)
}

fn tls(smtp: &Smtp) -> anyhow::Result<TlsParameters> {
    let store = if smtp.authorities.is_empty() { CertificateStore::Default } else { CertificateStore::None };
    let mut tls = TlsParameters::builder(smtp.host.clone()).certificate_store(store);
    for authority in &smtp.authorities {
        tls = tls.add_root_certificate(Certificate::from_der(authority.to_der()?)?);
    }
    Ok(tls.build()?)
}
