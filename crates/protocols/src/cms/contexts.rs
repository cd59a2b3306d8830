//! Keeps OpenSSL's contexts for the keys that were used last. OpenSSL 3 looks its algorithms up by name for each new
//! one, which costs more than checking a signature.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};

use openssl::error::ErrorStack;
use openssl::pkey::{PKey, PKeyRef};
use openssl::pkey_ctx::PkeyCtx;

const KEPT: usize = 32;

/// `Setting` is all that tells two contexts of one key apart.
pub(super) struct Contexts<Key, Setting>(Mutex<VecDeque<Kept<Key, Setting>>>);

type Kept<Key, Setting> = (PKey<Key>, Setting, PkeyCtx<Key>);

impl<Key, Setting: PartialEq> Contexts<Key, Setting> {
    pub(super) const fn new() -> Self {
        Self(Mutex::new(VecDeque::new()))
    }

    /// Gives `work` a context that `set_up` has prepared, now or earlier.
    pub(super) fn with<T>(
        &self,
        key: &PKey<Key>,
        setting: Setting,
        set_up: impl FnOnce(&mut PkeyCtx<Key>) -> Result<(), ErrorStack>,
        work: impl FnOnce(&mut PkeyCtx<Key>) -> T,
    ) -> Result<T, ErrorStack> {
        // A kept key stays alive, so no other can have its address.
        let fits = |kept: &Kept<Key, Setting>| std::ptr::eq::<PKeyRef<Key>>(&*kept.0, &**key) && kept.1 == setting;
        let mut kept = self.lock();
        let found = kept.iter().position(fits).and_then(|at| kept.remove(at));
        drop(kept);
        let mut context = match found {
            Some((.., context)) => context,
            None => PkeyCtx::new(key).and_then(|mut context| set_up(&mut context).map(|()| context))?,
        };
        let value = work(&mut context);
        let mut kept = self.lock();
        kept.truncate(KEPT - 1);
        kept.push_front((key.clone(), setting, context));
        Ok(value)
    }

    fn lock(&self) -> MutexGuard<'_, VecDeque<Kept<Key, Setting>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
