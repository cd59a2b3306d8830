//! Two whole gateways, a supplier's and a utility's, talk over AS2: requests, responses, 867s, and a 997 for each.
//! Each is driven through its API, as the company's own programs would.

use std::fs;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, ensure};
use protocols::keys::KeyPair;
use reqwest::{Client, Method};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use store::{MessageState, RequestState};
use tempfile::TempDir;

use super::site::{TIMEOUT, until};
use super::{SAMPLES, indented};
use crate::admin::api::outbound::messages::MessageView;
use crate::admin::api::outbound::requests::RequestView;
use crate::cli::{messages, requests};
use crate::config::Site;
use crate::daemon::Daemon;

const TOKEN_BYTES: usize = 16;
/// Each company's id as a partner, its name, its role and its DUNS number.
const COMPANIES: [[&str; 4]; 2] =
    [["supplier", "Example Energy", "esco", "222222222"], ["utility", "Example Utility", "utility", "111111111"]];

struct Company {
    daemon: Daemon,
    client: Client,
}

struct Pair {
    supplier: Company,
    utility: Company,
    _dir: TempDir,
}

impl Pair {
    async fn start() -> anyhow::Result<Self> {
        let dir = tempfile::Builder::new().prefix("meterpost-demo-").tempdir()?;
        let held = (0..4).map(|_| std::net::TcpListener::bind("127.0.0.1:0")).collect::<Result<Vec<_>, _>>()?;
        let ports =
            held.iter().map(|listener| Ok(listener.local_addr()?.port())).collect::<anyhow::Result<Vec<_>>>()?;
        write_site(dir.path(), 0, &ports)?;
        write_site(dir.path(), 1, &ports)?;
        drop(held);
        let start = async |id: &str| {
            let daemon = Daemon::start(Site::load(&dir.path().join(id).join("meterpost.toml"))?).await?;
            anyhow::Ok(Company { daemon, client: Client::builder().no_proxy().build()? })
        };
        Ok(Self { supplier: start("supplier").await?, utility: start("utility").await?, _dir: dir })
    }

    async fn stop(self) -> anyhow::Result<()> {
        let Self { supplier, utility, _dir } = self;
        drop((supplier.client, utility.client));
        tokio::try_join!(supplier.daemon.stop(), utility.daemon.stop()).map(drop)
    }
}

/// `ports` has the two AS2 listeners, and then the two admin listeners.
fn write_site(dir: &Path, own: usize, ports: &[u16]) -> anyhow::Result<()> {
    let ([id, name, _, duns], [other, other_name, other_role, other_duns]) = (COMPANIES[own], COMPANIES[1 - own]);
    let (home, (certificate, key), mut token) = (dir.join(id), KeyPair::generate(name)?.to_pem()?, [0; TOKEN_BYTES]);
    openssl::rand::rand_bytes(&mut token)?;
    let settings = format!(
        "data_dir = 'data'\npartners_dir = 'partners'\n\
         [identity]\nname = '{name}'\nisa_qualifier = '01'\nisa_id = '{duns}'\n\
         as2_id = '{id}'\ncertificate = 'as2.crt'\nprivate_key = 'as2.key'\n\
         [as2]\nlisten = '127.0.0.1:{}'\n[admin]\nlisten = '127.0.0.1:{}'\ntoken = '{}'\n",
        ports[own],
        ports[2 + own],
        hex::encode(token)
    );
    let profile = format!(
        "name = '{other_name}'\nrole = '{other_role}'\nisa_qualifier = '01'\nisa_id = '{other_duns}'\n\
         [as2]\nid = '{other}'\ncertificates = ['../../{other}/as2.crt']\nurl = 'http://127.0.0.1:{}/as2'\n",
        ports[1 - own]
    );
    fs::create_dir_all(home.join("partners"))?;
    fs::write(home.join("as2.crt"), certificate)?;
    fs::write(home.join("as2.key"), key)?;
    fs::write(home.join("meterpost.toml"), settings)?;
    Ok(fs::write(home.join(format!("partners/{other}.toml")), profile)?)
}

impl Company {
    async fn call<T: DeserializeOwned>(&self, method: Method, route: &str, body: String) -> anyhow::Result<T> {
        let site = self.daemon.gateway.site();
        let admin = site.settings.admin.as_ref().context("the demo has no admin listener")?;
        let request = self.client.request(method, admin.listener.url(&format!("/api/v1/{route}")));
        let response = request.bearer_auth(admin.token().unwrap_or_default()).body(body).send().await?;
        ensure!(response.status().is_success(), "{route}: {}", response.text().await?);
        Ok(response.json().await?)
    }

    async fn post(&self, route: &str, body: impl ToString) -> anyhow::Result<Value> {
        self.call(Method::POST, route, body.to_string()).await
    }

    /// Oldest first.
    async fn list<T: DeserializeOwned>(&self, route: &str) -> anyhow::Result<Vec<T>> {
        let mut list: Vec<T> = self.call(Method::GET, &format!("{route}?limit=1000"), String::new()).await?;
        list.reverse();
        Ok(list)
    }

    /// Waits until so many requests are in a state, and returns all requests.
    async fn until(&self, count: u64, state: RequestState) -> anyhow::Result<Vec<RequestView>> {
        let store = &self.daemon.gateway.store;
        let there =
            async || Ok(store.request_counts()?.into_iter().find(|row| row.state == state && row.count >= count));
        until(there).await?;
        self.list("requests").await
    }

    /// Waits until a 997 has accepted each 867 and 814, and returns them.
    async fn until_accepted(&self) -> anyhow::Result<Vec<MessageView>> {
        until(async || {
            let mut sent: Vec<MessageView> = self.list("messages").await?;
            sent.retain(|message| message.sets.is_some());
            Ok(sent.iter().all(|message| message.state == MessageState::Accepted).then_some(sent))
        })
        .await
    }
}

/// The account that a sample is for.
fn account_of(sample: &str) -> &str {
    sample.split("REF*12*").nth(1).and_then(|rest| rest.split(['*', '~']).next()).unwrap_or_default()
}

pub(super) async fn play(out: &mut impl Write) -> anyhow::Result<()> {
    let pair = Pair::start().await?;
    tokio::time::timeout(TIMEOUT * 3, converse(&pair, out)).await.context("the conversation took too long")??;
    pair.stop().await
}

async fn converse(Pair { supplier, utility, .. }: &Pair, out: &mut impl Write) -> anyhow::Result<()> {
    writeln!(out, "\nNow both companies run a gateway, and the supplier asks for history over AS2.\n")?;
    let mut step = async |from: &Company, who: &str, what: &str| {
        from.until_accepted().await?;
        anyhow::Ok(writeln!(out, "  {who:8}  {what:44}  accepted by a 997")?)
    };
    let [(_, hu), (_, hiu)] = SAMPLES;
    let (first, second) = (account_of(hu), account_of(hiu));
    let table = format!("account,commodity,kind\n{first},electric,hu\n{second},electric,hi\n4000000000009,gas,gp\n");
    supplier.post("partners/utility/requests", table).await?;
    step(supplier, "supplier", "814 asks for three accounts").await?;

    let ids: Vec<_> = utility.until(3, RequestState::Received).await?.iter().map(|request| request.id).collect();
    utility.post("requests/accept", json!({"ids": ids[..2]})).await?;
    step(utility, "utility", "814 accepts two").await?;
    utility.post("requests/reject", json!({"ids": ids[2..], "reasons": ["CAB"]})).await?;
    step(utility, "utility", "814 rejects one").await?;
    for (sample, what) in
        [(hu, "867 has the first account's monthly usage"), (hiu, "867 has the second account's interval usage")]
    {
        utility.post("partners/supplier/messages", sample).await?;
        step(utility, "utility", what).await?;
    }

    let asked = supplier.until(2, RequestState::Fulfilled).await?;
    ensure!(asked.last().is_some_and(|last| last.state == RequestState::Rejected), "the third request is not rejected");
    writeln!(out, "\nThe supplier's `meterpost requests`:\n")?;
    indented(out, |table| requests::table(table, &asked))?;
    let sent = utility.until_accepted().await?;
    writeln!(out, "\nThe utility's `meterpost messages`, without its 997s:\n")?;
    indented(out, |table| messages::table(table, &sent))
}

#[cfg(test)]
mod tests;
