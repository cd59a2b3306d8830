//! The control socket in the data folder. Whoever can enter that folder can read the store anyway, so it needs no token.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use axum::extract::Request;
use axum::extract::connect_info::{ConnectInfo, Connected};
use axum::middleware;
use axum::serve::IncomingStream;
use tokio::net::UnixListener;

use super::api::http::Caller;
use super::local_user;
use crate::config::admin::UserRole;
use crate::gateway::Gateway;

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
    fs::remove_file(&socket.path).ok();
    let listener = UnixListener::bind(&socket.path)?;
    fs::set_permissions(&socket.path, Permissions::from_mode(0o600))?;
    let router = super::api::router(gateway).layer(middleware::map_request(with_caller)).with_state(gateway.clone());
    let router = router.into_make_service_with_connect_info::<Caller>();
    let stopping = gateway.stopping.clone();
    gateway.tasks.spawn(async move {
        axum::serve(listener, router).with_graceful_shutdown(stopping.cancelled_owned()).await.ok();
        fs::remove_file(&socket.path).ok();
    });
    Ok(())
}
