// The simulated air between stand-in radios, with the losses of links.hpp. All of it lives in the
// files of directory.hpp, so the radios can be in any processes.
#pragma once

#include <map>
#include <vector>

#include "analog.hpp"
#include "conditions.hpp"
#include "links.hpp"

namespace air {

// Between the ports of one radio.
constexpr double ISOLATION_DB = 40;

// Seconds on the clock that all processes share.
double now();
void sleep_until(double time_s);

// Whether any process has this radio open.
bool is_in_use(int place);

struct Transmitter {
    double full_scale_dbm;
    double saturation_dbm;
    // When it was turned on.
    double keyed_s;
};

struct Receiver {
    // dBFS minus dBm.
    double gain_db;
    double noise_figure_db;
    // The converter's own noise.
    double floor_dbfs;
    // Where the stages before the converter saturate.
    double saturation_dbfs;
    bool hears_itself = false;
    // Between the antenna and the port that it listens on.
    double port_loss_db = 0;
    // How far above the tuning the channel's centre is.
    double channel_offset_hz = 0;
    // Before this time it hears only its own noise.
    double settled_s = 0;
};

struct Sent;

class Antenna {
public:
    // Throws if the radio is in use, as a claimed USB device is.
    explicit Antenna(int place);
    Antenna(const Antenna &) = delete;
    ~Antenna();

    // Says that samples are about to be sent, and returns the time. Hearers wait at that time for
    // the next `send`, so that the stand-in's own work cannot make the samples late.
    double announce();
    void send(Span span, const Transmitter &transmitter, const Sample *samples);
    // What has not left by this time never will.
    void cut(double time_s);

    void hear(const Span &span, const Receiver &receiver, Sample *samples);

    // Tells the other radios what this one moves over its bus.
    void load_bus(double octets_per_s);
    // The sum over the open radios on its bus.
    double bus_octets_per_s();

    const int place;
    const Conditions conditions;

private:
    Sent *open_neighbour(int place);
    double epoch_s(double time_s);
    void add_signals(const Span &span, const Receiver &receiver, Sample *samples);
    void add_interferer(const Span &span, double gain_db, Sample *samples);

    Links links;
    int file;
    Sent *own;
    std::map<int, Sent *> neighbours;
    std::minstd_rand rng;
    std::vector<Sample> shaped;
};

} // namespace air
