//! Events by their cycles, and those of one cycle in the order in which they were added.

use std::collections::BTreeMap;

/// The events of this many cycles from now have a bucket each.
const NEAR: usize = 1 << 10;

pub struct Calendar<Event> {
    near: Box<[Vec<Event>; NEAR]>,
    near_count: usize,
    /// Empty buckets. The last is the likeliest to be in the cache.
    spares: Vec<Vec<Event>>,
    far: BTreeMap<u64, Vec<Event>>,
    first_far: u64,
}

impl<Event> Calendar<Event> {
    pub fn new() -> Self {
        Self {
            near: Box::new([const { Vec::new() }; NEAR]),
            near_count: 0,
            spares: Vec::new(),
            far: BTreeMap::new(),
            first_far: u64::MAX,
        }
    }

    /// `time` is after `now`.
    #[inline(always)]
    pub fn add(&mut self, now: u64, time: u64, event: Event) {
        let bucket = &mut self.near[time as usize % NEAR];
        if time - now < NEAR as u64 && bucket.len() < bucket.capacity() {
            self.near_count += 1;
            bucket.push(event);
        } else {
            self.bucket(now, time).push(event);
        }
    }

    #[inline(never)]
    fn bucket(&mut self, now: u64, time: u64) -> &mut Vec<Event> {
        if time - now >= NEAR as u64 {
            self.first_far = self.first_far.min(time);
            return self.far.entry(time).or_default();
        }
        let bucket = &mut self.near[time as usize % NEAR];
        if bucket.capacity() == 0 {
            *bucket = self.spares.pop().unwrap_or_default();
        }
        self.near_count += 1;
        bucket
    }

    /// The first cycle after `now` that may have an event, or `u64::MAX`.
    #[inline]
    pub fn next(&self, now: u64) -> u64 {
        if self.near_count > 0 { now + 1 } else { self.first_far }
    }

    /// Exchanges the empty `events` for those of the cycle `now`, if there are any.
    #[inline]
    pub fn take(&mut self, now: u64, events: &mut Vec<Event>) {
        let bucket = &mut self.near[now as usize % NEAR];
        self.near_count -= bucket.len();
        if self.first_far == now {
            events.extend(self.far.remove(&now).into_iter().flatten().chain(bucket.drain(..)));
            self.first_far = self.far.keys().next().copied().unwrap_or(u64::MAX);
        } else if !bucket.is_empty() {
            self.spares.push(std::mem::replace(events, std::mem::take(bucket)));
        }
    }
}
