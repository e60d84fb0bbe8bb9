// The simulated air between stand-in radios, with the losses of links.hpp. All of it lives in the
// directory $STAND_IN_AIR, so the radios can be in any processes:
//
//   N.air     what radio N has sent lately
//   N.log     what it was told to do
//   N.FAULT   made by a test to inject a fault; all but `unplugged` are removed when they strike
#pragma once

#include <complex>
#include <map>
#include <random>
#include <string>
#include <vector>

#include "links.hpp"

namespace air {

using Sample = std::complex<float>;

// Seconds on the clock that all processes share.
double now();
void sleep_until(double time_s);

// A number from the environment.
double setting(const char *name, double otherwise);

// The places in $STAND_IN_RADIOS that have this driver and are plugged in.
std::vector<int> plugged_in(const std::string &driver);

// Samples in true time and frequency, which a radio's own crystal only approximates.
struct Span {
    double start_s;
    double rate_hz;
    double centre_hz;
    size_t count;

    double end_s() const { return start_s + count / rate_hz; }
};

struct Receiver {
    // dBFS minus dBm.
    double gain_db;
    double noise_figure_db;
    // The converter's own noise.
    double floor_dbfs;
    bool hears_itself;
};

struct Sent;

class Antenna {
public:
    // Throws if the radio is in use, as a claimed USB device is.
    explicit Antenna(int place);
    Antenna(const Antenna &) = delete;
    ~Antenna();

    bool is_unplugged() const;
    bool take_fault(const char *name) const;
    void log(const std::string &line) const;

    void send(Span span, double full_scale_dbm, const Sample *samples);
    // What has not left by now never will.
    void cut();
    // All that starts before this time has been sent. Hearers wait for it, so that a stand-in's
    // own thread can be late without harm.
    void promise(double time_s);

    void hear(const Span &span, const Receiver &receiver, Sample *samples);

private:
    Sent *open_neighbour(int place);
    double epoch_s(double time_s);

    int place;
    Links links;
    int file;
    Sent *own;
    std::map<int, Sent *> neighbours;
    std::minstd_rand rng;
};

} // namespace air
