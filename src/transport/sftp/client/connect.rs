//! Reaches a partner's server and logs in. No credential is sent before the host key has matched a pin.

use std::sync::Arc;
use std::time::Duration;

use russh::client::{self, AuthResult, Handle, KeyboardInteractiveAuthResponse as Dialogue, Msg};
use russh::keys::{Algorithm, HashAlg, PrivateKey, PrivateKeyWithHashAlg, PublicKey, PublicKeyOrCertificate};
use russh::{Channel, ChannelMsg, MethodKind, MethodSet};
use tokio::net::TcpStream;

use super::error::{ClientError, within};
use crate::config::sftp::{Pin, Remote};
use crate::transport::sftp::wire::{MAX_SSH_PACKET, WINDOW, Wire};
use crate::transport::sftp::{algorithms, keys};

/// The longest that we keep a connection without using it.
pub(super) const HOLD: Duration = Duration::from_secs(15);

pub(super) struct Connection {
    ssh: Handle<Pins>,
    pub host_key: PublicKey,
}

/// Accepts only a pinned host key, and tells which one the server showed.
struct Pins {
    pins: Vec<Pin>,
    shown: tokio::sync::watch::Sender<Option<PublicKey>>,
}

/// russh accepts each kind of channel that a server opens, without limit. We ask for none, so one ends the connection.
macro_rules! refuse_channels {
    ($($kind:ident($($detail:ty),*)),*) => {$(
        async fn $kind(
            &mut self,
            _: Channel<Msg>,
            $(_: $detail,)*
            _: client::ChannelOpenHandle,
            _: &mut client::Session,
        ) -> Result<(), Self::Error> {
            Err(russh::Error::RequestDenied)
        }
    )*};
}

impl client::Handler for Pins {
    type Error = russh::Error;

    refuse_channels!(
        server_channel_open_session(),
        server_channel_open_agent_forward(),
        server_channel_open_x11(&str, u32),
        server_channel_open_direct_tcpip(&str, u32, &str, u32),
        server_channel_open_forwarded_tcpip(&str, u32, &str, u32),
        server_channel_open_direct_streamlocal(&str),
        server_channel_open_forwarded_streamlocal(&str)
    );

    async fn check_server_key(&mut self, shown: &PublicKeyOrCertificate) -> Result<bool, Self::Error> {
        let shown = shown.public_key();
        let is_pinned = self.pins.iter().any(|pin| match pin {
            Pin::Key(key) => key.key_data() == shown.key_data(),
            Pin::Fingerprint(pinned) => *pinned == shown.fingerprint(pinned.algorithm()),
        });
        self.shown.send_replace(Some(shown));
        Ok(is_pinned)
    }
}

pub(super) async fn dial(remote: &Remote) -> Result<TcpStream, ClientError> {
    let failed = |cause| ClientError::Connect { place: format!("{}:{}", remote.host, remote.port), cause };
    let connecting = tokio::time::timeout(remote.timeout, TcpStream::connect((remote.host.as_str(), remote.port)));
    let stream = connecting.await.map_err(|elapsed| failed(elapsed.into()))?.map_err(failed)?;
    stream.set_nodelay(true).map_err(failed)?;
    Ok(stream)
}

impl Connection {
    /// A server shows one host key per connection. A pinned key says which type to ask for; a bare fingerprint does
    /// not, so then each type is tried in turn.
    pub(super) async fn open(remote: &Remote, stream: TcpStream) -> Result<Self, ClientError> {
        let mut types = algorithms::preferred(remote.legacy_algorithms).key.into_owned();
        types.sort_by_key(|kind| !remote.host_keys.iter().any(|pin| matches!(pin, Pin::Key(key) if is_of(key, kind))));
        let first = match Self::handshake(remote, stream, &types).await? {
            Ok(connection) => return Ok(connection),
            Err(shown) => shown,
        };
        let mut shown = first.clone();
        while remote.host_keys.iter().any(|pin| matches!(pin, Pin::Fingerprint(_))) {
            let before = types.len();
            types.retain(|kind| !is_of(&shown, kind));
            if types.is_empty() || types.len() == before {
                break;
            }
            match Self::handshake(remote, dial(remote).await?, &types).await {
                Ok(Ok(connection)) => return Ok(connection),
                Ok(Err(other)) => shown = other,
                // The server has no further type of key.
                Err(_) => break,
            }
        }
        let pinned: Vec<String> = remote.host_keys.iter().map(fingerprint).collect();
        Err(ClientError::HostKey {
            shown: keys::fingerprint(&first),
            pinned: if pinned.is_empty() { "none".to_owned() } else { pinned.join(" and ") },
            line: keys::line(&first),
        })
    }

    /// The inner error is a host key that is not pinned.
    async fn handshake(
        remote: &Remote,
        stream: TcpStream,
        types: &[Algorithm],
    ) -> Result<Result<Self, PublicKey>, ClientError> {
        let config = client::Config {
            client_id: algorithms::software(),
            preferred: russh::Preferred {
                key: types.to_vec().into(),
                ..algorithms::preferred(remote.legacy_algorithms)
            },
            // russh's own minimum is 3072 bits. Many servers have only 2048, the size of group 14.
            gex: client::GexParams::new(2048, 4096, 8192)?,
            window_size: WINDOW,
            maximum_packet_size: MAX_SSH_PACKET,
            // This ends russh's own task when we have given up on a silent server.
            inactivity_timeout: Some(remote.timeout + HOLD),
            ..client::Config::default()
        };
        let (sender, shown) = tokio::sync::watch::channel(None);
        let pins = Pins { pins: remote.host_keys.clone(), shown: sender };
        let ssh = within(remote.timeout, client::connect_stream(Arc::new(config), stream, pins)).await;
        match (ssh, shown.borrow().clone()) {
            (Ok(ssh), Some(host_key)) => Ok(Ok(Self { ssh, host_key })),
            (Err(ClientError::Ssh(russh::Error::UnknownKey)), Some(host_key)) => Ok(Err(host_key)),
            (Err(error), _) => Err(error),
            (Ok(_), None) => Err(ClientError::Protocol),
        }
    }

    /// The key first, then the password in each way that the server lists. Either may be enough, and some servers want
    /// both, in an order of their own.
    pub(super) async fn log_in(&mut self, remote: &Remote) -> Result<(), ClientError> {
        let accepted = within(remote.timeout, async {
            let mut answer = match &remote.key {
                Some(key) => self.offer_key(remote, key).await?,
                None => self.ssh.authenticate_none(&remote.user).await?,
            };
            let has_counted = matches!(answer, AuthResult::Failure { partial_success: true, .. });
            let mut refused_key = remote.key.as_ref().filter(|_| !has_counted);
            let mut ways = vec![MethodKind::Password, MethodKind::KeyboardInteractive];
            while let AuthResult::Failure { remaining_methods, partial_success } = answer {
                let way = ways.iter().copied().find(|way| remaining_methods.contains(way));
                let wants_key = partial_success && remaining_methods.contains(&MethodKind::PublicKey);
                answer = if let Some(key) = refused_key.take_if(|_| wants_key) {
                    self.offer_key(remote, key).await?
                } else if let Some((way, password)) = way.zip(remote.password.as_ref()) {
                    ways.retain(|other| *other != way);
                    match way {
                        MethodKind::Password => self.ssh.authenticate_password(&remote.user, password.expose()).await?,
                        _ => self.answer_prompts(&remote.user, password.expose()).await?,
                    }
                } else {
                    return Ok(false);
                };
            }
            Ok::<_, russh::Error>(true)
        });
        accepted.await?.then_some(()).ok_or_else(|| ClientError::Login(remote.user.clone()))
    }

    async fn offer_key(&mut self, remote: &Remote, key: &Arc<PrivateKey>) -> Result<AuthResult, russh::Error> {
        let announced =
            if key.algorithm().is_rsa() { self.ssh.best_supported_rsa_hash().await?.flatten() } else { None };
        let hash = announced.or((!remote.legacy_algorithms).then_some(HashAlg::Sha256));
        self.ssh.authenticate_publickey(&remote.user, PrivateKeyWithHashAlg::new(key.clone(), hash)).await
    }

    /// Servers behind PAM ask for the password this way, often with an empty round after it.
    async fn answer_prompts(&mut self, user: &str, password: &str) -> Result<AuthResult, russh::Error> {
        let mut password = Some(password.to_owned());
        let mut step = self.ssh.authenticate_keyboard_interactive_start(user, None).await?;
        loop {
            let answers: Option<Vec<String>> = match step {
                Dialogue::Success => return Ok(AuthResult::Success),
                Dialogue::Failure { remaining_methods, partial_success } => {
                    return Ok(AuthResult::Failure { remaining_methods, partial_success });
                }
                Dialogue::InfoRequest { prompts, .. } => prompts.iter().map(|_| password.take()).collect(),
            };
            let Some(answers) = answers else {
                return Ok(AuthResult::Failure { remaining_methods: MethodSet::empty(), partial_success: false });
            };
            step = self.ssh.authenticate_keyboard_interactive_respond(answers).await?;
        }
    }

    pub(super) async fn start_sftp(&self) -> Result<Wire<Msg>, ClientError> {
        let mut channel = self.ssh.channel_open_session().await?;
        channel.request_subsystem(true, "sftp").await?;
        loop {
            match channel.wait().await {
                Some(ChannelMsg::Success) => return Ok(Wire::new(channel)),
                None | Some(ChannelMsg::Failure | ChannelMsg::Close) => return Err(ClientError::NoSftp),
                Some(_) => {}
            }
        }
    }

    pub(super) async fn leave(&self) -> Result<(), russh::Error> {
        self.ssh.disconnect(russh::Disconnect::ByApplication, "", "en").await
    }
}

fn is_of(key: &PublicKey, kind: &Algorithm) -> bool {
    key.algorithm() == *kind || (key.algorithm().is_rsa() && matches!(kind, Algorithm::Rsa { .. }))
}

pub(super) fn fingerprint(pin: &Pin) -> String {
    match pin {
        Pin::Key(key) => keys::fingerprint(key),
        Pin::Fingerprint(fingerprint) => fingerprint.to_string(),
    }
}
