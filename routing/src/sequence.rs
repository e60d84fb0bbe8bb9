//! Sequence numbers that roll over (RFC 3561, section 6.1).

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Sequence(pub(crate) u32);

impl Sequence {
    pub(crate) fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }

    pub(crate) fn is_newer_than(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0).cast_signed() > 0
    }

    /// The newer of the two, if there are two.
    pub(crate) fn or_newer(self, other: Option<Self>) -> Self {
        other
            .filter(|other| other.is_newer_than(self))
            .unwrap_or(self)
    }
}
