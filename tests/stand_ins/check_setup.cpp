// Reads the radios' names, links and conditions before any radio does, since a driver would hide
// their faults.

#include <iostream>

#include "conditions.hpp"
#include "directory.hpp"
#include "links.hpp"
#include "models.hpp"

int main() {
    try {
        air::Links links(0);
    } catch (const std::runtime_error &error) {
        std::cerr << "STAND_IN_LINKS: " << error.what() << "\n";
        return 2;
    }
    try {
        int place = 0;
        for (auto &name : air::radios()) {
            if (name != "hackrf" && !soapy::model(name)) throw std::runtime_error("there is no stand-in " + name);
            air::Conditions conditions(place++);
        }
    } catch (const std::runtime_error &error) {
        std::cerr << error.what() << "\n";
        return 2;
    }
}
