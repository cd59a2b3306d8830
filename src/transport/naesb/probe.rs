//! `partner test` for NAESB. Unless it is given a file it posts a form with none: a partner that knows us answers
//! EEDM103, which proves the login and both ids, and leaves nothing in the partner's systems.

use std::fs::File;
use std::path::Path;

use anyhow::Context;
use protocols::naesb::frame::{Frame, Refnums};
use protocols::naesb::receipt::next_number;
use protocols::naesb::status::Code;
use protocols::pgp;
use store::Content;

use super::send::{Link, Reply};
use crate::config::{Partner, Site};
use crate::transport::http::{self, Client};
use crate::transport::probe::Report;

pub async fn probe(site: &Site, partner: &Partner, file: Option<&Path>, report: &mut Report) {
    let link = match Link::to(partner, &site.settings) {
        Ok(link) => link,
        Err(error) => return report.fail("keys", error),
    };
    report.check("keys", pgp::try_keys(link.keys).map(|detail| ((), detail)));
    let Some(endpoint) = &link.profile.endpoint else {
        return report.note("connect", "the profile has no `url`, so we only receive");
    };
    if !http::probe(endpoint, report).await {
        return;
    }
    let Some(reply) = report.check("receipt", ask(&link, file).await) else { return };
    if reply.is_ok() || file.is_none() && Code::MissingData.is(&reply.status) {
        report.pass("status", format!("the partner accepts {} as `from` and {} as `to`", link.from, link.profile.to));
    } else {
        report.fail("status", reply.explained());
    }
    match (reply.signature_problem(link.profile), &reply.signature) {
        (Some(_), None) if !reply.is_ok() => report.note("signature", "this refusal is not signed; an ok has to be"),
        (Some(signature_problem), _) => report.fail("signature", signature_problem),
        (None, Some(_)) => report.pass("signature", "the receipt is signed by the partner's key"),
        (None, None) => {}
    }
}

async fn ask(link: &Link<'_>, file: Option<&Path>) -> anyhow::Result<(Reply, String)> {
    let (name, mut sealed) = (file.and_then(Path::file_name).map(|name| name.to_string_lossy()), tempfile::tempfile()?);
    if let Some((path, name)) = file.zip(name.as_ref()) {
        let content = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        pgp::seal(content, &mut sealed, name, link.keys, link.profile.style)?;
    }
    let number = next_number();
    let refnums = link.profile.refnum.then(|| Refnums { this: number.clone(), first: number });
    let frame = Frame::new(&link.profile.agreement(), link.from, name.as_deref(), refnums.as_ref())?;
    let reply = link.read(link.post(&Client::default(), frame, Content::of_file(sealed)?).await?)?;
    let detail = format!("{} is answered with {}", name.as_deref().unwrap_or("a form with no file"), reply.status);
    Ok((reply, detail))
}
