// A SoapySDR module that plays a B200 behind SoapyUHD, as `driver=uhd`. As `driver=other` it is
// the same radio without a clock, for the generic profile.
//
// Faults: `unplugged`; `overflow`; `late`, which holds the next timed burst up on its way.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <deque>
#include <stdexcept>

#include "air.hpp"

namespace {

using SoapySDR::Kwargs;

constexpr size_t PACKET = 2040;
constexpr double MASTER_CLOCK_HZ = 64e6;
constexpr float LO_LEAK = 0.01;

// A packet takes from the first to the second to cross USB.
constexpr double TRANSPORT_S[] = {100e-6, 400e-6};

std::string value(const Kwargs &args, const std::string &key, const std::string &otherwise) {
    return args.count(key) ? args.at(key) : otherwise;
}

// One direction's settings.
struct Chain {
    double rate_hz = 1e6, frequency_hz = 1e9, lo_offset_hz = 0, gain_db = 0;
    // The samples that the driver and the device can hold.
    size_t room = 0;
};

class Usrp : public SoapySDR::Device {
public:
    Usrp(const Kwargs &args, bool has_clock)
        : place(std::stoi(args.at("serial")) - 1), has_clock(has_clock), antenna(place),
          crystal(place % 2 ? 1 - 2e-6 : 1 + 2e-6), zero_s(air::now() - 100 * (place + 1)) {
        const char *frames = has_clock ? "16" : "256";
        rx.room = PACKET * std::stoul(value(args, "num_recv_frames", frames));
        tx.room = PACKET * std::stoul(value(args, "num_send_frames", frames));
    }

    size_t getNumChannels(int) const override { return 1; }

    std::vector<std::string> listAntennas(int direction, size_t) const override {
        if (direction == SOAPY_SDR_TX) return {"TX/RX"};
        return {"TX/RX", "RX2"};
    }

    std::vector<std::string> listClockSources() const override {
        return {"internal", "external", "gpsdo"};
    }

    std::vector<std::string> listGains(int, size_t) const override { return {"PGA"}; }

    SoapySDR::Range getGainRange(int direction, size_t, const std::string &) const override {
        return {0, direction == SOAPY_SDR_TX ? 89.75 : 76};
    }

    void setGain(int direction, size_t, const std::string &name, double db) override {
        require_device();
        chain(direction).gain_db = std::clamp(db, 0.0, getGainRange(direction, 0, name).maximum());
    }

    void setFrequency(int direction, size_t, double hz, const Kwargs &args) override {
        chain(direction).frequency_hz = std::clamp(hz, 50e6, 6e9);
        chain(direction).lo_offset_hz = std::stod(value(args, "OFFSET", "0"));
    }

    double getFrequency(int direction, size_t) const override {
        return (direction == SOAPY_SDR_TX ? tx : rx).frequency_hz;
    }

    void setSampleRate(int direction, size_t, double hz) override {
        double decimation = std::clamp(std::round(MASTER_CLOCK_HZ / hz), 1.0, 512.0);
        chain(direction).rate_hz = MASTER_CLOCK_HZ / decimation;
    }

    double getSampleRate(int direction, size_t) const override {
        return (direction == SOAPY_SDR_TX ? tx : rx).rate_hz;
    }

    bool hasHardwareTime(const std::string &) const override { return has_clock; }

    long long getHardwareTime(const std::string &) const override {
        require_device();
        return device_ns(air::now());
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format,
                                  const std::vector<size_t> &, const Kwargs &args) override {
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the stand-in has only CF32");
        if (direction == SOAPY_SDR_TX)
            drops_whole_bursts = value(args, "underflow_policy", "") == "next_burst";
        return reinterpret_cast<SoapySDR::Stream *>(&chain(direction));
    }

    size_t getStreamMTU(SoapySDR::Stream *) const override { return PACKET; }

    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override {
        if (is_rx(stream)) {
            antenna.log("rx on");
            listen_from_now();
        }
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        if (is_rx(stream)) is_listening = false;
        else if (!has_clock) antenna.cut();
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags,
                   long long &time_ns, long timeout_us) override {
        require_device();
        air::Span span = this->span(rx, rx_start_s + taken / (rx.rate_hz * crystal), wanted);
        double deadline_s = air::now() + timeout_us / 1e6, delay_s = transport_s();
        bool is_overrun = (air::now() - span.start_s) * span.rate_hz > rx.room;
        if (is_listening && (is_overrun || antenna.take_fault("overflow"))) {
            listen_from_now();
            rx_start_s += PACKET / span.rate_hz;
            return SOAPY_SDR_OVERFLOW;
        }

        // Samples come in packets, and a read waits for as many as fill it.
        size_t needed = (taken + wanted + PACKET - 1) / PACKET * PACKET;
        double filled_s = rx_start_s + needed / span.rate_hz + delay_s;
        air::sleep_until(is_listening ? std::min(filled_s, deadline_s) : deadline_s);
        double sampled = std::max(0.0, (air::now() - delay_s - rx_start_s) * span.rate_hz);
        size_t arrived = size_t(sampled + 0.5) / PACKET * PACKET;
        if (!is_listening || arrived <= taken) return SOAPY_SDR_TIMEOUT;
        span.count = std::min(wanted, arrived - taken);

        auto *samples = static_cast<air::Sample *>(buffers[0]);
        antenna.hear(span, {10 + rx.gain_db, 8, -75, true}, samples);
        add_lo_leak(samples, span.count);
        auto *values = static_cast<float *>(buffers[0]);
        for (size_t i = 0; i < 2 * span.count; i++) values[i] = std::min(std::max(values[i], -1.f), 1.f);
        taken += span.count;
        flags = has_clock ? SOAPY_SDR_HAS_TIME : 0;
        time_ns = has_clock ? device_ns(span.start_s) : 0;
        return int(span.count);
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t count, int &flags,
                    long long time_ns, long timeout_us) override {
        require_device();
        double rate_hz = tx.rate_hz * crystal;
        double room_s = sent_until_s - (double(tx.room) - PACKET) / rate_hz;
        air::sleep_until(std::min(room_s, air::now() + timeout_us / 1e6));
        if (count == 0 || air::now() < room_s) return SOAPY_SDR_TIMEOUT;
        size_t accepted = std::min(count, tx.room);
        bool is_timed = has_clock && (flags & SOAPY_SDR_HAS_TIME);
        bool ends = accepted == count && (flags & SOAPY_SDR_END_BURST);
        flags = 0;

        notice_underflow();
        if (is_dropping) {
            is_dropping = !ends;
            return int(accepted);
        }
        double start_s = is_in_burst ? sent_until_s : std::max(sent_until_s, air::now() + transport_s());
        if (is_timed) {
            double wanted_s = zero_s + time_ns / 1e9 / crystal;
            if (wanted_s < start_s - 1e-6 || antenna.take_fault("late")) {
                reports.push_back({air::now(), SOAPY_SDR_TIME_ERROR});
                is_dropping = drops_whole_bursts && !ends;
                return int(accepted);
            }
            start_s = wanted_s;
        }
        if (!is_in_burst) antenna.log("tx on");
        if (ends) antenna.log("tx off");
        air::Span span = this->span(tx, start_s, accepted);
        antenna.send(span, -70 + tx.gain_db, static_cast<const air::Sample *>(buffers[0]));
        sent_until_s = span.end_s();
        is_in_burst = !ends;
        if (ends) reports.push_back({sent_until_s, 0});
        return int(accepted);
    }

    int readStreamStatus(SoapySDR::Stream *stream, size_t &, int &flags, long long &time_ns,
                         long timeout_us) override {
        if (is_rx(stream) || !has_clock) return SOAPY_SDR_NOT_SUPPORTED;
        for (double deadline_s = air::now() + timeout_us / 1e6;; air::sleep_until(air::now() + 1e-3)) {
            notice_underflow();
            if (!reports.empty() && reports.front().time_s <= air::now()) break;
            if (air::now() >= deadline_s) return SOAPY_SDR_TIMEOUT;
        }
        Report report = reports.front();
        reports.pop_front();
        flags = SOAPY_SDR_HAS_TIME | (report.code == 0 ? SOAPY_SDR_END_BURST : 0);
        time_ns = device_ns(report.time_s);
        return report.code;
    }

private:
    struct Report {
        double time_s;
        int code;
    };

    Chain &chain(int direction) { return direction == SOAPY_SDR_TX ? tx : rx; }
    bool is_rx(SoapySDR::Stream *stream) { return reinterpret_cast<Chain *>(stream) == &rx; }
    long long device_ns(double time_s) const { return llround((time_s - zero_s) * crystal * 1e9); }
    double transport_s() { return std::uniform_real_distribution(TRANSPORT_S[0], TRANSPORT_S[1])(rng); }

    air::Span span(const Chain &chain, double start_s, size_t count) const {
        return {start_s, chain.rate_hz * crystal, chain.frequency_hz * crystal, count};
    }

    // UHD throws once its USB device has gone, and that handle never works again.
    void require_device() const {
        is_gone = is_gone || antenna.is_unplugged();
        if (is_gone) throw std::runtime_error("usb transfer status: LIBUSB_TRANSFER_NO_DEVICE");
    }

    // The oscillator shows where the tuning's offset has put it, if that is within the band.
    void add_lo_leak(air::Sample *samples, size_t count) const {
        double cycles = rx.lo_offset_hz / rx.rate_hz;
        if (std::abs(cycles) >= 0.5) return;
        auto phasor = [&](size_t n) { return air::Sample(std::polar(1.0, 2 * M_PI * std::fmod(cycles * n, 1))); };
        air::Sample row[128];
        for (size_t i = 0; i < std::size(row); i++) row[i] = LO_LEAK * phasor(i);
        for (size_t done = 0; done < count; done += std::size(row)) {
            air::Sample start = phasor(taken + done);
            for (size_t i = 0; i < std::min(std::size(row), count - done); i++) samples[done + i] += start * row[i];
        }
    }

    void listen_from_now() {
        is_listening = true;
        rx_start_s = air::now();
        taken = 0;
    }

    void notice_underflow() {
        if (!is_in_burst || air::now() < sent_until_s) return;
        reports.push_back({sent_until_s, SOAPY_SDR_UNDERFLOW});
        antenna.log("tx off");
        is_in_burst = false;
        is_dropping = drops_whole_bursts;
    }

    int place;
    bool has_clock;
    air::Antenna antenna;
    double crystal;
    // When its clock read zero.
    double zero_s;
    std::minstd_rand rng;
    mutable bool is_gone = false;
    Chain rx, tx;

    bool is_listening = false;
    double rx_start_s = 0;
    size_t taken = 0;

    bool drops_whole_bursts = false, is_dropping = false, is_in_burst = false;
    double sent_until_s = 0;
    std::deque<Report> reports;
};

SoapySDR::KwargsList find(const std::string &driver, const Kwargs &args) {
    SoapySDR::KwargsList found;
    for (int place : air::plugged_in(driver)) {
        std::string serial = std::to_string(place + 1);
        if (value(args, "serial", serial) != serial) continue;
        found.push_back({{"serial", serial}, {"label", "Stand-in " + driver + " " + serial}});
        if (driver == "uhd") found.back()["type"] = "b200";
    }
    return found;
}

SoapySDR::Registry uhd(
    "uhd", [](const Kwargs &args) { return find("uhd", args); },
    [](const Kwargs &args) -> SoapySDR::Device * { return new Usrp(args, true); },
    SOAPY_SDR_ABI_VERSION);

SoapySDR::Registry other(
    "other", [](const Kwargs &args) { return find("other", args); },
    [](const Kwargs &args) -> SoapySDR::Device * { return new Usrp(args, false); },
    SOAPY_SDR_ABI_VERSION);

} // namespace
