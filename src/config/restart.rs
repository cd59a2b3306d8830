//! The settings that a running daemon cannot change, so that a reload can name those that changed.

use common::Choice;

use super::Settings;

/// Each key with a digest of its value, which may hold a password.
pub struct Fixed(Vec<(&'static str, blake3::Hash)>);

impl Fixed {
    pub fn of(settings: &Settings) -> Self {
        let store = settings
            .database
            .as_ref()
            .map(|it| (it.address(), &it.connection, it.connection.get_password(), it.connections));
        let listeners = [
            ("as2.listen", settings.as2.as_ref().and_then(|as2| Some(as2.listener.as_ref()?.listen))),
            ("sftp.listen", settings.sftp.as_ref().map(|sftp| sftp.listen)),
            ("naesb.listen", settings.naesb.as_ref().map(|naesb| naesb.listener.listen)),
            ("admin.listen", settings.admin.as_ref().map(|admin| admin.listener.listen)),
        ];
        let others = [
            ("data_dir", settings.data_dir.display().to_string()),
            ("store", format!("{store:?}")),
            ("log.format", settings.log.format.name().to_owned()),
        ];
        let values = listeners.map(|(key, address)| (key, format!("{address:?}"))).into_iter().chain(others);
        Self(values.map(|(key, value)| (key, blake3::hash(value.as_bytes()))).collect())
    }

    pub fn changed_in(&self, settings: &Settings) -> Vec<&'static str> {
        self.0.iter().zip(Self::of(settings).0).filter(|(old, new)| old.1 != new.1).map(|(old, _)| old.0).collect()
    }
}
