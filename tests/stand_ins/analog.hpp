// What the analogue parts of a radio do to samples.
#pragma once

#include <complex>
#include <random>

namespace air {

using Sample = std::complex<float>;

// Samples in true time and frequency, which a radio's own crystal only approximates.
struct Span {
    double start_s;
    double rate_hz;
    double centre_hz;
    size_t count;

    double end_s() const { return start_s + count / rate_hz; }
    // How many of its samples come before this time.
    size_t count_before(double time_s) const;
};

double amplitude(double db);

// Two stages in a row: the less gain the first has, the more the noise of the second counts.
double noise_figure_db(double first_figure_db, double first_gain_db, double second_figure_db);

// Gaussian, with this RMS amplitude.
void add_noise(Sample *samples, size_t count, float level, std::minstd_rand &rng);
// Its phase follows true time, so that the pieces of a stream join.
void add_tone(Sample *samples, const Span &span, double offset_hz, float level);

// An amplifier whose output approaches `saturation_dbfs`.
void compress(Sample *samples, size_t count, double saturation_dbfs);
// A converter, which limits I and Q each to full scale.
void clip(Sample *samples, size_t count);

// A transmitter that was turned on at `keyed_s`. Nothing leaves it for three quarters of `settle_s`.
// In the last quarter its power ramps up while its phase swings into place.
void settle(Sample *samples, const Span &span, double keyed_s, double settle_s);

} // namespace air
