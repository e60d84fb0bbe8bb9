//! A table with a place for every node that a scenario can have.

use std::ops::{Index, IndexMut};

pub(crate) const MAX_NODES: usize = 10_000;

const PLACES: usize = MAX_NODES.next_power_of_two();

/// Its fixed size spares the bounds checks, which are a tenth of the packet medium's work.
#[derive(Debug)]
pub(crate) struct PerNode<T>(Box<[T; PLACES]>);

impl<T: Copy> PerNode<T> {
    pub(crate) fn new(value: T) -> Self {
        let places = vec![value; PLACES].try_into();
        Self(places.unwrap_or_else(|_| unreachable!("it was made with this length")))
    }

    pub(crate) fn first(&mut self, count: usize) -> &mut [T] {
        &mut self.0[..count]
    }
}

impl<T> Index<usize> for PerNode<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, index: usize) -> &T {
        &self.0[index % PLACES]
    }
}

impl<T> IndexMut<usize> for PerNode<T> {
    #[inline(always)]
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.0[index % PLACES]
    }
}
