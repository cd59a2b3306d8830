//! Between local times and instants. A clock remembers the eras around the last time that it was asked about, so the
//! zone's rules are consulted about twice for a year of readings, and a jump of centuries costs one look-up.

use std::sync::LazyLock;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::stamp::{REGIONS, TimeCode};
use super::{DAY, Moment, When, day_of};

/// No zone is further from UTC than this.
const WIDEST_OFFSET: i64 = DAY + 2 * 3600;

/// The zones that a run works in.
#[derive(Clone, Debug)]
pub struct Zones {
    /// Whose offset the times are shown with. It never moves an instant.
    shown: TimeZone,
    /// Whose prevailing time is meant where there is no time code.
    sender: TimeZone,
    new_york: TimeZone,
}

impl Zones {
    pub fn new(shown: TimeZone, sender: TimeZone) -> Self {
        Self { shown, sender, ..Self::default() }
    }

    pub(crate) fn with_sender(&self, sender: &TimeZone) -> Self {
        Self { sender: sender.clone(), ..self.clone() }
    }

    /// The same, for a sender in Texas.
    pub(crate) fn in_texas(&self) -> Self {
        static CENTRAL: LazyLock<TimeZone> = LazyLock::new(|| bundled("America/Chicago"));
        self.with_sender(&CENTRAL)
    }

    pub fn shown(&self) -> &TimeZone {
        &self.shown
    }

    pub fn sender(&self) -> &TimeZone {
        &self.sender
    }

    pub fn new_york(&self) -> &TimeZone {
        &self.new_york
    }

    /// From the system's rules, or else from those built into the program.
    pub fn named(name: &str) -> Option<TimeZone> {
        TimeZone::get(name).or_else(|_| jiff::tz::TimeZoneDatabase::bundled().get(name)).ok()
    }
}

/// New York throughout.
impl Default for Zones {
    fn default() -> Self {
        let new_york = bundled("America/New_York");
        Self { shown: new_york.clone(), sender: new_york.clone(), new_york }
    }
}

fn bundled(name: &str) -> TimeZone {
    Zones::named(name).expect("the time zone database is built into the program")
}

/// A stretch of time with one offset.
#[derive(Clone, Copy)]
struct Era {
    from: i64,
    until: i64,
    offset: i32,
}

struct Clock {
    zone: TimeZone,
    /// Consecutive.
    eras: Vec<Era>,
}

impl Clock {
    fn new(zone: &TimeZone) -> Self {
        Self { zone: zone.clone(), eras: Vec::new() }
    }

    /// Eras that cover at least the widest offset on either side of a time.
    #[inline]
    fn around(&mut self, time: i64) -> &[Era] {
        let (from, until) = (time - WIDEST_OFFSET, time + WIDEST_OFFSET);
        match (self.eras.first(), self.eras.last()) {
            (Some(first), Some(last)) if first.from <= from && until < last.until => {}
            _ => self.load(from, until),
        }
        &self.eras
    }

    /// The era, if the last look-up shows that it lasts for longer than the widest offset around a stretch of time.
    #[inline]
    fn steady(&self, from: i64, until: i64) -> Option<&Era> {
        self.eras.iter().find(|era| until + WIDEST_OFFSET < era.until).filter(|era| era.from <= from - WIDEST_OFFSET)
    }

    #[cold]
    fn load(&mut self, from: i64, until: i64) {
        let timestamp = |second: i64| {
            Timestamp::from_second(second).unwrap_or(if second < 0 { Timestamp::MIN } else { Timestamp::MAX })
        };
        let previous = self.zone.preceding(timestamp(from + 1)).next();
        let mut era = Era {
            from: previous.map_or(i64::MIN, |change| change.timestamp().as_second()),
            until: i64::MAX,
            offset: self.zone.to_offset(timestamp(from)).seconds(),
        };
        self.eras.clear();
        for change in self.zone.following(timestamp(from)) {
            let at = change.timestamp().as_second();
            self.eras.push(Era { until: at, ..era });
            if at > until {
                return;
            }
            era = Era { from: at, until: i64::MAX, offset: change.offset().seconds() };
        }
        self.eras.push(era);
    }

    #[inline]
    fn offset(&mut self, instant: i64) -> i32 {
        self.around(instant).iter().find(|era| instant < era.until).map_or(0, |era| era.offset)
    }

    #[inline]
    fn resolve(&mut self, local: i64, after: Option<i64>) -> Resolved {
        let (mut earliest, mut unchanged) = (None, local);
        for era in self.around(local) {
            let instant = local - i64::from(era.offset);
            // An era's end counts as its own: the clock would have shown this, had it not changed at that instant.
            if (era.from..=era.until).contains(&instant) {
                if after.is_none_or(|after| instant > after) {
                    return Resolved { instant, exists: true };
                }
                earliest = earliest.or(Some(instant));
            } else if instant > era.until {
                unchanged = instant;
            }
        }
        Resolved { instant: earliest.unwrap_or(unchanged), exists: earliest.is_some() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Resolved {
    pub instant: i64,
    /// False if the clock skipped the time. The instant is then that of a clock which had not been changed.
    pub exists: bool,
}

/// Intervals of one length that follow each other, for as long as no clock is changed.
#[derive(Clone, Copy)]
pub(crate) struct Cadence {
    /// The local time at which the next ends, and the one before which that must lie.
    local: i64,
    until: i64,
    seconds: i64,
    /// Seconds east of UTC, of the local times and as they are shown.
    offset: i64,
    shown: i32,
}

impl Cadence {
    /// The instant at which the next starts.
    pub(crate) fn start(&self) -> i64 {
        self.local - self.offset - self.seconds
    }

    pub(crate) fn sent_offset(&self) -> i16 {
        (self.offset / 60) as i16
    }

    /// The start and end of the next, if that is the one that ends at `local`.
    #[inline(always)]
    pub(crate) fn next_ending(&mut self, local: i64) -> Option<(Moment, Moment)> {
        (local == self.local && local < self.until).then_some(())?;
        let period = (Moment::new(self.start(), self.shown)?, Moment::new(local - self.offset, self.shown)?);
        self.local += self.seconds;
        Some(period)
    }
}

/// Every clock that one set may name.
pub(crate) struct Clocks {
    shown: Clock,
    sender: Clock,
    new_york: Clock,
    regions: [Option<Box<Clock>>; REGIONS.len()],
}

impl Clocks {
    pub(crate) fn new(zones: &Zones) -> Self {
        Self {
            shown: Clock::new(&zones.shown),
            sender: Clock::new(&zones.sender),
            new_york: Clock::new(&zones.new_york),
            regions: Default::default(),
        }
    }

    /// The clock whose days count for a code. `ES` is New York's; other fixed codes keep days of 24 hours.
    #[inline]
    fn calendar(&mut self, code: TimeCode) -> Result<&mut Clock, i64> {
        match code {
            TimeCode::Local => Ok(&mut self.sender),
            TimeCode::NewYork | TimeCode::Fixed(-300) => Ok(&mut self.new_york),
            TimeCode::Fixed(minutes) => Err(i64::from(minutes) * 60),
            TimeCode::Region(index) => {
                let load = || Box::new(Clock::new(&bundled(REGIONS[usize::from(index)].2)));
                Ok(self.regions[usize::from(index)].get_or_insert_with(load))
            }
        }
    }

    /// The earliest instant after `after` that a local time can mean, or else the earliest of all.
    #[inline]
    pub(crate) fn resolve(&mut self, local: i64, code: TimeCode, after: Option<i64>) -> Resolved {
        match code {
            TimeCode::Fixed(minutes) => Resolved { instant: local - i64::from(minutes) * 60, exists: true },
            _ => self.resolve_by_calendar(local, code, after),
        }
    }

    #[inline]
    pub(super) fn resolve_by_calendar(&mut self, local: i64, code: TimeCode, after: Option<i64>) -> Resolved {
        match self.calendar(code) {
            Ok(clock) => clock.resolve(local, after),
            Err(offset) => Resolved { instant: local - offset, exists: true },
        }
    }

    pub(super) fn local_by_calendar(&mut self, instant: i64, code: TimeCode) -> i64 {
        instant + self.calendar(code).map_or_else(|offset| offset, |clock| i64::from(clock.offset(instant)))
    }

    /// Whether a local time may lie near a change of its clock.
    #[inline]
    pub(crate) fn is_near_change(&mut self, local: i64, code: TimeCode) -> bool {
        !matches!(code, TimeCode::Fixed(_))
            && self.calendar(code).is_ok_and(|clock| clock.steady(local, local).is_none())
    }

    /// The day that begins at a time, if one does.
    pub(crate) fn day_beginning(&mut self, when: When, code: TimeCode) -> Option<When> {
        let local = self.local_by_calendar(when.instant()?, code);
        day_of(local).filter(|_| local % DAY == 0).map(When::Date)
    }

    /// Intervals of `minutes` from the one that ends at a local time on, where it is known that no clock is changed near.
    #[inline]
    pub(crate) fn cadence(&mut self, local: i64, code: TimeCode, minutes: u32) -> Option<Cadence> {
        let Era { offset, until, .. } = match code {
            TimeCode::Fixed(minutes) => Era { from: i64::MIN, until: i64::MAX, offset: i32::from(minutes) * 60 },
            _ => *self.calendar(code).ok()?.steady(local, local)?,
        };
        let (offset, seconds) = (i64::from(offset), i64::from(minutes) * 60);
        let shown = self.shown.steady(local - offset - seconds, local - offset)?;
        let until = (until - WIDEST_OFFSET).min(shown.until - WIDEST_OFFSET + offset);
        Some(Cadence { local, until, seconds, offset, shown: shown.offset })
    }

    /// An instant as records show it. `None` outside the years 1 to 9999.
    #[inline]
    pub(crate) fn show(&mut self, instant: i64) -> Option<When> {
        Moment::new(instant, self.shown.offset(instant)).map(When::Time)
    }
}
