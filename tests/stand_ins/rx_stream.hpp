// The receiving stream of an imitated radio. It has no thread: samples are made as they are read.
#pragma once

#include "board.hpp"
#include "losses.hpp"

namespace soapy {

class RxStream {
public:
    explicit RxStream(Board &board);

    size_t packet_samples() const;
    void activate();
    void deactivate();
    // These return what SoapySDR's readStream and readStreamStatus do.
    int read(air::Sample *samples, size_t wanted, int &flags, long long &time_ns, double timeout_s);
    int status();

    // From the stream argument `bufflen`, or 0.
    size_t chosen_packet_samples = 0;

private:
    void restart(double time_s);
    // Skips whatever was lost before the next sample. Returns whether there was any.
    bool skip_losses();
    air::Span next(size_t count) const;
    air::Receiver receiver() const;
    void digitise(const air::Span &span, air::Sample *samples);

    Board &board;
    Chain &chain;
    air::Losses losses;
    bool is_active = false, has_unreported_loss = false;
    // When the run of unbroken samples began, and how many of them have been read.
    double start_s = 0;
    size_t taken = 0;
    // The loss that follows the packet being read.
    size_t gap_samples = 0;
};

} // namespace soapy
