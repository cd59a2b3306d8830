//! The control socket in the data folder. Whoever can enter that folder can read the store anyway, so it needs no token.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use axum::Router;
use axum::extract::connect_info::{ConnectInfo, Connected};
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::serve::IncomingStream;
use futures_util::StreamExt;
use store::audit::Action;
use tokio::net::UnixListener;

use super::api::http::rules::{Audit, Rule};
use super::api::http::{App, Caller, Problem};
use super::local_user;
use crate::config::admin::UserRole;
use crate::gateway::{Gateway, blocking};

const NAME: &str = "control.sock";

/// A path to the socket in a folder. A socket's path holds about a hundred bytes, so a long one goes through the
/// folder's descriptor.
pub struct SocketPath {
    pub path: PathBuf,
    _folder: File,
}

impl SocketPath {
    pub fn in_folder(folder: &Path) -> io::Result<Self> {
        let (open, mut path) = (File::open(folder)?, folder.join(NAME));
        if path.as_os_str().len() > 100 {
            path = format!("/proc/self/fd/{}/{NAME}", open.as_raw_fd()).into();
        }
        Ok(Self { path, _folder: open })
    }
}

impl Connected<IncomingStream<'_, UnixListener>> for Caller {
    fn connect_info(stream: IncomingStream<'_, UnixListener>) -> Self {
        Self::User { name: local_user::name_of(stream.io()), role: UserRole::Operator }
    }
}

async fn with_caller(ConnectInfo(caller): ConnectInfo<Caller>, mut request: Request) -> Request {
    request.extensions_mut().insert(caller);
    request
}

/// Serves the API on the socket until the gateway stops. The caller holds the store's lock, so an old socket is dead.
pub fn start(gateway: &Arc<Gateway>, socket: SocketPath) -> io::Result<()> {
    serve(gateway, socket, super::api::router(gateway))
}

/// The same for a command that has opened the store itself, so that no daemon has checked the profiles.
pub fn start_alone(gateway: &Arc<Gateway>, socket: SocketPath) -> io::Result<()> {
    let check = middleware::from_fn_with_state(gateway.clone(), check_profiles);
    serve(gateway, socket, super::api::router(gateway).layer(check))
}

/// An action could give a renamed profile a history of its own, and nothing would notice the rename after that.
async fn check_profiles(State(gateway): App, request: Request, next: Next) -> Response {
    let audit = Rule::for_path(request.method(), request.uri().path()).map(|rule| rule.audit);
    let acts = matches!(audit, Some(Audit::Before(action)) if !matches!(action, Action::Rename));
    if acts && let Err(error) = blocking(|| gateway.check_profiles(&gateway.site())) {
        // A client that is still sending would not hear the refusal.
        let mut body = request.into_body().into_data_stream();
        while let Some(Ok(_)) = body.next().await {}
        return Problem::new(StatusCode::CONFLICT, error).into_response();
    }
    next.run(request).await
}

fn serve(gateway: &Arc<Gateway>, socket: SocketPath, routes: Router<Arc<Gateway>>) -> io::Result<()> {
    fs::remove_file(&socket.path).ok();
    let listener = UnixListener::bind(&socket.path)?;
    fs::set_permissions(&socket.path, Permissions::from_mode(0o600))?;
    let router = routes.layer(middleware::map_request(with_caller)).with_state(gateway.clone());
    let router = router.into_make_service_with_connect_info::<Caller>();
    let stopping = gateway.stopping.clone();
    gateway.tasks.spawn(async move {
        axum::serve(listener, router).with_graceful_shutdown(stopping.cancelled_owned()).await.ok();
        fs::remove_file(&socket.path).ok();
    });
    Ok(())
}
