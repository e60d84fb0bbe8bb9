//! What every modem offers, whatever its waveform.

/// One complex baseband sample. A magnitude of 1 is full scale (0 dBFS).
pub type Sample = num_complex::Complex32;

/// Why a modem refused a setting or a frame.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The PHY header cannot announce a PSDU of this length.
    #[error("a PSDU of {octets} octets is outside this modem's range of {min} to {max}")]
    Length {
        /// The length asked for.
        octets: usize,
        /// The shortest PSDU.
        min: usize,
        /// The longest PSDU.
        max: usize,
    },
    /// A setting is out of range. The text names it and its limits.
    #[error("{0}")]
    Setting(String),
}

/// A frame whose PHY header was good, with what the receiver measured on it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Frame {
    /// Index in the input stream of the frame's first sample.
    pub start: u64,
    /// Index in the input stream just past the frame's last sample.
    pub end: u64,
    /// Bit rate of the PSDU at the channel's real width.
    pub rate_mbps: f64,
    /// The octets received, FCS included.
    pub psdu: Vec<u8>,
    /// Length of the FCS: 4, or 2 if a GFSK header says so.
    pub fcs_octets: usize,
    /// Whether the FCS matches.
    pub fcs_ok: bool,
    /// Power of the signal alone, without noise and DC.
    pub rssi_dbfs: f32,
    /// Signal power over the noise in the channel's whole width.
    pub snr_db: f32,
    /// Error vector power relative to the ideal symbols.
    pub evm_db: f32,
    /// The sender's carrier minus ours.
    pub cfo_hz: f32,
    /// The channel, as the preamble shows it. A gain of 1 would bring the frame in at 0 dBFS.
    ///
    /// For OFDM it is the gain of each of the 52 carriers, from the lowest up. For GFSK it is nine
    /// taps half a symbol apart, or just the signal's amplitude if no echo was found.
    pub csi: Vec<Sample>,
}

/// How far signals got in a receiver: the place to look when nothing decodes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Preambles found.
    pub detected: u64,
    /// Of those, the ones with a valid PHY header.
    pub header_good: u64,
    /// Of those, the ones with a good FCS.
    pub fcs_good: u64,
    /// Samples with I or Q at or beyond full scale.
    pub clipped: u64,
    /// Samples that were NaN, infinite or absurdly large, and were read as zero.
    pub invalid: u64,
}

/// Turns PSDUs into samples, at one bit rate.
pub trait Transmitter: Send {
    /// Appends one frame of unit mean power to `out`. `psdu` is sent as it is, so it must end
    /// with its FCS.
    fn modulate(&mut self, psdu: &[u8], out: &mut Vec<Sample>) -> Result<(), Error>;

    /// Air time of a PSDU of this length, in samples. `modulate` may add a short decaying tail.
    fn airtime_samples(&self, psdu_octets: usize) -> usize;

    /// The longest PSDU that the PHY header can announce.
    fn max_psdu_octets(&self) -> usize;
}

/// Finds frames in a stream of samples. How the stream is cut into chunks never changes the
/// frames found.
pub trait Receiver: Send {
    /// Takes the next samples, and appends the frames that they complete.
    fn push(&mut self, samples: &[Sample], frames: &mut Vec<Frame>);

    /// Breaks the stream: at its end, or where `missing` samples were lost or never made.
    /// Frames that are already whole are appended, and one that was cut off is given up. Later
    /// frames are numbered as if the missing samples had been pushed.
    fn gap(&mut self, missing: u64, frames: &mut Vec<Frame>);

    /// Preamble carrier sense: true from a frame's detection to its announced end.
    fn is_receiving(&self) -> bool;

    /// Totals since the receiver was made.
    fn counters(&self) -> Counters;

    /// Equalised symbols of the frame last reported, for display: a few hundred at most.
    fn constellation(&self) -> &[Sample];
}
