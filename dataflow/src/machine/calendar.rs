//! Events in the order of their cycles, and those of one cycle in the order in which they were added.

use std::collections::BTreeMap;

/// The events of this many cycles from now have a bucket each.
const NEAR: u64 = 1 << 10;

pub struct Calendar<Event> {
    pub now: u64,
    near: Vec<Vec<Event>>,
    near_count: usize,
    far: BTreeMap<u64, Vec<Event>>,
}

impl<Event> Calendar<Event> {
    pub fn new() -> Self {
        Self {
            now: 0,
            near: (0..NEAR).map(|_| Vec::new()).collect(),
            near_count: 0,
            far: BTreeMap::new(),
        }
    }

    /// `time` is after now.
    #[inline]
    pub fn add(&mut self, time: u64, event: Event) {
        if time - self.now < NEAR {
            self.near[(time % NEAR) as usize].push(event);
            self.near_count += 1;
        } else {
            self.far.entry(time).or_default().push(event);
        }
    }

    /// Goes to the next cycle that has events, and exchanges them for the empty `events`. Tells whether there is one.
    #[inline]
    pub fn advance(&mut self, events: &mut Vec<Event>) -> bool {
        while events.is_empty() {
            match (self.near_count, self.far.first_key_value()) {
                (0, None) => return false,
                (0, Some((&time, _))) => self.now = time,
                _ => self.now += 1,
            }
            let bucket = &mut self.near[(self.now % NEAR) as usize];
            self.near_count -= bucket.len();
            match self.far.first_entry().filter(|first| *first.key() == self.now) {
                Some(first) => events.extend(first.remove().into_iter().chain(bucket.drain(..))),
                None => std::mem::swap(events, bucket),
            }
        }
        true
    }
}
