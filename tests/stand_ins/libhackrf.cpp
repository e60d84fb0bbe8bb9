// A libhackrf 2022.09 without USB: what SoapyHackRF calls of it, and the firmware behind that.

#include <libhackrf/hackrf.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <cstring>
#include <mutex>
#include <thread>

#include "directory.hpp"
#include "losses.hpp"

namespace {

constexpr size_t BLOCK = 131072;
constexpr size_t TRANSFERS = 4;
constexpr size_t FIFO = 16384;
constexpr double AMP_DB = 11;
constexpr double MAX_OUTPUT_DBM = 15;
constexpr double TOLERANCE_PPM = 20;
constexpr air::Sample DC_SPIKE{0.03, -0.02};

// For the control transfers that start a stream.
constexpr double START_S = 1e-3;
// How long the receiver stays deaf after the radio has sent.
constexpr double RX_SETTLE_S = 300e-6;

constexpr uint32_t FILTERS_KHZ[] = {1750, 2500,  3500,  5000,  5500,  6000,  7000,  8000,
                                    9000, 10000, 12000, 14000, 15000, 20000, 24000, 28000};

std::vector<int> plugged_in() {
    auto names = air::radios();
    std::vector<int> places;
    for (int place = 0; place < int(names.size()); place++)
        if (names[place] == "hackrf" && !air::is_planted(place, "unplugged")) places.push_back(place);
    return places;
}

} // namespace

struct hackrf_device {
    explicit hackrf_device(int place) : place(place), antenna(place) {}

    int place;
    air::Antenna antenna;
    std::atomic<double> rate_hz{10e6}, frequency_hz{0}, filter_hz{0};
    std::atomic<double> lna_db{0}, vga_db{0}, tx_vga_db{0}, amp_db{0};
    std::atomic<bool> streaming{false}, gone{false};

    int set(std::atomic<double> &field, const char *name, double value) {
        if (is_gone()) return HACKRF_ERROR_LIBUSB;
        if (field.exchange(value) != value) air::log(place, name, std::round(value));
        return HACKRF_SUCCESS;
    }

    int start(bool sends, hackrf_sample_block_cb_fn new_callback, void *new_context) {
        if (thread.joinable()) return HACKRF_ERROR_BUSY;
        if (is_gone()) return HACKRF_ERROR_LIBUSB;
        has_turned = !direction.empty() && direction != (sends ? "tx" : "rx");
        air::sleep_until(air::now() + START_S + (has_turned ? conditions.turnaround_s : 0));
        direction = sends ? "tx" : "rx";
        air::log(place, direction + " on");
        antenna.load_bus(2 * rate_hz);
        callback = new_callback;
        context = new_context;
        streaming = true;
        next_s = started_s = air::now();
        // The library fills all its transfers before it returns.
        for (size_t block = 0; sends && block < TRANSFERS; block++) send(block);
        thread = std::thread(sends ? &hackrf_device::keep_sending : &hackrf_device::listen, this);
        return HACKRF_SUCCESS;
    }

    int stop() {
        if (!thread.joinable()) return HACKRF_ERROR_OTHER;
        {
            std::lock_guard lock(mutex);
            streaming = false;
        }
        stopped.notify_all();
        thread.join();
        antenna.cut(air::now());
        antenna.load_bus(0);
        air::log(place, direction + " off");
        return set(amp_db, "amp", 0);
    }

private:
    // A handle never comes back to life.
    bool is_gone() { return gone = gone || air::is_planted(place, "unplugged"); }

    air::Span next_block() const { return {next_s, rate_hz * crystal, frequency_hz * crystal, BLOCK}; }

    // Waits for a transfer to complete. Returns whether the stream goes on.
    bool await(double time_s) {
        std::unique_lock lock(mutex);
        std::chrono::duration<double> left(time_s - air::now());
        stopped.wait_for(lock, left, [&] { return !streaming; });
        if (is_gone()) {
            streaming = false;
            antenna.cut(air::now());
        }
        return streaming;
    }

    void call_back() {
        int length = int(octets.size());
        hackrf_transfer transfer{this,   reinterpret_cast<uint8_t *>(octets.data()), length,
                                 length, context, context};
        if (callback(&transfer) != 0) streaming = false;
    }

    void send(size_t block) {
        call_back();
        size_t count = BLOCK;
        while (count > 0 && !octets[2 * count - 1] && !octets[2 * count - 2]) count--;
        for (size_t i = 0; i < count; i++)
            samples[i] = air::Sample(octets[2 * i], octets[2 * i + 1]) / 127.f;
        // The FIFO must fill before the first block. A later one that is overdue leaves a gap.
        double wait_s = conditions.transport_s + (block == 0 ? FIFO / rate_hz : 0);
        next_s = std::max(next_s, antenna.announce() + wait_s);
        if (block == 0) started_s = next_s;
        air::Span sent = next_block();
        next_s = sent.end_s();
        transfers_s[block % TRANSFERS] = next_s - conditions.transport_s - FIFO / rate_hz;
        sent.count = count;
        antenna.send(sent, {-37 + tx_vga_db + amp_db, MAX_OUTPUT_DBM, started_s}, samples.data());
    }

    void keep_sending() {
        for (size_t block = TRANSFERS; await(transfers_s[block % TRANSFERS]); block++) send(block);
    }

    air::Receiver receiver() const {
        // 10 dB with the LNA at 16, and 19.5 dB without it.
        double figure_db = air::noise_figure_db(9, lna_db, 19.2);
        if (amp_db > 0) figure_db = air::noise_figure_db(7, amp_db, figure_db);
        // The mixer saturates before the VGA, so little gain there hides an overload from the converter.
        air::Receiver receiver{10 + lna_db + vga_db + amp_db, figure_db, -45, vga_db - 2};
        // See `carrier_dbm` in conditions.hpp.
        receiver.channel_offset_hz = 0.75 * (filter_hz > 1000 * FILTERS_KHZ[0] ? 0.4 * filter_hz : 0.5e6);
        receiver.settled_s = has_turned ? started_s + RX_SETTLE_S : 0;
        return receiver;
    }

    void digitise(const air::Span &heard) {
        antenna.hear(heard, receiver(), samples.data());
        air::Sample dc = conditions.dc ? DC_SPIKE * float(*conditions.dc / std::abs(DC_SPIKE)) : DC_SPIKE;
        // From 0 to 255 first, because a cast rounds towards zero.
        float offsets[16];
        for (int i = 0; i < 16; i++) offsets[i] = 128.5 + 127 * (i % 2 ? dc.imag() : dc.real());
        auto *in = reinterpret_cast<const float *>(samples.data());
        int8_t *out = octets.data();
        for (size_t row = 0; row < 2 * BLOCK; row += 16) {
            int8_t codes[16];
#pragma GCC unroll 1
            for (int i = 0; i < 16; i++)
                codes[i] = int8_t(int(std::min(std::max(127 * in[row + i] + offsets[i], 0.f), 255.f)) - 128);
            memcpy(out + row, codes, sizeof codes);
        }
    }

    void deliver(air::Span heard) {
        // The fault `overflow` is a flood of blocks that overruns the driver's ring.
        bool floods = air::take_fault(place, "overflow");
        if (floods) heard.centre_hz = 0;
        digitise(heard);
        if (conditions.zeros || air::take_fault(place, "zero_block")) std::fill(octets.begin(), octets.end(), 0);
        for (int i = 0; i < (floods ? 200 : 1); i++) call_back();
    }

    void listen() {
        std::fill_n(transfers_s, TRANSFERS, started_s);
        for (size_t block = 0; !conditions.silent; block++) {
            // While no transfer is waiting for them, only the FIFO holds samples. So a host that stalls
            // for four blocks, 66 ms at 8 MS/s, loses the rest, and nothing tells it so.
            double &submitted_s = transfers_s[block % TRANSFERS];
            next_s = std::max(next_s, submitted_s - FIFO / rate_hz);
            air::Span heard = next_block();
            if (!await(heard.end_s() + conditions.transport_s)) return;
            deliver(heard);
            submitted_s = air::now() - conditions.transport_s;
            next_s = heard.end_s() + losses.after(heard) / heard.rate_hz;
            if (air::take_fault(place, "lose")) next_s += air::LOSE_S;
        }
    }

    const air::Conditions &conditions = antenna.conditions;
    const double crystal = conditions.crystal(place, TOLERANCE_PPM);
    air::Losses losses{antenna, air::USB2_OCTETS_PER_S};
    std::thread thread;
    std::mutex mutex;
    std::condition_variable stopped;
    std::string direction;
    hackrf_sample_block_cb_fn callback = nullptr;
    void *context = nullptr;
    bool has_turned = false;
    // When the stream's first sample, and that of its next block, pass the antenna.
    double started_s = 0, next_s = 0;
    // When each transfer was submitted if it receives, or will complete if it sends.
    double transfers_s[TRANSFERS] = {};
    std::vector<int8_t> octets = std::vector<int8_t>(2 * BLOCK);
    std::vector<air::Sample> samples = std::vector<air::Sample>(BLOCK);
};

static int open_place(int place, hackrf_device **device) {
    auto places = plugged_in();
    if (!std::count(places.begin(), places.end(), place)) return HACKRF_ERROR_NOT_FOUND;
    // SoapyHackRF then leaves the device out of its search, and says nothing.
    if (air::is_planted(place, "forbidden")) return HACKRF_ERROR_LIBUSB;
    // A search opens every free device for a moment, perhaps from another process.
    for (int attempt = 0; attempt < 10; attempt++) try {
            *device = new hackrf_device(place);
            return HACKRF_SUCCESS;
        } catch (const std::runtime_error &) {
            air::sleep_until(air::now() + 2e-3);
        }
    return HACKRF_ERROR_LIBUSB;
}

int hackrf_init() { return HACKRF_SUCCESS; }
int hackrf_exit() { return HACKRF_SUCCESS; }

hackrf_device_list_t *hackrf_device_list() {
    auto places = plugged_in();
    auto *list = new hackrf_device_list_t{};
    list->devicecount = int(places.size());
    list->usb_device_index = new int[places.size()];
    std::copy(places.begin(), places.end(), list->usb_device_index);
    return list;
}

void hackrf_device_list_free(hackrf_device_list_t *list) {
    delete[] list->usb_device_index;
    delete list;
}

int hackrf_device_list_open(hackrf_device_list_t *list, int index, hackrf_device **device) {
    return open_place(list->usb_device_index[index], device);
}

// A serial number is the place in the line, plus one.
int hackrf_open_by_serial(const char *serial, hackrf_device **device) {
    return open_place(int(strtol(serial, nullptr, 16)) - 1, device);
}

int hackrf_board_partid_serialno_read(hackrf_device *device, read_partid_serialno_t *numbers) {
    *numbers = {{0, 0}, {0, 0, 0, uint32_t(device->place + 1)}};
    return HACKRF_SUCCESS;
}

int hackrf_close(hackrf_device *device) {
    device->stop();
    delete device;
    return HACKRF_SUCCESS;
}

int hackrf_board_id_read(hackrf_device *, uint8_t *id) {
    *id = 2;
    return HACKRF_SUCCESS;
}

const char *hackrf_board_id_name(hackrf_board_id) { return "Stand-in HackRF"; }
const char *hackrf_error_name(hackrf_error) { return "error of the stand-in"; }

int hackrf_version_string_read(hackrf_device *, char *version, uint8_t length) {
    snprintf(version, length, "2022.09.1");
    return HACKRF_SUCCESS;
}

int hackrf_si5351c_read(hackrf_device *, uint16_t, uint16_t *value) {
    *value = 0x51;
    return HACKRF_SUCCESS;
}

uint32_t hackrf_compute_baseband_filter_bw(uint32_t wanted_hz) {
    uint32_t found_hz = 1000 * FILTERS_KHZ[0];
    for (uint32_t khz : FILTERS_KHZ)
        if (1000 * khz <= wanted_hz) found_hz = 1000 * khz;
    return found_hz;
}

uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(uint32_t wanted_hz) {
    return hackrf_compute_baseband_filter_bw(std::max(wanted_hz, 1u) - 1);
}

int hackrf_set_baseband_filter_bandwidth(hackrf_device *device, uint32_t hz) {
    return device->set(device->filter_hz, "filter", hz);
}

int hackrf_set_sample_rate(hackrf_device *device, double hz) {
    return hz > 0 ? device->set(device->rate_hz, "rate", hz) : HACKRF_ERROR_INVALID_PARAM;
}

int hackrf_set_freq(hackrf_device *device, uint64_t hz) {
    return device->set(device->frequency_hz, "frequency", hz);
}

int hackrf_set_lna_gain(hackrf_device *device, uint32_t db) {
    return db > 40 ? HACKRF_ERROR_INVALID_PARAM : device->set(device->lna_db, "lna", db / 8 * 8);
}

int hackrf_set_vga_gain(hackrf_device *device, uint32_t db) {
    return db > 62 ? HACKRF_ERROR_INVALID_PARAM : device->set(device->vga_db, "vga", db / 2 * 2);
}

int hackrf_set_txvga_gain(hackrf_device *device, uint32_t db) {
    return db > 47 ? HACKRF_ERROR_INVALID_PARAM : device->set(device->tx_vga_db, "tx vga", db);
}

int hackrf_set_amp_enable(hackrf_device *device, uint8_t on) {
    return device->set(device->amp_db, "amp", on ? AMP_DB : 0);
}

int hackrf_set_antenna_enable(hackrf_device *, uint8_t) { return HACKRF_SUCCESS; }

int hackrf_start_rx(hackrf_device *device, hackrf_sample_block_cb_fn callback, void *context) {
    return device->start(false, callback, context);
}

int hackrf_start_tx(hackrf_device *device, hackrf_sample_block_cb_fn callback, void *context) {
    return device->start(true, callback, context);
}

int hackrf_stop_rx(hackrf_device *device) { return device->stop(); }
int hackrf_stop_tx(hackrf_device *device) { return device->stop(); }

int hackrf_is_streaming(hackrf_device *device) {
    return device->streaming ? HACKRF_TRUE : HACKRF_ERROR_STREAMING_STOPPED;
}
