//! One SSH connection: the login, then channels that carry SFTP and nothing else.
//!
//! Shells, commands and terminals are refused here; russh refuses forwarding by default. The connection ends when it
//! does not log in in time, or sends no whole request for the idle time, however many bytes it trickles.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use russh::keys::{Algorithm, Certificate, PublicKey};
use russh::server::{self, Auth, ChannelOpenHandle, Msg, PublicKeyOffer, Response, Session, VerifiedPublicKey};
use russh::{Channel, ChannelId, ChannelOpenFailure, Disconnect};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::account::Account;
use super::attempts::{Attempts, METHODS};
use super::channel::Activity;
use super::login::{Credential, Denied, Login};
use super::tenant::Share;
use super::{Shared, channel};
use crate::config::sftp::Server as Settings;
use crate::gateway::blocking;
use crate::transport::sftp::algorithms;
use crate::transport::sftp::wire::{MAX_SSH_PACKET, WINDOW};

/// JSch, lftp and others answer from their stored password only if the prompt reads like this.
const PROMPT: &str = "Password: ";
/// A client may try every key in its agent.
const MAX_OFFERS: usize = 100;
const MAX_PASSWORDS: usize = 6;
const MAX_CHANNELS: usize = 10;
/// russh keeps a little of each channel that we close, until the connection ends.
const MAX_CHANNELS_EVER: usize = 10_000;
/// How long a transfer may go on after the gateway begins to stop. The daemon waits a little longer.
const DRAIN: Duration = Duration::from_secs(8);
/// How long the last answers have to reach the client then.
const FINAL_FLUSH: Duration = Duration::from_millis(250);

struct Connection {
    shared: Arc<Shared>,
    settings: Arc<Settings>,
    peer: SocketAddr,
    activity: Activity,
    channels: TaskTracker,
    passwords: usize,
    channels_asked: usize,
    attempts: Attempts,
    account: Option<(Account, Share)>,
}

pub(super) async fn serve(shared: Arc<Shared>, settings: Arc<Settings>, stream: TcpStream, peer: SocketAddr) {
    // Without it the connection is only slower.
    let _ = stream.set_nodelay(true);
    let (activity, channels) = (Activity::new(None), TaskTracker::new());
    let connection = Connection {
        shared: shared.clone(),
        settings: settings.clone(),
        peer,
        activity: activity.clone(),
        channels: channels.clone(),
        passwords: 0,
        channels_asked: 0,
        attempts: Attempts::new(peer, settings.login_timeout),
        account: None,
    };
    let ssh = async { server::start_stream(Arc::new(config(&settings)), stream, connection).await?.1.await };
    let drained = async {
        shared.gateway.stopping.cancelled().await;
        channels.close();
        let _ = timeout(DRAIN, channels.wait()).await;
        sleep(FINAL_FLUSH).await;
    };
    tokio::select! {
        ended = ssh => match ended {
            Err(russh::Error::NoCommonAlgo { theirs, .. }) => {
                tracing::warn!(%peer, "the client offers only {theirs:?}; legacy_algorithms adds SHA-1 and CBC");
            }
            Err(error) => tracing::debug!(%peer, %error, "the connection broke"),
            Ok(()) => {}
        },
        limit = overdue(&activity, &settings) => tracing::info!(%peer, "connection closed: {limit} is reached"),
        () = drained => {}
    }
    channels.close();
    channels.wait().await;
}

fn config(settings: &Settings) -> server::Config {
    server::Config {
        server_id: algorithms::software(),
        methods: METHODS.into(),
        keys: settings.host_keys.clone(),
        preferred: algorithms::preferred(settings.legacy_algorithms),
        // Only a wrong password is slowed down, by `Passwords`.
        auth_rejection_time: Duration::ZERO,
        max_auth_attempts: MAX_OFFERS,
        window_size: WINDOW,
        maximum_packet_size: MAX_SSH_PACKET,
        channel_buffer_size: 32,
        inactivity_timeout: None,
        ..server::Config::default()
    }
}

/// Returns the name of the limit once it has passed.
async fn overdue(activity: &Activity, settings: &Settings) -> &'static str {
    let mut activity = activity.subscribe();
    if timeout_at(Instant::now() + settings.login_timeout, activity.changed()).await.is_err() {
        return "login_timeout";
    }
    loop {
        let idle = activity.borrow().map_or(Duration::MAX, |last| last.elapsed());
        match settings.idle_timeout.checked_sub(idle) {
            Some(left) => sleep(left).await,
            None => return "idle_timeout",
        }
    }
}

impl Connection {
    fn check_key(&self, user: &str, key: &PublicKey, signature: &Algorithm) -> Result<Login, Denied> {
        let login = Login { user: user.to_owned(), address: self.peer.ip(), credential: Credential::Key(key.clone()) };
        login.check_credential(&self.shared.gateway.site())?;
        if *signature == algorithms::RSA_SHA1 && !self.settings.legacy_algorithms {
            Err(Denied::Sha1)
        } else {
            Ok(login)
        }
    }

    /// The error is for the client.
    fn open_account(&mut self) -> Result<(Account, Share), String> {
        let login = self.attempts.login.take().ok_or("not logged in")?;
        let account = blocking(|| Account::open(&self.shared, self.settings.clone(), login)).map_err(|error| {
            tracing::error!(peer = %self.peer, "cannot open the partner's folders: {error:#}");
            "the gateway cannot use its storage; try again later"
        })?;
        let most = self.settings.max_connections_per_partner;
        let share = account.tenant.connections.take(most).ok_or_else(|| {
            let reason = format!("max_connections_per_partner ({most}) is reached");
            tracing::warn!(partner = %account.partner.id, peer = %self.peer, "connection refused: {reason}");
            reason
        })?;
        Ok((account, share))
    }
}

fn refuse(channel: ChannelId, session: &mut Session) -> Result<(), russh::Error> {
    session.channel_failure(channel)?;
    session.close(channel)
}

impl server::Handler for Connection {
    type Error = russh::Error;

    async fn auth_none(&mut self, user: &str) -> Result<Auth, Self::Error> {
        Ok(self.attempts.refuse(user, None, Denied::NothingOffered))
    }

    async fn auth_publickey_offered(&mut self, user: &str, offer: PublicKeyOffer<'_>) -> Result<Auth, Self::Error> {
        if let Err(denied) = self.check_key(user, offer.public_key, offer.algorithm) {
            return Ok(self.attempts.refuse(user, Some(offer.public_key), denied));
        }
        self.attempts.note(user, Some(offer.public_key), Denied::Unsigned);
        Ok(Auth::Accept)
    }

    async fn auth_publickey(&mut self, user: &str, key: VerifiedPublicKey<'_>) -> Result<Auth, Self::Error> {
        Ok(match self.check_key(user, key.public_key, key.algorithm) {
            Ok(login) => self.attempts.prove(&self.shared.gateway.site(), login),
            Err(denied) => self.attempts.refuse(user, Some(key.public_key), denied),
        })
    }

    async fn auth_openssh_certificate(&mut self, user: &str, _: &Certificate) -> Result<Auth, Self::Error> {
        Ok(self.attempts.refuse(user, None, Denied::Certificate))
    }

    /// Everybody gets the same prompt, so that it tells nothing about the user.
    async fn auth_keyboard_interactive<'a>(
        &'a mut self,
        user: &str,
        _submethods: &str,
        response: Option<Response<'a>>,
    ) -> Result<Auth, Self::Error> {
        let Some(mut answers) = response else {
            self.attempts.note(user, None, Denied::NothingOffered);
            let prompts = vec![(PROMPT.into(), false)].into();
            return Ok(Auth::Partial { name: "".into(), instructions: "".into(), prompts });
        };
        match answers.next() {
            Some(password) => self.auth_password(user, &String::from_utf8_lossy(&password)).await,
            None => Ok(self.attempts.refuse(user, None, Denied::NothingOffered)),
        }
    }

    async fn auth_password(&mut self, user: &str, password: &str) -> Result<Auth, Self::Error> {
        self.passwords += 1;
        if self.passwords > MAX_PASSWORDS {
            return Err(russh::Error::NoAuthMethod);
        }
        let site = self.shared.gateway.site();
        let verdict = self.shared.passwords.check(&site, &self.settings, user, self.peer.ip(), password).await;
        Ok(match verdict {
            Ok(login) => self.attempts.prove(&site, login),
            Err(denied) => self.attempts.refuse_password(user, denied),
        })
    }

    async fn auth_succeeded(&mut self, session: &mut Session) -> Result<(), Self::Error> {
        match self.open_account() {
            Ok((account, share)) => {
                tracing::info!(partner = %account.partner.id, peer = %self.peer, "SFTP login");
                self.activity.send_replace(Some(Instant::now()));
                self.account = Some((account, share));
                Ok(())
            }
            Err(reason) => session.disconnect(Disconnect::TooManyConnections, &reason, "en"),
        }
    }

    async fn channel_open_session(
        &mut self,
        channel: Channel<Msg>,
        reply: ChannelOpenHandle,
        _: &mut Session,
    ) -> Result<(), Self::Error> {
        self.channels_asked += 1;
        if self.channels_asked > MAX_CHANNELS_EVER {
            return Err(russh::Error::RequestDenied);
        }
        match &self.account {
            Some((account, _)) if self.channels.len() < MAX_CHANNELS => {
                reply.accept().await;
                let span = tracing::info_span!("sftp", partner = %account.partner.id);
                let work = channel::serve(
                    channel,
                    account.clone(),
                    self.activity.clone(),
                    self.shared.gateway.stopping.clone(),
                );
                self.channels.spawn(work.instrument(span));
            }
            _ => reply.reject(ChannelOpenFailure::ResourceShortage).await,
        }
        Ok(())
    }

    async fn subsystem_request(
        &mut self,
        channel: ChannelId,
        name: &str,
        session: &mut Session,
    ) -> Result<(), Self::Error> {
        if name == channel::SUBSYSTEM { session.channel_success(channel) } else { refuse(channel, session) }
    }

    async fn shell_request(&mut self, channel: ChannelId, session: &mut Session) -> Result<(), Self::Error> {
        refuse(channel, session)
    }

    async fn exec_request(&mut self, channel: ChannelId, _: &[u8], session: &mut Session) -> Result<(), Self::Error> {
        refuse(channel, session)
    }

    async fn env_request(
        &mut self,
        channel: ChannelId,
        _: &str,
        _: &str,
        session: &mut Session,
    ) -> Result<(), Self::Error> {
        session.channel_failure(channel)
    }

    async fn pty_request(
        &mut self,
        channel: ChannelId,
        _term: &str,
        _columns: u32,
        _rows: u32,
        _width: u32,
        _height: u32,
        _modes: &[(russh::Pty, u32)],
        session: &mut Session,
    ) -> Result<(), Self::Error> {
        session.channel_failure(channel)
    }

    async fn x11_request(
        &mut self,
        channel: ChannelId,
        _single: bool,
        _protocol: &str,
        _cookie: &str,
        _screen: u32,
        session: &mut Session,
    ) -> Result<(), Self::Error> {
        session.channel_failure(channel)
    }
}
