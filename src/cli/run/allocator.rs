//! Tunes the GNU allocator, so that the daemon's memory follows what it uses and its threads seldom wait for each other.
//!
//! Each arena keeps what was freed in it, and by default there are eight for each core. With a single one, a bulk pull
//! spends two fifths of its time on that arena's lock. Left alone, the two thresholds also rise to the size of the
//! largest buffer that was ever freed.

const MOST_ARENAS: usize = 8;
/// A buffer of this size goes back to the system when it is freed, and so does twice as much at the end of an arena.
const LARGE: libc::c_int = 1 << 20;

#[allow(unsafe_code)]
pub(super) fn tune() {
    let arenas = (2 * common::cores()).min(MOST_ARENAS) as libc::c_int;
    for (setting, value) in
        [(libc::M_ARENA_MAX, arenas), (libc::M_MMAP_THRESHOLD, LARGE), (libc::M_TRIM_THRESHOLD, 2 * LARGE)]
    {
        // SAFETY: `mallopt` takes two integers and no pointer, and the caller has started no other thread.
        unsafe { libc::mallopt(setting, value) };
    }
}
