#include "air.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <fstream>
#include <sstream>
#include <stdexcept>
#include <thread>

namespace air {

constexpr size_t KEPT_PIECES = 1 << 12;
constexpr size_t KEPT_SAMPLES = 1 << 22;
constexpr double NEVER = 1e30;
constexpr double TAU = 2 * M_PI;

// Between the two ports of one radio.
constexpr double ISOLATION_DB = 40;

// A promise this overdue was made by a process that has died.
constexpr double PATIENCE_S = 0.5;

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
    std::atomic<double> promised_s;
    // Time zero of the links, or 0 until the radio listens.
    std::atomic<double> epoch_s;
    Piece pieces[KEPT_PIECES];
    Sample samples[KEPT_SAMPLES];
};

namespace {

std::string path(int place, const std::string &kind) {
    const char *directory = getenv("STAND_IN_AIR");
    if (!directory) throw std::runtime_error("STAND_IN_AIR is not set");
    return std::string(directory) + "/" + std::to_string(place) + "." + kind;
}

bool exists(const std::string &path) { return access(path.c_str(), F_OK) == 0; }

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

bool is_in_use(int place) {
    int file = open(path(place, "air").c_str(), O_RDWR | O_CLOEXEC);
    if (file < 0) return false;
    auto lock = claim();
    bool is_claimed = fcntl(file, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
    close(file);
    return is_claimed;
}

std::vector<std::string> drivers() {
    const char *radios = getenv("STAND_IN_RADIOS");
    std::istringstream list(radios ? radios : "");
    std::vector<std::string> names;
    for (std::string name; std::getline(list, name, ',');) names.push_back(name);
    return names;
}

double amplitude(double db) { return std::pow(10, db / 20); }

// Gaussian and of unit power. Drawing it afresh would cost more than all the rest.
const std::vector<Sample> &noise() {
    static const auto table = [] {
        std::mt19937 rng(1);
        std::normal_distribution<float> normal(0, M_SQRT1_2);
        std::vector<Sample> table(1 << 18);
        for (auto &sample : table) sample = {normal(rng), normal(rng)};
        return table;
    }();
    return table;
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
    auto index = [&](double time_s) {
        double exact = std::ceil((time_s - heard.start_s) * heard.rate_hz);
        return long(std::clamp(exact, 0.0, double(heard.count)));
    };
    long from = index(span.start_s - ringing_s);
    long to = index(std::min(span.end_s() + ringing_s, piece.cut_s.load()));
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
    for (double promised_s; (promised_s = sent.promised_s) < heard.end_s();) {
        if (now() > promised_s + PATIENCE_S) break;
        sleep_until(now() + 1e-3);
    }
    uint64_t count = sent.piece_count;
    for (uint64_t age = 1; age <= std::min(count, KEPT_PIECES / 2); age++) {
        const Piece &piece = sent.pieces[(count - age) % KEPT_PIECES];
        bool is_overwritten = sent.sample_count > piece.first + KEPT_SAMPLES;
        if (is_overwritten || piece.span.end_s() < heard.start_s - 1e-3) break;
        add(sent, piece, gain, heard, out);
    }
}

} // namespace

double now() {
    auto time = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration<double>(time).count();
}

void sleep_until(double time_s) {
    std::this_thread::sleep_for(std::chrono::duration<double>(time_s - now()));
}

double setting(const char *name, double otherwise) {
    const char *text = getenv(name);
    return text ? atof(text) : otherwise;
}

std::vector<int> plugged_in(const std::string &driver) {
    auto names = drivers();
    std::vector<int> places;
    for (int place = 0; place < int(names.size()); place++)
        if (names[place] == driver && !exists(path(place, "unplugged"))) places.push_back(place);
    return places;
}

Antenna::Antenna(int place) : place(place), links(place), rng(place + 1) {
    file = open(path(place, "air").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (file < 0) throw std::runtime_error("cannot open " + path(place, "air"));
    if (auto lock = claim(); fcntl(file, F_OFD_SETLK, &lock) != 0) {
        close(file);
        throw std::runtime_error("the device is busy");
    }
    own = map(file);
    own->epoch_s = 0;
    cut();
    noise();
    filters();
}

Antenna::~Antenna() {
    own->epoch_s = 0;
    cut();
    for (auto [_, sent] : neighbours) munmap(sent, sizeof(Sent));
    munmap(own, sizeof(Sent));
    close(file);
}

bool Antenna::is_unplugged() const { return exists(path(place, "unplugged")); }

bool Antenna::take_fault(const char *name) const { return unlink(path(place, name).c_str()) == 0; }

void Antenna::log(const std::string &line) const {
    std::ofstream(path(place, "log"), std::ios::app) << line + "\n";
}

void Antenna::send(Span span, double full_scale_dbm, const Sample *samples) {
    // Silence costs the hearers nothing.
    while (span.count > 0 && samples[span.count - 1] == Sample()) span.count--;
    if (span.count == 0) return;
    Piece &piece = own->pieces[own->piece_count % KEPT_PIECES];
    piece.span = span;
    piece.amplitude = amplitude(full_scale_dbm);
    piece.first = own->sample_count.fetch_add(span.count);
    piece.cut_s = NEVER;
    for (size_t i = 0; i < span.count; i++)
        own->samples[(piece.first + i) % KEPT_SAMPLES] = samples[i];
    own->piece_count++;
}

void Antenna::cut() {
    double time_s = now();
    for (size_t i = 0; i < std::min<uint64_t>(own->piece_count, KEPT_PIECES); i++)
        own->pieces[i].cut_s = std::min(own->pieces[i].cut_s.load(), time_s);
    promise(NEVER);
}

void Antenna::promise(double time_s) { own->promised_s = time_s; }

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
    for (int other = 0; own->epoch_s == 0 && other < int(drivers().size()); other++)
        if (Sent *sent = other != place && is_in_use(other) ? open_neighbour(other) : nullptr)
            own->epoch_s = sent->epoch_s.load();
    if (own->epoch_s == 0) own->epoch_s = time_s;
    return own->epoch_s;
}

void Antenna::hear(const Span &span, const Receiver &receiver, Sample *samples) {
    double thermal_dbm = -174 + 10 * std::log10(span.rate_hz) + receiver.noise_figure_db;
    float level = std::hypot(amplitude(thermal_dbm + receiver.gain_db), amplitude(receiver.floor_dbfs));
    const size_t half = noise().size() / 2;
    for (size_t done = 0; done < span.count; done += half) {
        const Sample *drawn = &noise()[rng() % half];
        for (size_t i = 0, count = std::min(half, span.count - done); i < count; i++)
            samples[done + i] = level * drawn[i];
    }
    double time_s = span.start_s - epoch_s(span.start_s);
    for (int other : links.heard())
        if (Sent *sent = open_neighbour(other))
            add_all(*sent, amplitude(receiver.gain_db - links.loss_db(other, time_s)), span, samples);
    if (receiver.hears_itself)
        add_all(*own, amplitude(receiver.gain_db - ISOLATION_DB), span, samples);
}

} // namespace air
