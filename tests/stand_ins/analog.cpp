#include "analog.hpp"

#include <algorithm>
#include <vector>

namespace air {

namespace {

// With this much room above full scale, compression is under 0.02 dB and not worth its time.
constexpr double LINEAR_HEADROOM_DB = 12;

// Of unit power. Drawing it afresh would cost more than all the rest.
const std::vector<Sample> NOISE = [] {
    std::mt19937 rng(1);
    std::normal_distribution<float> normal(0, M_SQRT1_2);
    std::vector<Sample> table(1 << 18);
    for (auto &sample : table) sample = {normal(rng), normal(rng)};
    return table;
}();

double power(double db) { return std::pow(10, db / 10); }

} // namespace

size_t Span::count_before(double time_s) const {
    return size_t(std::clamp(std::ceil((time_s - start_s) * rate_hz), 0.0, double(count)));
}

double amplitude(double db) { return std::pow(10, db / 20); }

double noise_figure_db(double first_figure_db, double first_gain_db, double second_figure_db) {
    return 10 * std::log10(power(first_figure_db) + (power(second_figure_db) - 1) / power(first_gain_db));
}

void add_noise(Sample *samples, size_t count, float level, std::minstd_rand &rng) {
    const size_t half = NOISE.size() / 2;
    for (size_t done = 0; done < count; done += half) {
        const Sample *drawn = &NOISE[rng() % half];
        for (size_t i = 0, end = std::min(half, count - done); i < end; i++) samples[done + i] += level * drawn[i];
    }
}

void add_tone(Sample *samples, const Span &span, double offset_hz, float level) {
    if (std::abs(offset_hz) >= span.rate_hz / 2) return;
    auto turn = std::polar(1.0, 2 * M_PI * offset_hz / span.rate_hz);
    // A row at a time, so that the compiler can use vectors.
    Sample row[128];
    std::complex<double> row_turn = 1;
    for (auto &sample : row) {
        sample = Sample(row_turn);
        row_turn *= turn;
    }
    auto phasor = std::polar<double>(level, 2 * M_PI * std::fmod(offset_hz * span.start_s, 1));
    for (size_t done = 0; done < span.count; done += std::size(row), phasor *= row_turn) {
        Sample start(phasor);
        for (size_t i = 0, end = std::min(std::size(row), span.count - done); i < end; i++)
            samples[done + i] += start * row[i];
    }
}

// Rapp's model, with a smoothness of 2.
void compress(Sample *samples, size_t count, double saturation_dbfs) {
    if (saturation_dbfs >= LINEAR_HEADROOM_DB) return;
    float scale = power(-saturation_dbfs);
    auto *values = reinterpret_cast<float *>(samples);
    for (size_t i = 0; i < 2 * count; i += 2) {
        float drive = scale * (values[i] * values[i] + values[i + 1] * values[i + 1]);
        float gain = 1 / std::sqrt(std::sqrt(1 + drive * drive));
        values[i] *= gain;
        values[i + 1] *= gain;
    }
}

void clip(Sample *samples, size_t count) {
    auto *values = reinterpret_cast<float *>(samples);
    for (size_t i = 0; i < 2 * count; i++) values[i] = std::min(std::max(values[i], -1.f), 1.f);
}

void settle(Sample *samples, const Span &span, double keyed_s, double settle_s) {
    if (settle_s == 0) return;
    for (size_t i = 0, end = span.count_before(keyed_s + settle_s); i < end; i++) {
        double age_s = span.start_s + i / span.rate_hz - keyed_s;
        float risen = std::max(0.0, 4 * age_s / settle_s - 3);
        samples[i] *= std::polar<float>(risen * risen * (3 - 2 * risen), M_PI * (1 - risen) * (1 - risen));
    }
}

} // namespace air
