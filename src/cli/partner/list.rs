//! `partner list`.

use std::io::{self, Write};

use common::Choice;
use serde_json::json;

use crate::cli::{Exit, print};
use crate::config::{Partner, Site};

pub(super) fn run(site: &Site, json: bool) -> anyhow::Result<Exit> {
    let (partners, mut out) = (site.partners.values().map(|partner| &**partner), io::stdout().lock());
    if json {
        writeln!(out, "{}", partners.map(as_json).collect::<serde_json::Value>())?;
    } else if site.partners.is_empty() {
        eprintln!("No partners yet. Add one with `meterpost partner add`.");
    } else {
        print::table(&mut out, ["PARTNER", "NAME", "ROLE", "ISA ID", "TRANSPORTS"], partners.map(as_row))?;
    }
    Ok(Exit::Done)
}

fn as_json(partner: &Partner) -> serde_json::Value {
    json!({
        "id": partner.id,
        "name": partner.name,
        "role": partner.role,
        "isa_qualifier": partner.isa.qualifier,
        "isa_id": partner.isa.id,
        "transports": partner.transports(),
        "send_via": partner.send_via,
        "accept_from": partner.accept_from,
        "testing": partner.testing,
    })
}

fn as_row(partner: &Partner) -> [String; 5] {
    let transports: Vec<_> = partner.transports().into_iter().map(Choice::name).collect();
    let role = partner.role.name().to_owned();
    [partner.id.to_string(), partner.name.clone(), role, partner.isa.to_string(), transports.join(", ")]
}
