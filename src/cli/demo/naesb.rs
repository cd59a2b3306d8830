//! The utility posts the 1.6 form and checks our signed receipts; its own NAESB listener takes the 997s.

use std::fs;

use anyhow::Context;
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use protocols::pgp::{self, Algorithm};
use store::Via;

use super::site::DemoSite;
use super::utility::Utility;
use super::{DemoTransport, Exchange};
use crate::config::Site;
use crate::transport::naesb;

pub(super) struct Naesb(Utility);

impl Naesb {
    pub async fn prepare(demo: &mut DemoSite) -> anyhow::Result<Self> {
        let supplier = demo.site()?.settings.naesb.context("the demo has no NAESB listener")?;
        let (home, address) = Utility::place(demo, "utility-naesb")?;
        let key = pgp::generate("Example Utility", Algorithm::Curve25519)?;
        fs::write(home.join("pgp-secret.asc"), key.secret)?;
        fs::write(home.join("pgp-public.asc"), key.public)?;
        let table =
            |key: &str, url: &str| format!("[naesb]\npublic_keys = [\"{key}\"]\nurl = \"{url}\"\nversion = \"1.6\"\n");
        demo.profile += &table("../utility-naesb/pgp-public.asc", &format!("http://{address}{}", naesb::ROUTE));

        let settings = format!("[naesb]\nlisten = '{address}'\nsecret_key = 'pgp-secret.asc'\n");
        let profile = table("../../config/pgp-public.asc", &supplier.listener.url(naesb::ROUTE));
        let utility = Utility::open(home, &settings, &profile)?;
        naesb::start(&utility.gateway).await?;
        Ok(Self(utility))
    }
}

impl DemoTransport for Naesb {
    fn via(&self) -> Via {
        Via::Naesb
    }

    fn exchange<'a>(
        &'a self,
        _: &'a Site,
        name: &'a str,
        x12: &'a [u8],
    ) -> LocalBoxFuture<'a, anyhow::Result<Exchange>> {
        async move {
            let answer = self.0.exchange(name, x12, "signature", naesb::probe).await?;
            Ok(Exchange { receipt: "signed receipt, request-status=ok".into(), answer })
        }
        .boxed_local()
    }
}
