// What the two streams of an imitated radio share: its settings, its clock and its connection.
#pragma once

#include "air.hpp"
#include "models.hpp"

namespace soapy {

// One direction's settings.
struct Chain {
    explicit Chain(const Side &side);

    // The sum of the stages, or of the front ones.
    double gain_db(bool front_only = false) const;

    const Side &side;
    std::vector<double> gains_db;
    std::string antenna;
    double rate_hz = 1e6, frequency_hz = 1e9, lo_offset_hz = 0, bandwidth_hz = 0;
    size_t packets;
    // A receiver is streaming from its activation, and a transmitter during its bursts.
    bool is_streaming = false;
};

class Board {
public:
    Board(const Model &model, int place);
    ~Board();

    // A handle never comes back to life.
    bool is_gone() const;
    // Fails as the driver does when it talks to a device that has gone.
    void require_device() const;

    air::Span span(const Chain &chain, double start_s, size_t count) const;
    long long device_ns(double time_s) const;
    double true_s(long long device_ns) const;
    void set_time(long long device_ns);
    // Takes its speed from a perfect reference, or else from its crystal.
    void follow_reference(bool follows);

    // The time that one packet takes between host and device.
    double transport_s();
    void set_streaming(Chain &chain, bool is_streaming);
    void log(const std::string &line) const;

    const Model &model;
    const int place;
    air::Antenna antenna;
    const air::Conditions &conditions = antenna.conditions;
    Chain rx, tx;
    // Automatic gain, which stays at its maximum on a quiet channel.
    bool is_automatic;

private:
    [[noreturn]] void abort_as_uhd() const;

    double speed;
    // When its clock read zero.
    double zero_s;
    std::minstd_rand rng;
    mutable bool was_unplugged = false;
};

} // namespace soapy
