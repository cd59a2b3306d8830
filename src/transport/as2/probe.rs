//! The AS2 steps of `partner test`: sends one real message outside the outbox, and reports each step up to the MIC.

use std::fs::File;
use std::io::{self, BufWriter, Cursor, Read, Seek};
use std::path::Path;

use anyhow::Context;
use common::Choice;
use jiff::Timestamp;
use protocols::as2::mdn::{self, NotDelivered, Sent};
use protocols::as2::mic::Mic;
use protocols::as2::wire::new_message_id;
use protocols::as2::{CONNECTION_TEST, Compression, MdnMode};
use store::Content;

use super::link::{Composed, Link};
use super::post::post;
use crate::config::as2::Profile;
use crate::config::{Partner, Site};
use crate::transport::http::{self, Client};
use crate::transport::probe::Report;

/// Sends `file`, or else a line of text.
pub async fn probe(site: &Site, partner: &Partner, file: Option<&Path>, report: &mut Report) {
    let Ok(link) = Link::new(site, partner) else { return };
    let Some(endpoint) = &link.profile.endpoint else {
        return report.note("send", "not tried: the profile's [as2] has no `url`, so we only receive");
    };
    if !http::probe(endpoint, report).await {
        return;
    }
    // A later MDN would go to the daemon, which knows nothing of this message.
    let mdn = if link.profile.mdn == MdnMode::None { MdnMode::None } else { MdnMode::Sync };
    let Some((composed, message)) = report.check("message", build(link, file, mdn)) else { return };
    let answered = match post(&Client::default(), endpoint, message).await {
        Ok(answered) => answered,
        Err(error) => return report.fail("send", error),
    };
    let sent = report.check("send", answered.status.map(|status| ((), format!("the server answers {status}"))));
    match (&composed.request, answered.mdn) {
        (None, _) => report.note("MDN", "not requested: the profile has `mdn = \"none\"`"),
        (Some(_), Some(mdn)) => {
            check_mdn(link, &composed, &mdn, file, report).unwrap_or_else(|error| report.fail("MDN", error))
        }
        (Some(_), None) if sent.is_some() => report.fail("MDN", NotDelivered::NoMdn),
        (Some(_), None) => {}
    }
    if link.profile.mdn == MdnMode::Async {
        let url = link.profile.return_url(link.ours).unwrap_or_default();
        report.note("MDN address", format!("not tried: the partner must be able to post later MDNs to {url}"));
    }
}

fn payload(file: Option<&Path>) -> io::Result<Box<dyn Read>> {
    Ok(match file {
        Some(path) => Box::new(File::open(path)?),
        None => Box::new(Cursor::new(CONNECTION_TEST)),
    })
}

fn build(link: Link, file: Option<&Path>, mdn: MdnMode) -> anyhow::Result<((Composed, Content), String)> {
    let name = file.and_then(Path::file_name).map_or("meterpost-test.txt".into(), |name| name.to_string_lossy());
    let mut payload = payload(file).with_context(|| format!("cannot read {name}"))?;
    let (now, mut out) = (Timestamp::now(), BufWriter::new(tempfile::tempfile()?));
    let composed = link.compose(new_message_id()?, link.form(&name, None), &mut payload, mdn, now, &mut out)?;
    let mut message = out.into_inner()?;
    message.rewind()?;

    let Profile { id, sign, digest, encrypt, cipher, compress, .. } = link.profile;
    let mut how = vec![format!("{name} from {:?} to {id:?}", link.profile.our_id(link.ours))];
    how.extend((*compress != Compression::None).then(|| "compressed".to_owned()));
    how.extend(sign.then(|| format!("signed with {} by {}", digest.spelling, link.signer(now).key.certificate)));
    if *encrypt {
        how.push(format!("encrypted with {} for {}", cipher.name(), link.recipient(now)?.certificate));
    }
    Ok(((composed, Content::of_file(message)?), how.join(", ")))
}

fn check_mdn(
    link: Link,
    composed: &Composed,
    mdn: &[u8],
    file: Option<&Path>,
    report: &mut Report,
) -> anyhow::Result<()> {
    let Composed { message_id, mic, form, .. } = composed;
    let mdn = mdn::Report::read(mdn, link.policy(None, Timestamp::now()))??;
    let retake = |digest| form.variants(&mut payload(file)?, digest);
    let sent = Sent { message_id, mic, wants_signed_mdn: link.profile.mdn_signed, retake: &retake };
    let verdict = mdn.verify(&sent)?;
    let hint = verdict.as_ref().err().and_then(|fault| link.hint(fault).strip_prefix(". "));
    explain(&mdn, verdict, report);
    if let Some(hint) = hint {
        report.note("encryption", hint);
    }
    Ok(())
}

/// Reports an MDN's verification as steps, up to the first that failed.
pub(super) fn explain(mdn: &mdn::Report, verdict: Result<Option<Mic>, NotDelivered>, steps: &mut Report) {
    match (&mdn.signer, &verdict) {
        (_, Err(fault @ NotDelivered::Unsigned)) => return steps.fail("MDN signature", fault),
        (Some(signer), _) => steps.pass("MDN signature", format!("made by {signer}")),
        (None, _) => steps.note("MDN signature", "the MDN is not signed"),
    }
    if let Err(fault @ (NotDelivered::OtherMessage(_) | NotDelivered::Refused(_))) = verdict {
        return steps.fail("MDN", fault);
    }
    steps.pass("MDN", format!("it says {:?}", mdn.disposition()));
    match verdict {
        Ok(Some(mic)) => steps.pass("MIC", format!("{mic} is that of the content")),
        Ok(None) => steps.note("MIC", "the MDN has none, and needs none, since it is unsigned or reports a duplicate"),
        Err(fault) => steps.fail("MIC", fault),
    }
}
