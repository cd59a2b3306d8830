//! The name of the person at the other end of the control socket, from the kernel's word and not the command's.

use std::fs;

use tokio::net::UnixStream;

/// Such as `meterpost`, or `pat as meterpost` after `sudo`.
pub(super) fn name_of(stream: &UnixStream) -> String {
    let Ok(peer) = stream.peer_cred() else { return "unknown local user".into() };
    let login = peer.pid().and_then(|pid| fs::read_to_string(format!("/proc/{pid}/loginuid")).ok());
    let login = login.and_then(|uid| uid.trim().parse().ok());
    describe(&fs::read_to_string("/etc/passwd").unwrap_or_default(), peer.uid(), login)
}

/// The login's user id survives `sudo` and `su`. It is -1 for a process that no login started.
fn describe(passwd: &str, uid: u32, login: Option<u32>) -> String {
    let name = |uid: u32| {
        let line = passwd.lines().find(|line| line.split(':').nth(2).and_then(|id| id.parse().ok()) == Some(uid));
        line.and_then(|line| line.split(':').next()).map_or_else(|| format!("uid {uid}"), str::to_owned)
    };
    match login.filter(|login| ![uid, u32::MAX].contains(login)) {
        Some(login) => format!("{} as {}", name(login), name(uid)),
        None => name(uid),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_person_behind_sudo_is_named() {
        let passwd = "meterpost:x:105:1000::/var/lib/meterpost:/bin/false\npat:x:1000:105::/home/pat:/bin/sh\n";
        assert_eq!(describe(passwd, 105, Some(1000)), "pat as meterpost");
        assert_eq!(describe(passwd, 105, Some(u32::MAX)), "meterpost");
        assert_eq!(describe(passwd, 7, Some(7)), "uid 7");
    }
}
