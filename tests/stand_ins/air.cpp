#include "air.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <stdexcept>
#include <thread>

#include "directory.hpp"

namespace air {

constexpr size_t KEPT_PIECES = 1 << 12;
constexpr size_t KEPT_SAMPLES = 1 << 22;
constexpr double NEVER = 1e30;
constexpr double TAU = 2 * M_PI;

// How long hearers wait for a sender. One that takes longer has stalled or died.
constexpr double PATIENCE_S = 0.02;

constexpr double CARRIER_OFFSET_HZ = 100e3;
// The interferer is on or off for each slot, as a coin falls.
constexpr double INTERFERER_SLOT_S = 2e-3;

// The interpolation filter.
constexpr int TAPS = 16;
constexpr int PHASES = 512;

struct Piece {
    Span span;
    float amplitude;
    // Its first sample, counted over all pieces.
    uint64_t first;
    std::atomic<double> cut_s;
};

// The layout of N.air. A file of zeros is valid.
struct Sent {
    std::atomic<uint64_t> piece_count;
    std::atomic<uint64_t> sample_count;
    std::atomic<double> announced_s;
    // Time zero of the links, or 0 until the radio listens.
    std::atomic<double> epoch_s;
    // The bus is -1 if the radio has its own.
    std::atomic<double> bus, bus_octets_per_s;
    Piece pieces[KEPT_PIECES];
    Sample samples[KEPT_SAMPLES];
};

namespace {

Sent *map(int file) {
    void *memory = MAP_FAILED;
    if (ftruncate(file, sizeof(Sent)) == 0)
        memory = mmap(nullptr, sizeof(Sent), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (memory == MAP_FAILED) throw std::runtime_error("cannot map the air");
    return static_cast<Sent *>(memory);
}

// The lock that claims a radio. Unlike flock, it can be tested without being taken.
struct flock claim() {
    struct flock lock = {};
    lock.l_type = F_WRLCK;
    return lock;
}

// A windowed sinc for each fraction of a sample, with each tap twice: for I and for Q.
const auto &filters() {
    static const auto table = [] {
        std::vector<std::array<float, 2 * TAPS>> table(PHASES);
        for (int phase = 0; phase < PHASES; phase++)
            for (int tap = 0; tap < 2 * TAPS; tap++) {
                double x = M_PI * (tap / 2 - (TAPS / 2 - 1) - (phase + 0.5) / PHASES);
                table[phase][tap] = std::sin(x) / x * (0.54 + 0.46 * std::cos(2 * x / TAPS));
            }
        return table;
    }();
    return table;
}

// Adds a piece as a receiver with another clock and tuning samples it.
void add(const Sent &sent, const Piece &piece, float gain, const Span &heard, Sample *out) {
    const Span &span = piece.span;
    double shift_hz = span.centre_hz - heard.centre_hz;
    if (std::abs(shift_hz) > std::max(span.rate_hz, heard.rate_hz) / 2) return;

    // Pieces ring into each other, so that those of one stream join without a seam.
    double ringing_s = (TAPS / 2) / span.rate_hz;
    long from = heard.count_before(span.start_s - ringing_s);
    long to = heard.count_before(std::min(span.end_s() + ringing_s, piece.cut_s.load()));
    if (from >= to) return;

    double step = span.rate_hz / heard.rate_hz;
    double position = (heard.start_s - span.start_s) * span.rate_hz + from * step;
    long base = long(std::floor(position)) - (TAPS / 2 - 1);
    std::vector<Sample> window(size_t((to - from) * step) + TAPS + 2);
    for (long i = std::max(0L, -base); i < long(window.size()) && base + i < long(span.count); i++)
        window[i] = sent.samples[(piece.first + base + i) % KEPT_SAMPLES];

    double turns = std::fmod(shift_hz * heard.start_s, 1) + shift_hz * from / heard.rate_hz;
    auto carrier = std::polar<double>(gain * piece.amplitude, TAU * turns);
    auto turn = std::polar(1.0, TAU * shift_hz / heard.rate_hz);
    const auto &bank = filters();
    position -= std::floor(position);
    for (long n = from; n < to; n++, position += step, carrier *= turn) {
        long whole = long(position);
        const float *taps = bank[int((position - whole) * PHASES)].data();
        auto *values = reinterpret_cast<const float *>(&window[whole]);
        float sums[4] = {};
        for (int i = 0; i < 2 * TAPS; i += 4)
            for (int lane = 0; lane < 4; lane++) sums[lane] += taps[i + lane] * values[i + lane];
        out[n] += Sample(sums[0] + sums[2], sums[1] + sums[3]) * Sample(carrier);
    }
}

void add_all(const Sent &sent, float gain, const Span &heard, Sample *out) {
    for (double announced_s; (announced_s = sent.announced_s) < heard.end_s();) {
        if (now() > announced_s + PATIENCE_S) break;
        sleep_until(now() + 1e-4);
    }
    uint64_t count = sent.piece_count;
    for (uint64_t age = 1; age <= std::min(count, KEPT_PIECES / 2); age++) {
        const Piece &piece = sent.pieces[(count - age) % KEPT_PIECES];
        bool is_overwritten = sent.sample_count > piece.first + KEPT_SAMPLES;
        if (is_overwritten || piece.span.end_s() < heard.start_s - 1e-3) break;
        add(sent, piece, gain, heard, out);
    }
}

// The same for all radios.
bool is_interferer_on(uint64_t slot) {
    for (int round = 0; round < 2; round++) slot = (slot ^ slot >> 31) * 0x9e3779b97f4a7c15;
    return slot >> 63;
}

} // namespace

double now() {
    auto time = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration<double>(time).count();
}

void sleep_until(double time_s) {
    std::this_thread::sleep_for(std::chrono::duration<double>(time_s - now()));
}

bool is_in_use(int place) {
    int file = open(path(place, "air").c_str(), O_RDWR | O_CLOEXEC);
    if (file < 0) return false;
    auto lock = claim();
    bool is_claimed = fcntl(file, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
    close(file);
    return is_claimed;
}

Antenna::Antenna(int place) : place(place), conditions(place), links(place), rng(place + 1) {
    file = open(path(place, "air").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (file < 0) throw std::runtime_error("cannot open " + path(place, "air"));
    if (auto lock = claim(); fcntl(file, F_OFD_SETLK, &lock) != 0) {
        close(file);
        throw std::runtime_error("the device is busy");
    }
    own = map(file);
    own->epoch_s = 0;
    own->bus = conditions.bus.value_or(-1);
    load_bus(0);
    cut(now());
    filters();
}

Antenna::~Antenna() {
    own->epoch_s = 0;
    cut(now());
    for (auto [_, sent] : neighbours) munmap(sent, sizeof(Sent));
    munmap(own, sizeof(Sent));
    close(file);
}

double Antenna::announce() { return own->announced_s = now(); }

void Antenna::send(Span span, const Transmitter &transmitter, const Sample *samples) {
    // Silence costs the hearers nothing.
    while (span.count > 0 && samples[span.count - 1] == Sample()) span.count--;
    if (span.count > 0 && !conditions.mute) {
        shaped.assign(samples, samples + span.count);
        clip(shaped.data(), span.count);
        settle(shaped.data(), span, transmitter.keyed_s, conditions.settle_s);
        compress(shaped.data(), span.count, transmitter.saturation_dbm - transmitter.full_scale_dbm);

        Piece &piece = own->pieces[own->piece_count % KEPT_PIECES];
        piece.span = span;
        piece.amplitude = amplitude(transmitter.full_scale_dbm);
        piece.first = own->sample_count.fetch_add(span.count);
        piece.cut_s = NEVER;
        for (size_t i = 0; i < span.count; i++) own->samples[(piece.first + i) % KEPT_SAMPLES] = shaped[i];
        own->piece_count++;
    }
    own->announced_s = NEVER;
}

void Antenna::cut(double time_s) {
    uint64_t count = own->piece_count;
    for (uint64_t age = 1; age <= std::min(count, KEPT_PIECES); age++) {
        Piece &piece = own->pieces[(count - age) % KEPT_PIECES];
        if (piece.span.end_s() < time_s - 1e-3) break;
        piece.cut_s = std::min(piece.cut_s.load(), time_s);
    }
    own->announced_s = NEVER;
}

void Antenna::load_bus(double octets_per_s) { own->bus_octets_per_s = octets_per_s; }

double Antenna::bus_octets_per_s() {
    double sum = own->bus_octets_per_s;
    // A process that has died leaves its load in the file, but not its claim.
    for (int other = 0; conditions.bus && other < int(radios().size()); other++)
        if (Sent *sent = other != place && is_in_use(other) ? open_neighbour(other) : nullptr)
            if (sent->bus == own->bus) sum += sent->bus_octets_per_s;
    return sum;
}

Sent *Antenna::open_neighbour(int place) {
    if (auto known = neighbours.find(place); known != neighbours.end()) return known->second;
    int file = open(path(place, "air").c_str(), O_RDWR | O_CLOEXEC);
    if (file < 0) return nullptr;
    neighbours[place] = map(file);
    close(file);
    return neighbours[place];
}

// The links' time starts when the first of the radios that are now open began to listen.
double Antenna::epoch_s(double time_s) {
    for (int other = 0; own->epoch_s == 0 && other < int(radios().size()); other++)
        if (Sent *sent = other != place && is_in_use(other) ? open_neighbour(other) : nullptr)
            own->epoch_s = sent->epoch_s.load();
    if (own->epoch_s == 0) own->epoch_s = time_s;
    return own->epoch_s;
}

void Antenna::add_interferer(const Span &span, double gain_db, Sample *samples) {
    float level = amplitude(*conditions.interferer_dbm + 10 * std::log10(span.rate_hz / 1e6) + gain_db);
    for (uint64_t slot = span.start_s / INTERFERER_SLOT_S; slot * INTERFERER_SLOT_S < span.end_s(); slot++) {
        size_t from = span.count_before(slot * INTERFERER_SLOT_S);
        size_t to = span.count_before((slot + 1) * INTERFERER_SLOT_S);
        if (is_interferer_on(slot)) add_noise(samples + from, to - from, level, rng);
    }
}

void Antenna::add_signals(const Span &span, const Receiver &receiver, Sample *samples) {
    double time_s = span.start_s - epoch_s(span.start_s), gain_db = receiver.gain_db - receiver.port_loss_db;
    if (conditions.deaf) return;
    for (int other : links.heard())
        if (Sent *sent = open_neighbour(other))
            add_all(*sent, amplitude(gain_db - links.loss_db(other, time_s)), span, samples);
    if (receiver.hears_itself) add_all(*own, amplitude(receiver.gain_db - ISOLATION_DB), span, samples);
    if (conditions.interferer_dbm) add_interferer(span, gain_db, samples);
    if (auto dbm = conditions.carrier_dbm)
        add_tone(samples, span, receiver.channel_offset_hz + CARRIER_OFFSET_HZ, amplitude(*dbm + gain_db));
}

void Antenna::hear(const Span &span, const Receiver &receiver, Sample *samples) {
    std::fill_n(samples, span.count, Sample());
    add_signals(span, receiver, samples);
    std::fill_n(samples, span.count_before(receiver.settled_s), Sample());
    compress(samples, span.count, receiver.saturation_dbfs);
    double thermal_dbm = -174 + 10 * std::log10(span.rate_hz) + receiver.noise_figure_db;
    float level = std::hypot(amplitude(thermal_dbm + receiver.gain_db), amplitude(receiver.floor_dbfs));
    add_noise(samples, span.count, level, rng);
}

} // namespace air
