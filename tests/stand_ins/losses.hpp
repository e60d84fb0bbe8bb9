// Received samples that never reach the host: by the condition `lossy`, or for want of room on a bus.
#pragma once

#include "air.hpp"

namespace air {

// What a USB 2 bus carries in practice. One HackRF at 20 MS/s just fits.
constexpr double USB2_OCTETS_PER_S = 41e6;

class Losses {
public:
    // The capacity is that of the radio's own connection, which a shared bus can only lower.
    Losses(Antenna &antenna, double capacity_octets_per_s);

    // How many samples are lost after those of `delivered`. They go some milliseconds at a time.
    size_t after(const Span &delivered);

private:
    Antenna &antenna;
    double capacity_octets_per_s;
    std::minstd_rand rng;
    double bus_share = 0, bus_checked_s = 0;
    double owed_s = 0, next_gap_s = 0;
};

} // namespace air
