//! The utility posts signed and encrypted AS2 messages and checks our MDNs; its own AS2 listener takes the 997s.

use std::fs;

use anyhow::Context;
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use protocols::keys::KeyPair;
use store::Via;

use super::site::DemoSite;
use super::utility::Utility;
use super::{DemoTransport, Exchange};
use crate::config::Site;
use crate::transport::as2;

const UTILITY_ID: &str = "EXAMPLE-UTILITY";

pub(super) struct As2(Utility);

impl As2 {
    pub async fn prepare(demo: &mut DemoSite) -> anyhow::Result<Self> {
        let supplier = demo.site()?.settings.as2.context("the demo has no AS2 identity")?;
        let supplier_url = supplier.listener.context("the demo has no AS2 listener")?.url("/as2");
        let (home, address) = Utility::place(demo, "utility-as2")?;
        let (certificate, key) = KeyPair::generate("Example Utility")?.to_pem()?;
        fs::write(home.join("as2.crt"), certificate)?;
        fs::write(home.join("as2.key"), key)?;
        let table = |id: &str, certificate: &str, url: &str| {
            format!("[as2]\nid = \"{id}\"\ncertificates = [\"{certificate}\"]\nurl = \"{url}\"\n")
        };
        demo.profile += &table(UTILITY_ID, "../utility-as2/as2.crt", &format!("http://{address}/as2"));

        let identity = format!("as2_id = '{UTILITY_ID}'\ncertificate = 'as2.crt'\nprivate_key = 'as2.key'\n");
        let profile = table(&supplier.id, "../../config/as2.crt", &supplier_url);
        let utility = Utility::open(home, &format!("{identity}[as2]\nlisten = '{address}'\n"), &profile)?;
        as2::start(&utility.gateway).await?;
        Ok(Self(utility))
    }
}

impl DemoTransport for As2 {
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
            let answer = self.0.exchange(name, x12, "MIC", as2::probe).await?;
            Ok(Exchange { receipt: "signed MDN with a matching MIC".into(), answer })
        }
        .boxed_local()
    }
}
