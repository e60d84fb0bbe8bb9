#include "links.hpp"

#include <algorithm>
#include <fstream>
#include <sstream>
#include <stdexcept>

#include "directory.hpp"

namespace air {

namespace {

std::vector<std::string> cells(const std::string &line) {
    std::vector<std::string> found;
    std::istringstream row(line);
    for (std::string cell; std::getline(row, cell, ',');) {
        // Spreadsheets add a byte order mark, quotes and carriage returns.
        const char *padding = " \t\r\"\xef\xbb\xbf";
        cell.erase(cell.find_last_not_of(padding) + 1).erase(0, cell.find_first_not_of(padding));
        found.push_back(cell);
    }
    return found;
}

double number(const std::string &text) {
    auto value = parse_number(text);
    if (!value || *value < 0) throw std::runtime_error("\"" + text + "\" is not a number from 0 to 1e9");
    return *value;
}

} // namespace

Links::Links(int place) {
    if (const char *path = getenv("STAND_IN_LINKS"); path && *path) {
        read(path, place);
        return;
    }
    const char *loss_db = getenv("STAND_IN_LOSS_DB");
    for (int other : {place - 1, place + 1}) points[other] = {{0, loss_db ? atof(loss_db) : 45}};
}

void Links::read(const std::string &path, int place) {
    std::ifstream file(path);
    if (!file) throw std::runtime_error("cannot read " + path);
    std::vector<size_t> columns;
    int count = 0;
    for (std::string line; count++, std::getline(file, line);) try {
            auto row = cells(line);
            if (std::all_of(row.begin(), row.end(), [](auto &cell) { return cell.empty(); })) continue;
            if (row[0][0] == '#') continue;
            if (columns.empty()) {
                for (std::string name : {"time_s", "from", "to", "loss_db"}) {
                    columns.push_back(std::find(row.begin(), row.end(), name) - row.begin());
                    if (columns.back() == row.size()) throw std::runtime_error("there is no column " + name);
                }
                continue;
            }
            auto value = [&](int column) { return number(columns[column] < row.size() ? row[columns[column]] : ""); };
            double time_s = value(0), from = value(1), to = value(2), loss_db = value(3);
            if (from == to || from != int(from) || to != int(to))
                throw std::runtime_error("a link needs the numbers of two different radios");
            if (from == place || to == place) points[int(from + to) - place].insert({time_s, loss_db});
        } catch (const std::runtime_error &error) {
            throw std::runtime_error(path + ":" + std::to_string(count) + ": " + error.what());
        }
    if (columns.empty()) throw std::runtime_error(path + " is empty");
}

std::vector<int> Links::heard() const {
    std::vector<int> others;
    for (auto &[other, _] : points) others.push_back(other);
    return others;
}

double Links::loss_db(int other, double time_s) const {
    auto &line = points.at(other);
    auto after = line.upper_bound(time_s);
    if (after == line.begin()) return after->second;
    auto before = std::prev(after);
    if (after == line.end()) return before->second;
    double share = (time_s - before->first) / (after->first - before->first);
    return before->second + share * (after->second - before->second);
}

} // namespace air
