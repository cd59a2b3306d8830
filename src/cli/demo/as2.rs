//! The utility posts signed and encrypted AS2 messages and checks our MDNs; its own AS2 listener takes the 997s.

use std::cell::Cell;
use std::fs;
use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, bail};
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;

use super::stage::{Stage, until};
use super::{Exchange, Leg};
use crate::config::certificates::KeyPair;
use crate::config::{Site, Via};
use crate::gateway::Gateway;
use crate::store::{Id, Store};
use crate::transport::as2;
use crate::transport::probe::{Outcome, Report};

const UTILITY_ID: &str = "EXAMPLE-UTILITY";

pub(super) struct As2 {
    /// Only its listener runs, so what it receives waits in its store.
    utility: Arc<Gateway>,
    home: PathBuf,
    last_answer: Cell<Option<Id>>,
}

impl As2 {
    pub async fn prepare(stage: &mut Stage) -> anyhow::Result<Self> {
        let supplier = stage.site()?.settings.as2.context("the demo has no AS2 identity")?;
        let supplier_url = supplier.listener.context("the demo has no AS2 listener")?.url("/as2");
        let (certificate, key) = KeyPair::generate("Example Utility")?.to_pem()?;
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        let settings = format!(
            "data_dir = 'data'\npartners_dir = 'partners'\n[as2]\nlisten = '{address}'\n\
             [identity]\nname = 'Example Utility'\nisa_qualifier = '01'\nisa_id = '111111111'\n\
             as2_id = '{UTILITY_ID}'\ncertificate = 'as2.crt'\nprivate_key = 'as2.key'\n"
        );
        let profile = format!(
            "role = 'esco'\nisa_qualifier = '01'\nisa_id = '222222222'\n\
             [as2]\nid = '{}'\ncertificates = ['../../config/as2.crt']\nurl = '{supplier_url}'\n",
            supplier.id
        );
        stage.profile += &format!(
            "[as2]\nid = \"{UTILITY_ID}\"\ncertificates = [\"../utility-as2/as2.crt\"]\nurl = \"http://{address}/as2\"\n"
        );
        let home = stage.dir().join("utility-as2");
        fs::create_dir_all(home.join("partners"))?;
        fs::write(home.join("as2.crt"), certificate)?;
        fs::write(home.join("as2.key"), key)?;
        fs::write(home.join("meterpost.toml"), settings)?;
        fs::write(home.join("partners/supplier.toml"), profile)?;

        let utility = Gateway::new(Site::load(&home.join("meterpost.toml"))?, Store::open(&home.join("data"), None)?);
        as2::start(&utility).await?;
        Ok(Self { utility, home, last_answer: Cell::new(None) })
    }
}

impl Leg for As2 {
    fn via(&self) -> Via {
        Via::As2
    }

    fn exchange<'a>(
        &'a self,
        _: &'a Site,
        name: &'a str,
        x12: &'a [u8],
    ) -> LocalBoxFuture<'a, anyhow::Result<Exchange>> {
        async move {
            let (site, store, file) = (self.utility.site(), &self.utility.store, self.home.join(name));
            fs::write(&file, x12)?;
            let mut report = Report::default();
            as2::probe(&site, site.partner("supplier").context("no supplier")?, Some(&file), &mut report).await;
            match report.steps.iter().find(|step| step.outcome == Outcome::Failed || step.step == "MIC") {
                Some(step) if step.outcome == Outcome::Passed => {}
                Some(step) => bail!("{}: {}", step.step, step.detail),
                None => bail!("no MIC was checked"),
            }
            let (id, _) = until(async || Ok(store.unprocessed(self.last_answer.get(), 1)?.pop())).await?;
            self.last_answer.set(Some(id));
            let answer = store.read_blob(&store.file(id)?.context("the 997 is gone")?.content)?;
            Ok(Exchange { receipt: "signed MDN with the right MIC".into(), answer })
        }
        .boxed_local()
    }
}
