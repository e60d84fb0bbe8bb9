#include "device.hpp"

#include <SoapySDR/Formats.hpp>

#include <algorithm>
#include <mutex>
#include <set>
#include <stdexcept>

#include "directory.hpp"
#include "rx_stream.hpp"
#include "tx_stream.hpp"

namespace soapy {

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using Names = std::vector<std::string>;

// From choosing a reference to the lock of the device's oscillator.
constexpr double LOCK_S = 0.4;
// A Lime calibrates itself when it first streams.
constexpr double LIME_CALIBRATION_S = 0.5;
constexpr double LIME_GAIN_DB = 32;

std::mutex open_mutex;
std::set<int> open_places;

bool contains(const Names &names, const std::string &name) {
    return std::find(names.begin(), names.end(), name) != names.end();
}

// Half-band filters must take the part of the ratio that the CIC filter cannot.
double decimation(double ratio) {
    double step = ratio > 256 ? 4 : ratio > 128 ? 2 : 1;
    return step * std::round(ratio / step);
}

class Device : public SoapySDR::Device {
public:
    Device(const Model &model, int place, const Kwargs &args)
        : model(model), board(model, place), rx(board), tx(board), master_clock_hz(model.master_clock_hz) {
        if (!model.is_networked && model.is_usrp()) {
            board.rx.packets = std::stoul(value(args, "num_recv_frames", std::to_string(model.rx.packets)));
            board.tx.packets = std::stoul(value(args, "num_send_frames", std::to_string(model.tx.packets)));
        }
        // Only these two synthesise any clock that they are asked for.
        if (args.count("master_clock_rate") && (model.is_b200() || model.type == "e3xx"))
            master_clock_hz = std::stod(args.at("master_clock_rate"));
        if (model.family == Family::LIME) setGain(SOAPY_SDR_RX, 0, LIME_GAIN_DB);
        std::lock_guard lock(open_mutex);
        open_places.insert(place);
    }

    ~Device() override {
        std::lock_guard lock(open_mutex);
        open_places.erase(board.place);
    }

    std::string getDriverKey() const override { return model.type.empty() ? model.driver_key : model.type; }
    std::string getHardwareKey() const override { return model.product; }
    Kwargs getHardwareInfo() const override { return {{"serial", std::to_string(board.place + 1)}}; }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX || model.can_send(); }
    bool getFullDuplex(int, size_t) const override { return model.can_send(); }

    // Antennas

    Names listAntennas(int direction, size_t) const override { return chain(direction).side.antennas; }
    std::string getAntenna(int direction, size_t) const override { return chain(direction).antenna; }

    void setAntenna(int direction, size_t, const std::string &name) override {
        if (!contains(listAntennas(direction, 0), name)) throw std::runtime_error("Invalid antenna: " + name);
        chain(direction).antenna = name;
        board.log(label(direction) + " antenna " + name);
    }

    // Gains

    Names listGains(int direction, size_t) const override {
        if (!model.locked_stages.empty()) return model.locked_stages;
        Names names;
        for (auto &stage : chain(direction).side.stages) names.push_back(stage.name);
        return names;
    }

    Range getGainRange(int direction, size_t) const override {
        const Side &side = chain(direction).side;
        double min_db = side.overall_offset_db, max_db = min_db;
        for (auto &stage : side.stages) min_db += stage.min_db, max_db += stage.max_db;
        return {min_db, max_db, side.stages.size() == 1 && model.is_usrp() ? side.stages[0].step_db : 0};
    }

    Range getGainRange(int direction, size_t, const std::string &name) const override {
        if (contains(model.locked_stages, name)) return {0, 0};
        const Stage &stage = chain(direction).side.stages[stage_index(direction, name)];
        return {stage.min_db, stage.max_db, model.is_usrp() ? stage.step_db : 0};
    }

    double getGain(int direction, size_t) const override {
        return chain(direction).gain_db() + chain(direction).side.overall_offset_db;
    }

    double getGain(int direction, size_t, const std::string &name) const override {
        return contains(model.locked_stages, name) ? 0 : chain(direction).gains_db[stage_index(direction, name)];
    }

    // The front stages take what they can, and the others the rest.
    void setGain(int direction, size_t, double db) override {
        const Side &side = chain(direction).side;
        db -= side.overall_offset_db;
        for (bool is_front : {true, false})
            for (size_t i = 0; i < side.stages.size(); i++)
                if (side.stages[i].is_front == is_front) db -= set_stage(direction, i, db);
    }

    void setGain(int direction, size_t, const std::string &name, double db) override {
        if (contains(model.locked_stages, name))
            throw std::runtime_error(std::string("LookupError: KeyError: Setting individual ") +
                                     (direction == SOAPY_SDR_TX ? "TX" : "RX") +
                                     " gains is only supported in manual gain mode!");
        set_stage(direction, stage_index(direction, name), db);
    }

    bool hasGainMode(int direction, size_t) const override {
        return direction == SOAPY_SDR_RX && !model.is_networked && model.family != Family::LIME;
    }

    bool getGainMode(int direction, size_t) const override { return direction == SOAPY_SDR_RX && board.is_automatic; }

    void setGainMode(int direction, size_t, bool is_automatic) override {
        if (!hasGainMode(direction, 0)) return;
        board.is_automatic = is_automatic;
        board.log(is_automatic ? "rx gain automatic" : "rx gain manual");
    }

    // Tuning. RF is the oscillator, and BB the digital shift with UHD's signs.

    Names listFrequencies(int, size_t) const override { return model.is_usrp() ? Names{"RF", "BB"} : Names{"RF"}; }

    RangeList getFrequencyRange(int, size_t) const override { return {{model.frequency_hz.min, model.frequency_hz.max}}; }

    RangeList getFrequencyRange(int direction, size_t, const std::string &name) const override {
        if (name == "RF") return getFrequencyRange(direction, 0);
        double max_hz = std::max(master_clock_hz, chain(direction).rate_hz) / 2;
        return {{-max_hz, max_hz}};
    }

    double getFrequency(int direction, size_t) const override { return chain(direction).frequency_hz; }

    double getFrequency(int direction, size_t, const std::string &name) const override {
        const Chain &chain = this->chain(direction);
        if (name == "RF") return chain.frequency_hz + chain.lo_offset_hz;
        return direction == SOAPY_SDR_RX ? chain.lo_offset_hz : -chain.lo_offset_hz;
    }

    void setFrequency(int direction, size_t, double hz, const Kwargs &args) override {
        double tuned_hz = std::clamp(hz, model.frequency_hz.min, model.frequency_hz.max);
        if (tuned_hz != hz && model.family == Family::PLUTO) return;
        if (tuned_hz != hz && !model.is_usrp()) throw std::runtime_error("setFrequency failed");
        tune(direction, tuned_hz, model.is_usrp() ? std::stod(value(args, "OFFSET", "0")) : 0);
    }

    void setFrequency(int direction, size_t, const std::string &name, double hz, const Kwargs &) override {
        if (name == "RF") return setFrequency(direction, 0, hz, {});
        double offset_hz = direction == SOAPY_SDR_RX ? hz : -hz;
        if (model.is_usrp()) tune(direction, getFrequency(direction, 0, "RF") - offset_hz, offset_hz);
    }

    // Rates and filters

    double getMasterClockRate() const override { return master_clock_hz; }
    double getSampleRate(int direction, size_t) const override { return chain(direction).rate_hz; }

    RangeList getSampleRateRange(int, size_t) const override {
        RangeList ranges;
        if (!model.is_usrp()) {
            for (auto [min_hz, max_hz] : model.rates_hz) ranges.push_back({min_hz, max_hz});
            return ranges;
        }
        // UHD lists each rate as a range of its own.
        auto [min_hz, max_hz] = model.rates_hz[0];
        for (int ratio = model.master_clock_hz / min_hz; ratio >= model.master_clock_hz / max_hz; ratio--)
            if (decimation(ratio) == ratio) ranges.push_back({master_clock_hz / ratio, master_clock_hz / ratio});
        return ranges;
    }

    void setSampleRate(int direction, size_t, double hz) override {
        auto ranges = getSampleRateRange(direction, 0);
        auto holds = [&](const Range &range) { return range.minimum() <= hz && hz <= range.maximum(); };
        if (model.is_usrp()) {
            hz = std::clamp(hz, ranges.front().minimum(), ranges.back().maximum());
            hz = master_clock_hz / decimation(master_clock_hz / hz);
        } else if (std::none_of(ranges.begin(), ranges.end(), holds)) {
            if (model.family == Family::PLUTO) return;
            bool is_rtlsdr = model.family == Family::RTLSDR;
            throw std::runtime_error(is_rtlsdr ? "setSampleRate failed: RTL-SDR does not support this sample rate"
                                               : "setSampleRate() failed");
        }
        chain(direction).rate_hz = hz;
        air::log(board.place, label(direction) + " rate", std::round(hz));
    }

    RangeList getBandwidthRange(int, size_t) const override { return {{200e3, model.can_send() ? 56e6 : 8e6}}; }
    double getBandwidth(int direction, size_t) const override { return chain(direction).bandwidth_hz; }

    void setBandwidth(int direction, size_t, double hz) override {
        chain(direction).bandwidth_hz = hz;
        air::log(board.place, label(direction) + " filter", std::round(hz));
    }

    // Clocks

    Names listClockSources() const override { return model.clock_sources; }
    std::string getClockSource() const override { return clock_source; }

    void setClockSource(const std::string &source) override {
        if (!contains(model.clock_sources, source))
            throw std::runtime_error("LookupError: KeyError: update_clock_source: unknown source: " + source);
        board.log("clock " + source);
        clock_source = source;
        chosen_s = air::now();
        board.follow_reference(has_reference());
    }

    Names listSensors() const override { return model.is_usrp() ? Names{"ref_locked"} : Names{}; }

    SoapySDR::ArgInfo getSensorInfo(const std::string &name) const override {
        SoapySDR::ArgInfo info;
        info.key = info.name = name;
        info.type = SoapySDR::ArgInfo::BOOL;
        return info;
    }

    std::string readSensor(const std::string &name) const override {
        if (!contains(listSensors(), name)) throw std::runtime_error("LookupError: Path not found in tree: " + name);
        board.require_device();
        // A B200's sensor is that of the loop which only a reference drives.
        if (clock_source == "internal") return model.is_networked ? "true" : "false";
        return has_reference() && air::now() > chosen_s + LOCK_S ? "true" : "false";
    }

    bool hasHardwareTime(const std::string &) const override { return model.has_clock; }

    long long getHardwareTime(const std::string &) const override {
        board.require_device();
        if (!model.has_clock) return 0;
        // A Lime gives the stamp of the last packet that it has received.
        if (model.family == Family::LIME)
            return board.rx.is_streaming ? std::max(0LL, board.device_ns(air::now() - model.transport_s.max)) : 0;
        double read_s = air::now() + board.conditions.transport_s;
        air::sleep_until(read_s + board.conditions.transport_s);
        return board.device_ns(read_s);
    }

    // Streams

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }

    std::string getNativeStreamFormat(int, size_t, double &full_scale) const override {
        full_scale = 1;
        return SOAPY_SDR_CF32;
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &,
                                  const Kwargs &args) override {
        if (getNumChannels(direction) == 0) throw std::runtime_error("RTL-SDR is RX only, use SOAPY_SDR_RX");
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the stand-in has only CF32");
        if (args.count("buffers") && (model.family == Family::BLADERF || model.family == Family::RTLSDR))
            chain(direction).packets = std::max(2, std::stoi(args.at("buffers")));
        if (model.family == Family::LIME && value(args, "skipCal", "") == "true") is_calibrated = true;
        if (direction == SOAPY_SDR_RX && args.count("bufflen")) {
            size_t length = std::stoul(args.at("bufflen"));
            if (model.family == Family::RTLSDR) rx.chosen_packet_samples = length / model.sample_octets;
            if (model.family == Family::PLUTO) rx.chosen_packet_samples = length;
        }
        if (direction == SOAPY_SDR_RX) return reinterpret_cast<SoapySDR::Stream *>(&rx);
        bool has_policy = model.is_usrp() && !model.is_rfnoc();
        tx.drops_whole_bursts = has_policy && value(args, "underflow_policy", "") == "next_burst";
        return reinterpret_cast<SoapySDR::Stream *>(&tx);
    }

    size_t getStreamMTU(SoapySDR::Stream *stream) const override {
        return is_rx(stream) ? rx.packet_samples() : model.tx.packet_samples;
    }

    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override {
        if (model.family == Family::LIME && !is_calibrated) air::sleep_until(air::now() + LIME_CALIBRATION_S);
        is_calibrated = true;
        if (is_rx(stream)) rx.activate();
        else tx.activate();
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        if (model.is_b200() && is_rx(stream)) board.require_device();
        if (is_rx(stream)) rx.deactivate();
        else tx.deactivate();
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t count, int &flags, long long &time_ns,
                   long timeout_us) override {
        return rx.read(static_cast<air::Sample *>(buffers[0]), count, flags, time_ns, timeout_us / 1e6);
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t count, int &flags, long long time_ns,
                    long timeout_us) override {
        int taken = tx.write(static_cast<const air::Sample *>(buffers[0]), count, flags, time_ns, timeout_us / 1e6);
        flags = 0;
        return taken;
    }

    int readStreamStatus(SoapySDR::Stream *stream, size_t &, int &flags, long long &time_ns, long timeout_us) override {
        return is_rx(stream) ? rx.status() : tx.status(flags, time_ns, timeout_us / 1e6);
    }

private:
    static std::string label(int direction) { return direction == SOAPY_SDR_TX ? "tx" : "rx"; }
    Chain &chain(int direction) { return direction == SOAPY_SDR_TX ? board.tx : board.rx; }
    const Chain &chain(int direction) const { return direction == SOAPY_SDR_TX ? board.tx : board.rx; }
    bool is_rx(const void *stream) const { return stream == &rx; }
    bool has_reference() const { return clock_source != "internal" && !board.conditions.unlocked; }

    size_t stage_index(int direction, const std::string &name) const {
        auto &stages = chain(direction).side.stages;
        for (size_t i = 0; i < stages.size(); i++)
            if (stages[i].name == name) return i;
        throw std::runtime_error("LookupError: KeyError: Gain name `" + name + "' is not defined!");
    }

    // Every driver takes the nearest gain that it has, without a word. Returns that gain.
    double set_stage(int direction, size_t index, double db) {
        board.require_device();
        const Stage &stage = chain(direction).side.stages[index];
        if (stage.step_db > 0) db = stage.step_db * std::round(db / stage.step_db);
        db = chain(direction).gains_db[index] = std::clamp(db, stage.min_db, stage.max_db);
        air::log(board.place, label(direction) + " gain" + (stage.name.empty() ? "" : " " + stage.name), db);
        return db;
    }

    void tune(int direction, double hz, double lo_offset_hz) {
        chain(direction).frequency_hz = hz;
        chain(direction).lo_offset_hz = lo_offset_hz;
        air::log(board.place, label(direction) + " frequency", std::round(hz));
    }

    const Model &model;
    Board board;
    RxStream rx;
    TxStream tx;
    double master_clock_hz;
    std::string clock_source = "internal";
    double chosen_s = 0;
    bool is_calibrated = false;
};

} // namespace

std::string value(const Kwargs &args, const std::string &key, const std::string &otherwise) {
    return args.count(key) ? args.at(key) : otherwise;
}

SoapySDR::Device *open_device(const Model &model, int place, const Kwargs &args) {
    return new Device(model, place, args);
}

bool is_open_here(int place) {
    std::lock_guard lock(open_mutex);
    return open_places.count(place);
}

} // namespace soapy
