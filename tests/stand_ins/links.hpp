// The loss between two stand-in radios.
//
// $STAND_IN_LINKS names a CSV file with the columns time_s, from, to and loss_db. A link is the
// same both ways, runs straight between its rows and is level before and after them. No signal
// passes between radios that the file does not list. Without a file the radios stand in a line, and
// each hears its neighbours at $STAND_IN_LOSS_DB.
#pragma once

#include <map>
#include <string>
#include <vector>

namespace air {

class Links {
public:
    // The links of the radio at `place`. Throws if the file cannot be read, and names the line.
    explicit Links(int place);

    std::vector<int> heard() const;
    double loss_db(int other, double time_s) const;

private:
    void read(const std::string &path, int place);

    // For each other radio, its losses by time.
    std::map<int, std::multimap<double, double>> points;
};

} // namespace air
