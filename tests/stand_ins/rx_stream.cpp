#include "rx_stream.hpp"

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <algorithm>
#include <utility>

#include "directory.hpp"

namespace soapy {

constexpr float LO_LEAK = 0.01;
// These converters clip before the stages in front of them saturate.
constexpr double SATURATION_DBFS = 20;

RxStream::RxStream(Board &board)
    : board(board), chain(board.rx), losses(board.antenna, board.model.capacity_octets_per_s) {}

size_t RxStream::packet_samples() const {
    if (chosen_packet_samples > 0) return chosen_packet_samples;
    if (board.model.family == Family::PLUTO) return size_t(std::exp2(std::ceil(std::log2(chain.rate_hz / 60))));
    return chain.side.packet_samples;
}

void RxStream::activate() {
    board.log("rx on");
    is_active = true;
    if (board.model.family == Family::BLADERF && chain.is_streaming) return;
    board.set_streaming(chain, true);
    restart(air::now());
}

void RxStream::deactivate() {
    is_active = false;
    // A bladeRF goes on filling its buffers, and overflows if the pause is long.
    if (board.model.family != Family::BLADERF) board.set_streaming(chain, false);
}

void RxStream::restart(double time_s) {
    start_s = time_s;
    taken = gap_samples = 0;
}

air::Span RxStream::next(size_t count) const {
    air::Span span = board.span(chain, start_s, count);
    span.start_s += taken / span.rate_hz;
    return span;
}

bool RxStream::skip_losses() {
    air::Span span = next(0);
    double sampled_s = air::now() - board.conditions.transport_s;
    bool is_overrun = (sampled_s - span.start_s) * span.rate_hz > chain.packets * packet_samples();
    if (is_overrun || air::take_fault(board.place, "overflow")) restart(air::now() + packet_samples() / span.rate_hz);
    else if (air::take_fault(board.place, "lose")) restart(span.start_s + air::LOSE_S);
    else return false;
    return true;
}

int RxStream::read(air::Sample *samples, size_t wanted, int &flags, long long &time_ns, double timeout_s) {
    const Family family = board.model.family;
    double deadline_s = air::now() + timeout_s;
    bool is_gone = board.is_gone();
    if (is_gone && (board.model.is_b200() || family == Family::OTHER)) board.require_device();
    if (is_gone || !is_active || board.conditions.silent) {
        air::sleep_until(deadline_s);
        return SOAPY_SDR_TIMEOUT;
    }

    const size_t packet = packet_samples();
    bool has_lost = skip_losses();
    if (gap_samples > 0 && taken % packet == 0) {
        restart(next(gap_samples).end_s());
        // An RTL-SDR drops these in the device, where its driver cannot see it.
        has_lost = family != Family::RTLSDR;
    }
    // A Pluto never tells, and a Lime only in its status and its timestamps.
    if (has_lost && family != Family::PLUTO && family != Family::LIME) return SOAPY_SDR_OVERFLOW;
    has_unreported_loss |= has_lost;

    // Samples come in packets. Some drivers wait for as many as fill the read, and some hand out one.
    bool fills = board.model.is_usrp() || family == Family::LIME;
    if (!fills || gap_samples > 0) wanted = std::min(wanted, packet - taken % packet);
    air::Span span = next(wanted);
    size_t needed = (taken + wanted + packet - 1) / packet * packet;
    double delay_s = board.transport_s();
    auto arrival_s = [&](size_t count) { return start_s + count / span.rate_hz + delay_s; };
    // UHD's timeout is for each packet, so a read that has begun goes on until it is full.
    bool has_begun = family == Family::UHD && arrival_s((taken / packet + 1) * packet) <= deadline_s;
    air::sleep_until(has_begun ? arrival_s(needed) : std::min(arrival_s(needed), deadline_s));
    double sampled = std::max(0.0, (air::now() - delay_s - start_s) * span.rate_hz);
    size_t arrived = size_t(sampled + 0.5) / packet * packet;
    if (arrived <= taken) return SOAPY_SDR_TIMEOUT;
    span.count = std::min(wanted, arrived - taken);

    digitise(span, samples);
    taken += span.count;
    gap_samples += losses.after(span);
    flags = board.model.has_clock ? SOAPY_SDR_HAS_TIME : 0;
    time_ns = board.model.has_clock ? board.device_ns(span.start_s) : 0;
    return int(span.count);
}

int RxStream::status() {
    if (board.model.family != Family::LIME) return SOAPY_SDR_NOT_SUPPORTED;
    return std::exchange(has_unreported_loss, false) ? SOAPY_SDR_OVERFLOW : SOAPY_SDR_TIMEOUT;
}

air::Receiver RxStream::receiver() const {
    const Model &model = board.model;
    auto gain_db = [&](bool front_only) {
        return board.is_automatic ? chain.side.stages.back().max_db : chain.gain_db(front_only);
    };
    double figure_db = air::noise_figure_db(model.front_noise_figure_db, gain_db(true), model.later_noise_figure_db);
    air::Receiver receiver{chain.side.level_db + gain_db(false), figure_db, model.floor_dbfs, SATURATION_DBFS};
    receiver.hears_itself = true;
    bool is_cabled = chain.antenna == chain.side.default_antenna;
    if (model.is_usrp()) is_cabled = chain.antenna == "TX/RX" || (is_cabled && !board.conditions.one_cable);
    if (model.family == Family::LIME) is_cabled = chain.antenna.rfind("LNA", 0) == 0;
    receiver.port_loss_db = is_cabled ? 0 : air::ISOLATION_DB;
    return receiver;
}

void RxStream::digitise(const air::Span &span, air::Sample *samples) {
    board.antenna.hear(span, receiver(), samples);
    // The oscillator shows where the tuning's offset has put it.
    air::add_tone(samples, span, chain.lo_offset_hz, LO_LEAK);
    if (auto dc = board.conditions.dc) air::add_tone(samples, span, 0, *dc);
    air::clip(samples, span.count);
    if (board.model.sample_octets == 2) {
        auto *values = reinterpret_cast<float *>(samples);
        for (size_t i = 0; i < 2 * span.count; i++) values[i] = (int(127.5f * values[i] + 128) - 127.4f) / 128;
    }
    if (board.conditions.zeros || air::take_fault(board.place, "zero_block"))
        std::fill_n(samples, span.count, air::Sample());
}

} // namespace soapy
