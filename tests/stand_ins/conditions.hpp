// The lasting state of one radio. Each member is the file of that name in directory.hpp, which holds
// a number or, for a flag, anything. They are read when the radio opens.
//
// Two more flags act on the search, in discovery.cpp and libhackrf.cpp: `forbidden` (no permission
// on the USB device) and `no_firmware` (UHD's images are not installed).
#pragma once

#include <optional>

namespace air {

struct Conditions {
    // Throws if a number is malformed or out of its range.
    explicit Conditions(int place);

    // The crystal's speed against true time. By default, neighbours are as far apart as they can be.
    double crystal(int place, double tolerance_ppm) const;

    std::optional<double> ppm;
    // How long the transmitter takes to settle. At 0, bursts also keep their tails.
    double settle_s;
    // Added to each change of a HackRF's direction.
    double turnaround_s;
    // Added to the way between host and device, in each direction.
    double transport_s;
    // The share of received samples that is lost.
    double lossy;
    // Radios with the same number share a USB 2 bus.
    std::optional<double> bus;

    // The transmitter radiates nothing.
    bool mute;
    // The receiver hears only its own noise.
    bool deaf;
    // The receiver delivers only zeros.
    bool zeros;
    // The receiver delivers nothing.
    bool silent;

    // Noise at the antenna, with this power in each MHz. It is on for half of the time, in bursts of
    // 4 ms on average, and all radios that have it hear it at the same times.
    std::optional<double> interferer_dbm;
    // A carrier at the antenna, 100 kHz above the channel's centre. That is where the radio is tuned,
    // except on a HackRF, which hopbench tunes 3/4 of the channel's width too low. There the width
    // is inferred from the baseband filter: 0.5 MHz for the narrowest, and else 0.4 of the filter.
    // This is exact for channels of 0.5, 1, 2, 4 and 8 MHz.
    std::optional<double> carrier_dbm;
    // The mean of the received samples, as a share of full scale.
    std::optional<double> dc;

    // An external or GPS reference never locks.
    bool unlocked;
    // A USRP is cabled on TX/RX alone, and its other ports hear only what leaks across.
    bool one_cable;
};

} // namespace air
