#include "conditions.hpp"

#include <sstream>
#include <stdexcept>

#include "directory.hpp"

namespace air {

// Not measured. srsRAN, which was tuned on hardware, pads a USRP's bursts with 400 to 600 µs.
constexpr double SETTLE_S = 300e-6;

Conditions::Conditions(int place) {
    auto number = [&](const char *name, double min, double max) {
        auto value = planted_number(place, name);
        if (!value || (min <= *value && *value <= max)) return value;
        std::ostringstream problem;
        problem << path(place, name) << " must be from " << min << " to " << max;
        throw std::runtime_error(problem.str());
    };
    ppm = number("ppm", -1e4, 1e4);
    settle_s = number("settle_s", 0, 10).value_or(SETTLE_S);
    turnaround_s = number("turnaround_s", 0, 10).value_or(0);
    transport_s = number("transport_s", 0, 10).value_or(0);
    lossy = number("lossy", 0, 0.99).value_or(0);
    bus = number("bus", 0, 1000);
    mute = is_planted(place, "mute");
    deaf = is_planted(place, "deaf");
    zeros = is_planted(place, "zeros");
    silent = is_planted(place, "silent");
    interferer_dbm = number("interferer_dbm", -200, 30);
    carrier_dbm = number("carrier_dbm", -200, 30);
    dc = number("dc", 0, 1);
    unlocked = is_planted(place, "unlocked");
    one_cable = is_planted(place, "one_cable");
}

double Conditions::crystal(int place, double tolerance_ppm) const {
    return 1 + 1e-6 * ppm.value_or(place % 2 ? -tolerance_ppm : tolerance_ppm);
}

} // namespace air
