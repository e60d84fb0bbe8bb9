// The directory $STAND_IN_AIR, which joins stand-in radios to each other and to their test. For the
// radio at place N of the list $STAND_IN_RADIOS it holds:
//
//   N.air        what it has sent lately
//   N.log        what it was told to do
//   N.CONDITION  see conditions.hpp
//   N.unplugged  it is gone for as long as this file exists
//   N.FAULT      strikes once, and is then removed:
//     overflow     the driver reports lost samples
//     late         the next timed burst is held up on its way
//     lose         20 ms of samples are lost, on a HackRF without a word
//     zero_block   a HackRF's next block, or another radio's next read, is all zeros
#pragma once

#include <optional>
#include <string>
#include <vector>

namespace air {

// What the fault `lose` takes.
constexpr double LOSE_S = 20e-3;

std::string path(int place, const std::string &name);

// The names in $STAND_IN_RADIOS.
std::vector<std::string> radios();

bool is_planted(int place, const char *name);
// Throws if the file holds anything but a number.
std::optional<double> planted_number(int place, const char *name);
bool take_fault(int place, const char *name);

void log(int place, const std::string &line);
void log(int place, const std::string &setting, double value);

// Nothing unless all of `text` is a number from -1e9 to 1e9.
std::optional<double> parse_number(const std::string &text);

} // namespace air
