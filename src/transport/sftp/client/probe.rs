//! The SFTP steps of `partner test`. They change nothing on the partner's server.

use protocols::sftp::Attributes;

use super::connect::{Connection, dial};
use super::fetch::is_wanted;
use super::session::Session;
use super::tree::{self, Tree};
use crate::config::sftp::{AfterFetch, Remote};
use crate::config::{Partner, Site};
use crate::transport::probe::Report;
use crate::transport::sftp::keys;

pub async fn probe(site: &Site, partner: &Partner, report: &mut Report) {
    if partner.sftp.has_login() {
        const STEP: &str = "login here";
        match &site.settings.sftp {
            Some(server) => {
                report.note(STEP, format!("the partner logs in as {} on {}", partner.sftp_user(), server.listen))
            }
            None => report.fail(STEP, "the profile has a login, but the gateway has no [sftp] to listen on"),
        }
    }
    if let Some(remote) = &partner.sftp.remote
        && let Some(mut session) = log_in(remote, report).await
    {
        look_at_folders(&mut session, remote, report).await;
        session.leave().await;
    }
}

async fn log_in(remote: &Remote, report: &mut Report) -> Option<Session> {
    let dialed = dial(remote).await.map(|stream| (stream, format!("{}:{} answered", remote.host, remote.port)));
    let stream = report.check("connect", dialed)?;
    let opened = Connection::open(remote, stream).await.map(|connection| {
        let detail =
            format!("{} {} is pinned", connection.host_key.algorithm(), keys::fingerprint(&connection.host_key));
        (connection, detail)
    });
    let mut connection = report.check("host key", opened)?;
    report.check("login", connection.log_in(remote).await.map(|()| ((), format!("accepted as {}", remote.user))))?;
    let started = Session::start(connection, remote.timeout).await.map(|session| {
        let detail = if session.can_sync { "uploads are synced there" } else { "the server offers no sync" };
        (session, detail.to_owned())
    });
    report.check("SFTP", started)
}

async fn look_at_folders(session: &mut Session, remote: &Remote, report: &mut Report) {
    let mut targets = Vec::new();
    if let Some(fetch) = &remote.fetch {
        let listed = tree::list(session, remote, fetch).await.map(|Tree { entries, problem }| {
            let wanted = entries.iter().filter(|entry| is_wanted(fetch, &entry.name)).count();
            let problem = problem.map(|problem| format!("; {problem}")).unwrap_or_default();
            ((), format!("{wanted} of the {} files in {:?} match{problem}", entries.len(), fetch.folder))
        });
        report.check("fetch_from", listed);
        if let AfterFetch::MoveTo(folder) = &fetch.then {
            targets.push(("move_to", folder));
        }
    }
    targets.extend(remote.upload.as_ref().map(|upload| ("upload_to", &upload.folder)));
    for (step, folder) in targets {
        match session.stat(&if folder.is_empty() { "." } else { folder }.to_owned().into()).await {
            Ok(found) if found.kind() == Some(Attributes::FILE) => {
                report.fail(step, format!("{folder:?} is not a folder"))
            }
            Ok(_) => report.pass(step, format!("{folder:?} is there")),
            // A drop box may hide itself and still take files.
            Err(error) if error.is_refusal() && !error.is_missing() => report.note(step, error.to_string()),
            Err(error) => report.fail(step, error.to_string()),
        }
    }
}
