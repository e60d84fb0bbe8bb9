#include "board.hpp"

#include <sys/resource.h>

#include <algorithm>
#include <stdexcept>

#include "directory.hpp"

namespace soapy {

Chain::Chain(const Side &side) : side(side), antenna(side.default_antenna), packets(side.packets) {
    // Without attenuation, a stage that only attenuates would send at full power.
    for (auto &stage : side.stages) gains_db.push_back(stage.max_db > 0 ? 0 : stage.min_db);
}

double Chain::gain_db(bool front_only) const {
    double sum = 0;
    for (size_t i = 0; i < gains_db.size(); i++)
        if (side.stages[i].is_front || !front_only) sum += gains_db[i];
    return sum;
}

Board::Board(const Model &model, int place)
    : model(model), place(place), antenna(place), rx(model.rx), tx(model.tx),
      is_automatic(model.family == Family::BLADERF), speed(conditions.crystal(place, model.tolerance_ppm)),
      zero_s(air::now() - 100 * (place + 1)) {}

Board::~Board() {
    if (model.is_b200() && is_gone()) abort_as_uhd();
}

bool Board::is_gone() const { return was_unplugged = was_unplugged || air::is_planted(place, "unplugged"); }

// UHD submits a USB transfer whenever it lets go of a buffer. That happens in destructors, where
// an exception ends the process: in a stream, in a setter, and at the latest on closing.
void Board::abort_as_uhd() const {
    fputs("terminate called after throwing an instance of 'uhd::usb_error'\n"
          "  what():  RuntimeError: USBError -4: usb tx4 submit failed: LIBUSB_ERROR_NO_DEVICE\n",
          stderr);
    rlimit no_core_file = {0, 0};
    setrlimit(RLIMIT_CORE, &no_core_file);
    abort();
}

void Board::require_device() const {
    if (!is_gone()) return;
    if (model.is_b200()) abort_as_uhd();
    if (model.is_networked) throw std::runtime_error("RfnocError: OpTimeout: Control operation timed out waiting for ACK");
    throw std::runtime_error("usb transfer status: LIBUSB_TRANSFER_NO_DEVICE");
}

air::Span Board::span(const Chain &chain, double start_s, size_t count) const {
    return {start_s, chain.rate_hz * speed, chain.frequency_hz * speed, count};
}

long long Board::device_ns(double time_s) const { return llround((time_s - zero_s) * speed * 1e9); }

double Board::true_s(long long device_ns) const { return zero_s + device_ns / 1e9 / speed; }

void Board::set_time(long long device_ns) { zero_s = air::now() - device_ns / 1e9 / speed; }

void Board::follow_reference(bool follows) {
    long long time_ns = device_ns(air::now());
    speed = follows ? 1 : conditions.crystal(place, model.tolerance_ppm);
    set_time(time_ns);
}

double Board::transport_s() {
    return std::uniform_real_distribution(model.transport_s.min, model.transport_s.max)(rng) + conditions.transport_s;
}

void Board::set_streaming(Chain &chain, bool is_streaming) {
    // A Lime's clock counts samples, from when it starts to stream.
    if (model.family == Family::LIME && is_streaming && &chain == &rx && !rx.is_streaming && !tx.is_streaming) set_time(0);
    chain.is_streaming = is_streaming;
    antenna.load_bus(model.sample_octets * (rx.is_streaming * rx.rate_hz + tx.is_streaming * tx.rate_hz));
}

void Board::log(const std::string &line) const { air::log(place, line); }

} // namespace soapy
