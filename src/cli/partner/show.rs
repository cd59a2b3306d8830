//! `partner show`: a profile without its secrets, with its control numbers and certificates.

use std::io::{self, Write};

use store::PartnerId;

use crate::admin::api::operations::partners::{ControlNumbers, PartnerDetail};
use crate::cli::control::Control;
use crate::cli::{Exit, print};
use crate::config::Site;

pub(super) fn run(site: Site, id: &PartnerId, json: bool) -> anyhow::Result<Exit> {
    let (detail, mut out): (PartnerDetail, _) = (Control::connect(site)?.get(&format!("partners/{id}"))?, io::stdout());
    if json {
        writeln!(out, "{}", serde_json::to_string(&detail)?)?;
        return Ok(Exit::Done);
    }
    print::table(
        &mut out,
        ["TABLE", "KEY", "VALUE"],
        detail.profile.into_iter().map(|it| [it.table, it.key, it.value]),
    )?;
    writeln!(out)?;
    let ControlNumbers { next_interchange, next_group, highest_received } = detail.control_numbers;
    let numbers = [
        ("Our next ISA13", Some(format!("{next_interchange:09}"))),
        ("Our next GS06", Some(next_group.to_string())),
        ("Their highest ISA13", highest_received.map(|number| format!("{number:09}"))),
    ];
    print::facts(&mut out, numbers)?;
    print::certificates(&mut out, detail.certificates.iter())?;
    Ok(Exit::Done)
}
