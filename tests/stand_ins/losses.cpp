#include "losses.hpp"

#include <algorithm>

namespace air {

constexpr double GAPS_S[] = {1e-3, 7e-3};
// Asking the other radios takes system calls.
constexpr double BUS_CHECK_INTERVAL_S = 0.05;

Losses::Losses(Antenna &antenna, double capacity_octets_per_s)
    : antenna(antenna), capacity_octets_per_s(capacity_octets_per_s), rng(antenna.place + 1) {
    if (antenna.conditions.bus) this->capacity_octets_per_s = std::min(capacity_octets_per_s, USB2_OCTETS_PER_S);
}

size_t Losses::after(const Span &delivered) {
    if (delivered.start_s > bus_checked_s + BUS_CHECK_INTERVAL_S) {
        bus_checked_s = delivered.start_s;
        bus_share = capacity_octets_per_s / std::max(capacity_octets_per_s, antenna.bus_octets_per_s());
    }
    double kept_share = bus_share * (1 - antenna.conditions.lossy);
    owed_s += delivered.count / delivered.rate_hz * (1 / kept_share - 1);
    if (owed_s <= next_gap_s) return 0;
    next_gap_s = std::uniform_real_distribution(GAPS_S[0], GAPS_S[1])(rng);
    size_t lost = size_t(owed_s * delivered.rate_hz);
    owed_s = 0;
    return lost;
}

} // namespace air
