//! Fills the demo's gateway with a supplier's day, so that the console has something to show. All of it is invented,
//! and all of it takes the gateway's ordinary way: requests leave, and 997s, responses and 867s come in.

mod usage;

use std::fs;
use std::io::Write;
use std::ops::Range;
use std::path::Path;

use anyhow::Context;
use axum::http::StatusCode;
use formats::import::RequestDefaults;
use jiff::Timestamp;
use jiff::civil::Date;
use protocols::keys::KeyPair;
use store::{Arrival, Content, Id, PartnerId, Payload, RequestFilter, Via};
use x12::{ControlNumber, Delimiters, GroupHeader, InterchangeHeader, Party, Tag, Writer};

use super::site::{TIMEOUT, until};
use crate::config::Site;
use crate::gateway::{Gateway, Input, blocking};

use self::usage::Customer;

/// Each utility's id, name and DUNS number.
const TAMARACK: [&str; 3] = ["tamarack", "Tamarack Valley Electric", "333333333"];
const GULL_HARBOR: [&str; 3] = ["gull-harbor", "Gull Harbor Gas", "444444444"];
const SLATE_RIDGE: [&str; 3] = ["slate-ridge", "Slate Ridge Power", "555555555"];

/// Returns the account that has two years of quarter hours.
pub(super) async fn fill(gateway: &Gateway, dir: &Path) -> anyhow::Result<String> {
    // Stands in for a partner's server and for a webhook, both of which are down.
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let down = format!("http://{}", listener.local_addr()?);
    let refuse = axum::Router::new().fallback(async |_: bytes::Bytes| StatusCode::SERVICE_UNAVAILABLE);
    tokio::spawn(axum::serve(listener, refuse).into_future());

    write_profiles(&dir.join("partners"), &down)?;
    gateway.reload(Site::load(&gateway.site().file)?);
    let account = blocking(|| play(gateway))?;
    let processed = until(async || Ok(gateway.store.unprocessed(None, 1)?.is_empty().then_some(())));
    tokio::time::timeout(TIMEOUT * 6, processed).await.context("the invented files were not processed")??;
    Ok(account)
}

fn write_profiles(folder: &Path, down: &str) -> anyhow::Result<()> {
    fs::write(folder.join("slate-ridge.crt"), KeyPair::generate(SLATE_RIDGE[1])?.to_pem()?.0)?;
    let delivery = |queues: &str, target: &str| format!("[[deliver]]\nqueue = [{queues}]\n{target}\n");
    let (all, to_folder) = ("'hu', 'hiu', 'requests', 'other'", "folder = '../delivered'");
    let outbox = |[id, ..]: [&str; 3]| format!("[folder]\noutbox = '../{id}'\n");
    let profiles = [
        (TAMARACK, outbox(TAMARACK) + &delivery(all, to_folder)),
        (
            GULL_HARBOR,
            outbox(GULL_HARBOR) + "[deadlines]\nrequest = '1s'\n" + &delivery("'requests', 'other'", to_folder),
        ),
        (
            SLATE_RIDGE,
            format!("[as2]\nid = 'slate-ridge'\ncertificates = ['slate-ridge.crt']\nurl = '{down}/as2'\n")
                + &delivery(
                    "'hu'",
                    &format!("name = 'billing'\nwebhook = '{down}/usage'\nsecret = 'whsec_{}'", "demo".repeat(8)),
                ),
        ),
    ];
    for ([id, name, duns], rest) in profiles {
        let profile = format!("name = '{name}'\nrole = 'utility'\nisa_qualifier = '01'\nisa_id = '{duns}'\n{rest}");
        fs::write(folder.join(format!("{id}.toml")), profile)?;
    }
    Ok(())
}

fn play(gateway: &Gateway) -> anyhow::Result<String> {
    let customers =
        |seeds: Range<u32>, has_gas| -> Vec<Customer> { seeds.map(|seed| Customer::new(seed, has_gas)).collect() };
    let (slate, gas, electric) = (customers(60..68, false), customers(40..54, true), customers(1..29, false));
    let (metered, billed) = electric.split_at(3);
    let rows = [
        (SLATE_RIDGE, &slate[..], "hu"),
        (GULL_HARBOR, &gas[..13], "hu"),
        (TAMARACK, metered, "hi"),
        (TAMARACK, billed, "hu"),
    ];
    let list = save_list(gateway, &rows)?;

    let mut slate_ridge = Utility::new(gateway, SLATE_RIDGE, 88_140)?;
    slate_ridge.send_histories(&slate[..6])?;
    slate_ridge.is_asked(&slate[6..], "hu")?;

    let mut gull_harbor = Utility::new(gateway, GULL_HARBOR, 5_206)?;
    gull_harbor.acknowledge(gull_harbor.is_asked(&gas[..13], "hu")?)?;
    gull_harbor.send_histories(&gas[..12])?;
    let garbled = gas[13].billing_history(&gull_harbor.parties, gull_harbor.today).replacen("*PRQ*", "*PRQ*1,", 1);
    gull_harbor.send("867", "HU", &[garbled])?;

    let mut tamarack = Utility::new(gateway, TAMARACK, 412_907)?;
    tamarack.acknowledge(tamarack.is_asked(&billed[..23], "hu")?)?;
    tamarack.acknowledge(tamarack.is_asked(metered, "hi")?)?;
    tamarack.respond(&billed[..20], "ASI*WQ*029~")?;
    tamarack.respond(&billed[20..21], "ASI*U*029~REF*7G*A76~")?;
    tamarack.respond(&billed[21..22], "ASI*U*029~REF*7G*CAB~")?;
    billed[..18].chunks(6).try_for_each(|batch| tamarack.send_histories(batch))?;
    for (customer, months) in metered.iter().zip([24, 12, 1]).rev() {
        let history = customer.interval_history(&tamarack.parties, tamarack.today, months)?;
        tamarack.send("867", "HI", &[history])?;
    }
    tamarack.is_asked(&billed[23..], "hu")?;
    // The list's accounts were asked for in batches, so that the day has a history.
    gateway.store.mark_list_requested(list, Timestamp::now())?;
    Ok(metered[0].account.clone())
}

fn save_list(gateway: &Gateway, rows: &[([&str; 3], &[Customer], &str)]) -> anyhow::Result<Id> {
    let mut table = "utility,account,commodity,kind\n".to_owned();
    for ([utility, ..], customers, kind) in rows {
        table.extend(customers.iter().map(|it| format!("{utility},{},{},{kind}\n", it.account, it.service())));
    }
    Ok(gateway.add_list("Spring renewals", None, Content::of_bytes(table.into()), RequestDefaults::default())?.id)
}

struct Utility<'a> {
    gateway: &'a Gateway,
    id: PartnerId,
    own: Party,
    supplier: Party,
    /// The N1 segments of both companies.
    parties: String,
    today: Date,
    control: ControlNumber,
}

impl<'a> Utility<'a> {
    fn new(gateway: &'a Gateway, [id, name, duns]: [&str; 3], control: u32) -> anyhow::Result<Self> {
        let settings = &gateway.site().settings;
        Ok(Self {
            gateway,
            id: id.parse().map_err(anyhow::Error::msg)?,
            own: Party { qualifier: "01".into(), id: duns.into() },
            supplier: Party { qualifier: settings.isa.qualifier.clone(), id: settings.isa.id.clone() },
            parties: format!("N1*SJ*{}*1*{}~N1*8S*{name}*1*{duns}~", settings.name, settings.isa.id),
            today: settings.time_zone.to_datetime(Timestamp::now()).date(),
            control: ControlNumber(control),
        })
    }

    /// The supplier asks. Returns the number of its group, and how many sets that has.
    fn is_asked(&self, customers: &[Customer], kind: &str) -> anyhow::Result<(u32, usize)> {
        let row = |it: &Customer| format!("{},{},{kind}\n", it.account, if it.has_gas { "gas" } else { "electric" });
        let table = format!("account,commodity,kind\n{}", customers.iter().map(row).collect::<String>());
        let input = Input { name: "prospects.csv".into(), content: Content::of_bytes(table.into()), key: None };
        let queued = self.gateway.request(&self.id, input, RequestDefaults::default())?;
        let message = self.gateway.store.messages_of(queued.submission.id, 1)?.pop();
        Ok((message.and_then(|message| message.tracking).context("the requests have no group")?.group, customers.len()))
    }

    fn acknowledge(&mut self, (group, sets): (u32, usize)) -> anyhow::Result<()> {
        self.send("997", "ACK", &[format!("AK1*GE*{group}~AK9*A*{sets}*{sets}*{sets}~")])
    }

    fn respond(&mut self, customers: &[Customer], verdict: &str) -> anyhow::Result<()> {
        let response = |customer: &Customer| {
            let filter = RequestFilter { account: Some(customer.account.clone()), ..Default::default() };
            let asked = self.gateway.store.requests(&filter, None, 1)?.pop().context("nobody asked")?.asked.reference;
            let (account, day, service) = (&customer.account, self.today.strftime("%Y%m%d"), customer.service());
            Ok(format!(
                "BGN*11*R{account}*{day}***{asked}~{}LIN*{asked}*SH*{service}*SH*HU~{verdict}REF*12*{account}~",
                self.parties
            ))
        };
        let responses = customers.iter().map(response).collect::<anyhow::Result<Vec<_>>>()?;
        self.send("814", "RSP", &responses)
    }

    fn send_histories(&mut self, customers: &[Customer]) -> anyhow::Result<()> {
        let sets: Vec<_> =
            customers.iter().map(|customer| customer.billing_history(&self.parties, self.today)).collect();
        self.send("867", "HU", &sets)
    }

    /// One file of one interchange. Each set is its segments between ST and SE, written with `*` and `~`.
    fn send(&mut self, set_id: &str, label: &str, sets: &[String]) -> anyhow::Result<()> {
        self.control = self.control.next();
        let (sender, receiver, control) = (&self.own, &self.supplier, self.control);
        let (time, delimiters) = (self.today.at(6, 0, 0, 0), Delimiters::default());
        let header = InterchangeHeader { sender, receiver, version: "00401", control, test: false, time, delimiters };
        let kind = match set_id {
            "867" => "PT",
            "814" => "GE",
            _ => "FA",
        };
        let group = GroupHeader { kind, sender: &sender.id, receiver: &receiver.id, version: "004010", control };
        let x12 = Writer::interchange(&header, |writer| {
            writer.group(&group, |writer| {
                sets.iter().for_each(|set| writer.set(set_id, |writer| write_set(writer, set)))
            });
        });
        let mut content = self.gateway.spool();
        content.write_all(&x12)?;
        let name = format!("{set_id}{label}_{}_{}.edi", self.today.strftime("%Y%m%d"), control.0);
        Ok(self
            .gateway
            .accept(Arrival::new(self.id.clone(), Via::Folder, vec![Payload { name, content }]))
            .map(drop)?)
    }
}

fn write_set(writer: &mut Writer, set: &str) {
    for (tag, elements) in set.split_terminator('~').filter_map(|segment| segment.split_once('*')) {
        writer.segment(Tag::new(tag), &elements.split('*').collect::<Vec<_>>());
    }
}
