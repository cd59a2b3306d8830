//! Limits the GNU allocator to one arena for every two cores.
//!
//! By default it has eight for each core, and each keeps what was freed in it. The store's writes are done by
//! whichever thread leads the group, so over a large file every arena would grow to hold them: 100 MiB lay unused.

#[allow(unsafe_code)]
pub(super) fn limit_arenas() {
    let cores = common::cores();
    let arenas = libc::c_int::try_from(cores.div_ceil(2)).unwrap_or(libc::c_int::MAX);
    // SAFETY: `mallopt` takes two integers and no pointer, and the caller has started no other thread.
    unsafe { libc::mallopt(libc::M_ARENA_MAX, arenas) };
}
