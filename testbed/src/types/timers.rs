//! One deadline for each of many owners, and the earliest of them.
//!
//! Every frame moves the backoff deadline of every station that hears it, and few of those
//! deadlines ever come. So this is a tree of lower bounds, in which putting a deadline off is one
//! store, and the bounds are mended only where the search for the earliest meets them.

use crate::types::Nanos;

const FAN_OUT: usize = 8;
const OWNER_BITS: u32 = 16;
const NEVER: u64 = u64::MAX;

/// 78 hours, which is beyond the longest run.
const HORIZON: Nanos = NEVER >> OWNER_BITS;

#[derive(Debug)]
pub(crate) struct Timers {
    /// The leaves first. A key is a time above its owner's number, which settles ties.
    levels: Vec<Vec<[u64; FAN_OUT]>>,
    /// A bound on all keys. Like every bound, it is a key that some owner has or had.
    min: u64,
}

impl Timers {
    pub(crate) fn new(owners: usize) -> Self {
        assert!(owners <= 1 << OWNER_BITS);
        let mut levels = Vec::new();
        let mut count = owners.max(1);
        while levels.is_empty() || count > 1 {
            count = count.div_ceil(FAN_OUT);
            levels.push(vec![[NEVER; FAN_OUT]; count]);
        }
        Self { levels, min: NEVER }
    }

    #[inline]
    pub(crate) fn set(&mut self, owner: usize, deadline: Option<Nanos>) {
        let key = deadline
            .filter(|&time| time < HORIZON)
            .map_or(NEVER, |time| time << OWNER_BITS | owner as u64);
        let old = std::mem::replace(&mut self.levels[0][owner / FAN_OUT][owner % FAN_OUT], key);
        if key < old {
            let mut index = owner;
            for level in &mut self.levels[1..] {
                index /= FAN_OUT;
                let bound = &mut level[index / FAN_OUT][index % FAN_OUT];
                *bound = key.min(*bound);
            }
            self.min = self.min.min(key);
        }
    }

    pub(crate) fn get(&self, owner: usize) -> Option<Nanos> {
        let key = self.levels[0][owner / FAN_OUT][owner % FAN_OUT];
        (key != NEVER).then_some(key >> OWNER_BITS)
    }

    /// The earliest deadline and its owner, if it is no later than `limit`.
    #[inline]
    pub(crate) fn due_by(&mut self, limit: Nanos) -> Option<(Nanos, usize)> {
        while self.min != NEVER && self.min >> OWNER_BITS <= limit {
            let owner = self.min as usize % (1 << OWNER_BITS);
            if self.levels[0][owner / FAN_OUT][owner % FAN_OUT] == self.min {
                return Some((self.min >> OWNER_BITS, owner));
            }
            self.mend(owner);
        }
        None
    }

    /// Renews the bounds above one leaf.
    fn mend(&mut self, owner: usize) {
        let mut index = owner / FAN_OUT;
        let lowest = |keys: &[u64; FAN_OUT]| keys.iter().fold(NEVER, |min, &key| min.min(key));
        self.min = lowest(&self.levels[0][index]);
        for level in &mut self.levels[1..] {
            let group = &mut level[index / FAN_OUT];
            group[index % FAN_OUT] = self.min;
            self.min = lowest(group);
            index /= FAN_OUT;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::types::streams::Stream;

    #[test]
    fn it_agrees_with_a_plain_search() {
        for owners in [1, 8, 9, 100, 600] {
            let mut rng = Stream::Mac.rng(1, owners as u64);
            let (mut timers, mut plain) = (Timers::new(owners), vec![None; owners]);
            for _ in 0..5000 {
                let (owner, limit) = (rng.random_range(0..owners), rng.random_range(0..60));
                plain[owner] = rng.random_bool(0.5).then(|| rng.random_range(0..50));
                timers.set(owner, plain[owner]);
                let earliest = (0..owners)
                    .filter_map(|owner| Some((plain[owner]?, owner)))
                    .min();
                let due = timers.due_by(limit);
                assert_eq!(due, earliest.filter(|(time, _)| *time <= limit));
                if let Some((_, owner)) = due.filter(|_| rng.random()) {
                    plain[owner] = None;
                    timers.set(owner, None);
                }
            }
        }
    }
}
