//! Hands one mail to the mail server. It blocks, and `Ok` means that the server has accepted the mail.

use anyhow::{anyhow, ensure};
use lettre::Message;
use lettre::message::Mailbox;
use lettre::message::header::{ContentType, HeaderName, HeaderValue};
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::client::{Certificate, CertificateStore, SmtpConnection, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use openssl::x509::X509;
use protocols::keys::is_trusted_server;

use super::Email;
use crate::config::alerts::{Security, Smtp};

pub fn send(smtp: &Smtp, to: &Mailbox, email: Email) -> anyhow::Result<()> {
    // RFC 3834: no out-of-office reply is wanted.
    let automatic = HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".to_owned());
    let message = Message::builder().from(smtp.from.clone()).to(to.clone()).subject(email.subject).message_id(None);
    let message = message.raw_header(automatic).header(ContentType::TEXT_PLAIN).body(email.body)?;

    // lettre's message holds its own cause already.
    let failed = |error| anyhow!("{}:{} did not accept the mail to {}: {error}", smtp.host, smtp.port, to.email);
    hand_over(smtp, &message).map_err(failed)
}

fn hand_over(smtp: &Smtp, message: &Message) -> anyhow::Result<()> {
    let mut server = match connect(smtp, true) {
        // lettre trusts only roots. For anything else in `tls_ca` the certificate is judged here, before the login.
        Err(error) if !smtp.authorities.is_empty() && error.to_string().contains("certificate verify failed") => {
            let server = connect(smtp, false)?;
            ensure!(
                is_trusted_server(&X509::from_der(&server.peer_certificate()?)?, &smtp.host, &smtp.authorities)?,
                error
            );
            server
        }
        connected => connected?,
    };
    if let Some(login) = &smtp.login {
        server.auth(DEFAULT_MECHANISMS, &Credentials::new(login.username.clone(), login.password.clone()))?;
    }
    server.send(message.envelope(), &message.formatted())?;
    // It says QUIT. The mail is accepted whatever comes of that.
    server.abort();
    Ok(())
}

fn connect(smtp: &Smtp, verifies: bool) -> anyhow::Result<SmtpConnection> {
    let (name, place) = (ClientId::default(), (smtp.host.as_str(), smtp.port));
    let wrapper = matches!(smtp.security, Security::Tls).then(|| tls(smtp, verifies)).transpose()?;
    let mut server = SmtpConnection::connect(place, Some(smtp.timeout), &name, wrapper.as_ref(), None)?;
    if matches!(smtp.security, Security::StartTls) {
        server.starttls(&tls(smtp, verifies)?, &name)?;
    }
    Ok(server)
}

fn tls(smtp: &Smtp, verifies: bool) -> anyhow::Result<TlsParameters> {
    let store = if smtp.authorities.is_empty() { CertificateStore::Default } else { CertificateStore::None };
    let mut tls =
        TlsParameters::builder(smtp.host.clone()).certificate_store(store).dangerous_accept_invalid_certs(!verifies);
    for authority in &smtp.authorities {
        tls = tls.add_root_certificate(Certificate::from_der(authority.to_der()?)?);
    }
    Ok(tls.build()?)
}
