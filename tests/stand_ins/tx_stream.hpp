// The sending stream of an imitated radio.
#pragma once

#include <deque>

#include "board.hpp"

namespace soapy {

class TxStream {
public:
    explicit TxStream(Board &board) : board(board), chain(board.tx) {}

    void activate();
    void deactivate();
    // These return what SoapySDR's writeStream and readStreamStatus do.
    int write(const air::Sample *samples, size_t count, int flags, long long time_ns, double timeout_s);
    int status(int &flags, long long &time_ns, double timeout_s);

    // UHD's `underflow_policy=next_burst`.
    bool drops_whole_bursts = false;

private:
    struct Report {
        double time_s;
        int code;
    };

    void hold(const air::Sample *samples, size_t count, bool ends);
    void send(const air::Sample *samples, size_t count, bool ends);
    void end_burst(int code);
    void report(double time_s, int code);
    void notice_underflow();

    Board &board;
    Chain &chain;
    // The start of a packet that the driver has yet to send.
    std::vector<air::Sample> held;
    // When the next samples should leave, if they are timed.
    std::optional<double> due_s;
    bool is_dropping = false;
    double keyed_s = 0, sent_until_s = 0;
    // When a Lime next reports that it has nothing to send.
    std::optional<double> starved_s;
    std::deque<Report> reports;
};

} // namespace soapy
