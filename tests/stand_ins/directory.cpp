#include "directory.hpp"

#include <unistd.h>

#include <cmath>
#include <fstream>
#include <sstream>
#include <stdexcept>

namespace air {

std::string path(int place, const std::string &name) {
    const char *directory = getenv("STAND_IN_AIR");
    if (!directory) throw std::runtime_error("STAND_IN_AIR is not set");
    return std::string(directory) + "/" + std::to_string(place) + "." + name;
}

std::vector<std::string> radios() {
    const char *text = getenv("STAND_IN_RADIOS");
    std::istringstream list(text ? text : "");
    std::vector<std::string> names;
    for (std::string name; std::getline(list, name, ',');) names.push_back(name);
    return names;
}

bool is_planted(int place, const char *name) { return access(path(place, name).c_str(), F_OK) == 0; }

std::optional<double> planted_number(int place, const char *name) {
    std::ifstream file(path(place, name));
    if (!file) return {};
    std::string text;
    std::getline(file, text);
    auto number = parse_number(text);
    if (!number) throw std::runtime_error(path(place, name) + " must hold a number");
    return number;
}

bool take_fault(int place, const char *name) { return unlink(path(place, name).c_str()) == 0; }

void log(int place, const std::string &line) { std::ofstream(path(place, "log"), std::ios::app) << line + "\n"; }

void log(int place, const std::string &setting, double value) {
    char text[32];
    snprintf(text, sizeof text, " %.12g", value);
    log(place, setting + text);
}

std::optional<double> parse_number(const std::string &text) {
    // The build assumes that every number is finite, so "nan" and "inf" are known by their letters.
    if (text.empty() || text.find_first_not_of("0123456789+-.eE") != text.npos) return {};
    char *end;
    double value = strtod(text.c_str(), &end);
    if (*end || std::abs(value) > 1e9) return {};
    return value;
}

} // namespace air
