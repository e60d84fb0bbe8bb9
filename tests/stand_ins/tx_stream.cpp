#include "tx_stream.hpp"

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <algorithm>
#include <utility>

#include "directory.hpp"

namespace soapy {

// The transmitter is turned off with the last sample, while this much is still in its filters.
constexpr double TAIL_S = 25e-6;
// LimeSuite's sending thread waits this long for samples. Only then does it notice a stop, or else
// report an underflow.
constexpr double LIME_WAIT_S = 0.1;
// UHD's queue of reports. It drops the oldest.
constexpr size_t MAX_REPORTS = 1000;

void TxStream::activate() {
    if (board.model.family == Family::LIME) starved_s = air::now() + LIME_WAIT_S;
}

void TxStream::deactivate() {
    const Family family = board.model.family;
    if (family == Family::UHD) return;
    if (family == Family::PLUTO || family == Family::BLADERF) return hold(nullptr, 0, true);
    held.clear();
    starved_s.reset();
    board.antenna.cut(air::now());
    sent_until_s = std::min(sent_until_s, air::now());
    if (family == Family::LIME) air::sleep_until(air::now() + LIME_WAIT_S);
}

int TxStream::write(const air::Sample *samples, size_t count, int flags, long long time_ns, double timeout_s) {
    const Family family = board.model.family;
    const size_t packet = chain.side.packet_samples, room = packet * chain.packets;
    bool is_usrp = board.model.is_usrp();
    if (board.is_gone()) {
        if (is_usrp && !board.model.is_networked) board.require_device();
        air::sleep_until(air::now() + timeout_s);
        return SOAPY_SDR_TIMEOUT;
    }

    // Samples on their way take no room.
    double room_s = sent_until_s - board.conditions.transport_s - (double(room) - packet) / chain.rate_hz;
    // A Pluto ignores the timeout. A bladeRF cuts it to milliseconds, and takes 0 to mean for ever.
    bool blocks = family == Family::PLUTO || (family == Family::BLADERF && timeout_s < 1e-3);
    air::sleep_until(blocks ? room_s : std::min(room_s, air::now() + timeout_s));
    if (count == 0 || air::now() < room_s) return SOAPY_SDR_TIMEOUT;
    size_t accepted = std::min(count, is_usrp || family == Family::LIME ? room : packet - held.size());
    bool ends = accepted == count && (flags & SOAPY_SDR_END_BURST);
    if (board.model.has_clock && (flags & SOAPY_SDR_HAS_TIME)) {
        double wanted_s = board.true_s(time_ns);
        if (family == Family::LIME && time_ns <= 0) return SOAPY_SDR_TIME_ERROR;
        // A bladeRF compares it with the padded end of the last burst, and never with the clock.
        if (family == Family::BLADERF && wanted_s < sent_until_s - 1e-6) return SOAPY_SDR_TIME_ERROR;
        due_s = wanted_s - held.size() / chain.rate_hz;
    }
    if (is_usrp) send(samples, accepted, ends);
    else hold(samples, accepted, ends);
    return int(accepted);
}

// Only whole packets go to the device. The end of a burst is padded to one.
void TxStream::hold(const air::Sample *samples, size_t count, bool ends) {
    const size_t packet = chain.side.packet_samples;
    held.insert(held.end(), samples, samples + count);
    if (ends) held.resize((held.size() + packet - 1) / packet * packet);
    size_t whole = held.size() / packet * packet;
    if (whole == 0) return;
    send(held.data(), whole, ends);
    held.erase(held.begin(), held.begin() + whole);
}

void TxStream::send(const air::Sample *samples, size_t count, bool ends) {
    auto wanted_s = std::exchange(due_s, std::nullopt);
    notice_underflow();
    if (is_dropping) {
        is_dropping = !ends;
        return;
    }
    double start_s = chain.is_streaming ? sent_until_s : std::max(sent_until_s, air::now() + board.transport_s());
    if (wanted_s && (*wanted_s < start_s - 1e-6 || air::take_fault(board.place, "late"))) {
        report(air::now(), SOAPY_SDR_TIME_ERROR);
        // A bladeRF stamps every packet, so the rest is late too.
        is_dropping = !ends && (drops_whole_bursts || board.model.family == Family::BLADERF);
        return;
    }
    board.antenna.announce();
    air::Span span = board.span(chain, wanted_s.value_or(start_s), count);
    bool starts = !chain.is_streaming;
    if (starts) keyed_s = span.start_s;
    board.antenna.send(span, {chain.side.level_db + chain.gain_db(), board.model.max_output_dbm, keyed_s}, samples);
    sent_until_s = span.end_s();
    if (starts) {
        board.set_streaming(chain, true);
        board.log("tx on");
    }
    if (ends) end_burst(0);
}

void TxStream::end_burst(int code) {
    double tail_s = std::min(TAIL_S, board.conditions.settle_s);
    if (tail_s > 0) board.antenna.cut(std::max(keyed_s, sent_until_s - tail_s));
    board.set_streaming(chain, false);
    board.log("tx off");
    report(sent_until_s, code);
}

void TxStream::report(double time_s, int code) {
    const Family family = board.model.family;
    if (family == Family::LIME && code == 0) return;
    if (family == Family::BLADERF && code == SOAPY_SDR_TIME_ERROR) return;
    if (reports.size() == MAX_REPORTS) reports.pop_front();
    reports.push_back({time_s, code});
}

void TxStream::notice_underflow() {
    if (starved_s && air::now() > std::max(*starved_s, sent_until_s + LIME_WAIT_S)) {
        starved_s = air::now() + LIME_WAIT_S;
        report(air::now(), SOAPY_SDR_UNDERFLOW);
    }
    if (!chain.is_streaming || air::now() + board.conditions.transport_s < sent_until_s) return;
    end_burst(SOAPY_SDR_UNDERFLOW);
    is_dropping = drops_whole_bursts;
}

int TxStream::status(int &flags, long long &time_ns, double timeout_s) {
    if (!board.model.has_clock) return SOAPY_SDR_NOT_SUPPORTED;
    for (double deadline_s = air::now() + timeout_s;; air::sleep_until(air::now() + 1e-3)) {
        notice_underflow();
        if (!reports.empty() && reports.front().time_s + board.conditions.transport_s <= air::now()) break;
        if (air::now() >= deadline_s) return SOAPY_SDR_TIMEOUT;
    }
    Report report = reports.front();
    reports.pop_front();
    flags = SOAPY_SDR_HAS_TIME | (report.code == 0 ? SOAPY_SDR_END_BURST : 0);
    time_ns = board.device_ns(report.time_s);
    return report.code;
}

} // namespace soapy
