#include "models.hpp"

#include <map>

namespace soapy {

namespace {

constexpr double USB3_OCTETS_PER_S = 400e6;
constexpr double GIGABIT_OCTETS_PER_S = 118e6;

Model b200() {
    Model m{};
    m.family = Family::UHD;
    m.driver = "uhd";
    m.type = "b200";
    m.product = "B200";
    // UHD grants whatever `num_recv_frames` asks for, and 16 by default.
    m.rx = {{{"PGA", 0, 76, 1}}, {"TX/RX", "RX2"}, "RX2", 10, 2040, 16};
    m.tx = {{{"PGA", 0, 89.75, 0.25}}, {"TX/RX"}, "TX/RX", -70, 2040, 16};
    m.frequency_hz = {50e6, 6e9};
    m.master_clock_hz = 64e6;
    m.rates_hz = {{64e6 / 512, 64e6}};
    m.clock_sources = {"internal", "external", "gpsdo"};
    m.tolerance_ppm = 2;
    m.max_output_dbm = 20;
    // 8 dB at a gain of 30.
    m.front_noise_figure_db = 7;
    m.later_noise_figure_db = 31.1;
    m.capacity_octets_per_s = USB3_OCTETS_PER_S;
    return m;
}

// No real device: a B200 without a clock, under a driver that nobody knows.
Model other() {
    Model m = b200();
    m.family = Family::OTHER;
    m.driver = "other";
    m.type = "";
    m.product = m.driver_key = "other";
    m.has_clock = false;
    m.rx.packets = m.tx.packets = 256;
    return m;
}

// On gigabit Ethernet, with the socket buffer that Linux allows by default.
Model networked_usrp(const char *type, const char *product, double master_clock_hz) {
    Model m = b200();
    m.type = type;
    m.product = product;
    m.is_networked = true;
    m.master_clock_hz = master_clock_hz;
    m.rates_hz = {{master_clock_hz / 1024, master_clock_hz}};
    m.rx.packet_samples = m.tx.packet_samples = 364;
    m.rx.packets = m.tx.packets = 144;
    m.capacity_octets_per_s = GIGABIT_OCTETS_PER_S;
    return m;
}

// With a UBX daughterboard.
Model x310() {
    Model m = networked_usrp("x300", "X310", 200e6);
    m.rx.stages = m.tx.stages = {{"PGA0", 0, 31.5, 0.5}};
    m.rx.antennas = {"TX/RX", "RX2", "CAL"};
    m.tx.antennas = {"TX/RX", "CAL"};
    m.tx.level_db = -11.5;
    m.frequency_hz = {10e6, 6e9};
    m.front_noise_figure_db = 4;
    m.later_noise_figure_db = 28;
    return m;
}

// With an SBX daughterboard.
Model n210() {
    Model m = x310();
    m.type = "usrp2";
    m.product = "N210";
    m.rx.stages = {{"ADC-digital", 0, 6, 0.5, false}, {"ADC-fine", 0, 0.5, 0.05, false}, {"PGA0", 0, 31.5, 0.5}};
    m.rx.packet_samples = m.tx.packet_samples = 363;
    // Its transmitter has 1 MiB of memory.
    m.tx.packets = 712;
    m.frequency_hz = {400e6, 4.4e9};
    m.master_clock_hz = 100e6;
    m.rates_hz = {{100e6 / 512, 50e6}};
    m.clock_sources = {"internal", "external", "mimo"};
    return m;
}

Model n310() {
    Model m = networked_usrp("n3xx", "n310", 125e6);
    m.rx.stages = {{"", 0, 75, 0.5}};
    m.tx.stages = {{"", 0, 65, 0.5}};
    m.locked_stages = {"rfic", "dsa", "amp"};
    m.rx.antennas = {"TX/RX", "RX2", "CAL", "LOCAL"};
    m.rx.level_db = -20;
    m.tx.level_db = -47;
    m.max_output_dbm = 18;
    m.frequency_hz = {1e6, 6e9};
    m.later_noise_figure_db = 55;
    return m;
}

// Its one stage has no name.
Model e320() {
    Model m = networked_usrp("e3xx", "e320", 16e6);
    m.rx.stages[0].name = m.tx.stages[0].name = "";
    m.rx.level_db = -10;
    m.tx.level_db = -75;
    m.max_output_dbm = 15;
    m.frequency_hz = {70e6, 6e9};
    m.later_noise_figure_db = 50;
    return m;
}

// With an R820T tuner.
Model rtlsdr() {
    Model m{};
    m.family = Family::RTLSDR;
    m.driver = "rtlsdr";
    m.product = "RTL2838UHIDIR";
    m.driver_key = "RTLSDR";
    m.rx = {{{"TUNER", 0, 49.6, 1}}, {"RX"}, "RX", 15, 131072, 15};
    m.frequency_hz = {24e6, 1764e6};
    m.rates_hz = {{225001, 300e3}, {900001, 3.2e6}};
    m.tolerance_ppm = 30;
    m.front_noise_figure_db = 5;
    m.later_noise_figure_db = 35;
    m.floor_dbfs = -45;
    m.sample_octets = 2;
    // It takes higher rates than it can deliver.
    m.capacity_octets_per_s = 2 * 2.56e6;
    return m;
}

Model lime() {
    Model m{};
    m.family = Family::LIME;
    m.driver = "lime";
    m.product = "LimeSDR-USB";
    m.driver_key = "FX3";
    m.rx = {{{"TIA", 0, 12, 3, false}, {"LNA", 0, 30, 1}, {"PGA", -12, 19, 1, false}},
            {"NONE", "LNAH", "LNAL", "LNAW", "LB1", "LB2"}, "LNAL", 0, 1020, 4112};
    m.tx = {{{"PAD", 0, 52, 1}, {"IAMP", -12, 12, 1}}, {"NONE", "BAND1", "BAND2"}, "BAND1", -47, 1020, 4112};
    m.frequency_hz = {100e3, 3.8e9};
    m.rates_hz = {{100e3, 61.44e6}};
    m.tolerance_ppm = 4;
    m.max_output_dbm = 10;
    m.front_noise_figure_db = 5;
    m.later_noise_figure_db = 32;
    m.capacity_octets_per_s = USB3_OCTETS_PER_S;
    m.transport_s = {0.5e-3, 2e-3};
    return m;
}

Model plutosdr() {
    Model m{};
    m.family = Family::PLUTO;
    m.driver = "plutosdr";
    m.product = "ADALM-PLUTO";
    m.driver_key = "PlutoSDR";
    // The size of a received packet follows the rate.
    m.rx = {{{"PGA", 0, 73, 1}}, {"A_BALANCED"}, "A_BALANCED", -5, 0, 4};
    m.tx = {{{"PGA", 0, 89, 1}}, {"A"}, "A", -82, 4096, 4};
    m.frequency_hz = {70e6, 6e9};
    m.rates_hz = {{25e6 / 384, 61.44e6}};
    m.has_clock = false;
    m.tolerance_ppm = 25;
    m.max_output_dbm = 7;
    m.front_noise_figure_db = 4;
    m.later_noise_figure_db = 48;
    // Its processor, not USB 2, sets the limit.
    m.capacity_octets_per_s = 4 * 6e6;
    m.transport_s = {1e-3, 2e-3};
    return m;
}

// A bladeRF 2.0 micro.
Model bladerf() {
    Model m{};
    m.family = Family::BLADERF;
    m.driver = "bladerf";
    m.product = "bladerf2";
    m.driver_key = "bladeRF";
    m.rx = {{{"full", -4, 71, 1}}, {"RX"}, "RX", -5, 4096, 32, -11};
    m.tx = {{{"dsa", -89.75, 0, 0.25}}, {"TX"}, "TX", 6, 4096, 32, 66};
    m.frequency_hz = {70e6, 6e9};
    m.rates_hz = {{520834, 61.44e6}};
    m.tolerance_ppm = 1;
    m.max_output_dbm = 8;
    m.front_noise_figure_db = 5;
    m.later_noise_figure_db = 48;
    m.capacity_octets_per_s = USB3_OCTETS_PER_S;
    return m;
}

} // namespace

const Model *model(const std::string &name) {
    static const std::map<std::string, Model> models = {
        {"uhd", b200()},  {"other", other()},   {"n210", n210()}, {"x310", x310()},         {"n310", n310()},
        {"e320", e320()}, {"rtlsdr", rtlsdr()}, {"lime", lime()}, {"plutosdr", plutosdr()}, {"bladerf", bladerf()},
        {"real-uhd", b200()},
    };
    auto found = models.find(name);
    return found == models.end() ? nullptr : &found->second;
}

} // namespace soapy
