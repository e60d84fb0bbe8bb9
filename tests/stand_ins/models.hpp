// The radios that the SoapySDR module imitates. Names, ranges and habits are from their drivers'
// source. Levels, noise figures and delays are estimates from data sheets.
#pragma once

#include <string>
#include <vector>

namespace soapy {

struct Stage {
    std::string name;
    double min_db, max_db, step_db;
    // Whether it comes early enough to lower the noise figure.
    bool is_front = true;
};

// One direction of a radio.
struct Side {
    std::vector<Stage> stages;
    std::vector<std::string> antennas;
    std::string default_antenna;
    // With all stages at 0 dB: a transmitter's dBm at full scale, or a receiver's dBFS minus dBm.
    double level_db;
    // The unit in which samples cross to or from the host, and how many of those can wait.
    size_t packet_samples, packets;
    // The overall gain minus the sum of the stages.
    double overall_offset_db = 0;
};

struct Interval {
    double min, max;
};

// Whose habits a model has, where its figures do not tell.
enum class Family { UHD, OTHER, RTLSDR, LIME, PLUTO, BLADERF };

struct Model {
    Family family;
    std::string driver, type, product;
    // What getDriverKey gives, which for a USRP is its type.
    std::string driver_key;
    Side rx, tx;
    Interval frequency_hz;
    std::vector<Interval> rates_hz;
    // If there is one, rates are rounded to a whole fraction of it.
    double master_clock_hz = 0;
    std::vector<std::string> clock_sources;
    // Stages that the driver lists in place of the real ones, but refuses to set.
    std::vector<std::string> locked_stages;

    bool has_clock = true;
    bool is_networked = false;
    double tolerance_ppm;
    double max_output_dbm = 0;
    // Of the front stages, and of all that follows them.
    double front_noise_figure_db, later_noise_figure_db;
    double floor_dbfs = -75;
    // On the wire, where two octets also mean an eight-bit converter.
    int sample_octets = 4;
    double capacity_octets_per_s;
    Interval transport_s = {100e-6, 400e-6};

    bool is_usrp() const { return family == Family::UHD || family == Family::OTHER; }
    bool is_rfnoc() const { return is_networked && type != "usrp2"; }
    bool is_b200() const { return type == "b200"; }
    bool can_send() const { return !tx.stages.empty(); }
};

// By its name in $STAND_IN_RADIOS. Null if this module has no such model.
const Model *model(const std::string &name);

} // namespace soapy
