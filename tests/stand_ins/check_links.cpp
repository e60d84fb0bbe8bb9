// Reads $STAND_IN_LINKS before any radio does, since a driver would hide its faults.

#include <iostream>

#include "links.hpp"

int main() try {
    air::Links links(0);
} catch (const std::runtime_error &error) {
    std::cerr << "STAND_IN_LINKS: " << error.what() << "\n";
    return 2;
}
