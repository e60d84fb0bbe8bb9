// A libhackrf 2022.09 without USB: what SoapyHackRF calls of it, and the firmware behind that.
//
// Faults: `unplugged`; `overflow`, a flood of blocks that overruns the driver's ring; `lose`, a
// block that the device drops without a word.

#include <libhackrf/hackrf.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <cstring>
#include <mutex>
#include <thread>

#include "air.hpp"

namespace {

constexpr size_t BLOCK = 131072;
constexpr size_t TRANSFERS = 4;
constexpr size_t FIFO = 16384;
constexpr double AMP_DB = 11;
constexpr air::Sample DC_SPIKE{0.03, -0.02};

// Neighbours are as far apart as the crystal's tolerance allows.
double crystal(int place) { return place % 2 ? 1 - 20e-6 : 1 + 20e-6; }

constexpr uint32_t FILTERS_KHZ[] = {1750, 2500,  3500,  5000,  5500,  6000,  7000,  8000,
                                    9000, 10000, 12000, 14000, 15000, 20000, 24000, 28000};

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
        if (field.exchange(value) != value) antenna.log(name + (" " + std::to_string(lround(value))));
        return HACKRF_SUCCESS;
    }

    int start(bool sends, hackrf_sample_block_cb_fn new_callback, void *new_context) {
        if (thread.joinable()) return HACKRF_ERROR_BUSY;
        if (is_gone()) return HACKRF_ERROR_LIBUSB;
        air::sleep_until(air::now() + air::setting("STAND_IN_SWITCH_MS", 1) / 1e3);
        direction = sends ? "tx" : "rx";
        antenna.log(direction + " on");
        callback = new_callback;
        context = new_context;
        streaming = true;
        started_s = air::now();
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
        antenna.cut();
        antenna.log(direction + " off");
        return set(amp_db, "amp", 0);
    }

private:
    // A handle never comes back to life.
    bool is_gone() { return gone = gone || antenna.is_unplugged(); }

    air::Span span(size_t first) const {
        double true_rate_hz = rate_hz * crystal(place);
        return {started_s + first / true_rate_hz, true_rate_hz, frequency_hz * crystal(place), BLOCK};
    }

    // Waits for a transfer to complete. Returns whether the stream goes on.
    bool await(size_t block) {
        std::unique_lock lock(mutex);
        std::chrono::duration<double> left(span(block * BLOCK).end_s() - air::now());
        stopped.wait_for(lock, left, [&] { return !streaming; });
        if (is_gone()) {
            streaming = false;
            antenna.cut();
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
        air::Span sent = span(FIFO + block * BLOCK);
        double end_s = sent.end_s();
        sent.count = count;
        antenna.send(sent, -37 + tx_vga_db + amp_db, samples.data());
        antenna.promise(end_s);
    }

    void keep_sending() {
        for (size_t block = 0; await(block); block++) send(block + TRANSFERS);
    }

    void digitise(const air::Span &heard) {
        antenna.hear(heard, {10 + lna_db + vga_db + amp_db, 10, -45, false}, samples.data());
        // From 0 to 255 first, because a cast rounds towards zero.
        float offsets[16];
        for (int i = 0; i < 16; i++) offsets[i] = 128.5 + 127 * (i % 2 ? DC_SPIKE.imag() : DC_SPIKE.real());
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

    void listen() {
        for (size_t block = 0; await(block); block++) {
            air::Span heard = span(block * BLOCK);
            // Nothing holds samples for a host that is this far behind.
            if (air::now() > heard.end_s() + 1 || antenna.take_fault("lose")) continue;
            bool floods = antenna.take_fault("overflow");
            if (floods) heard.centre_hz = 0;
            digitise(heard);
            for (int i = 0; i < (floods ? 200 : 1); i++) call_back();
        }
    }

    std::thread thread;
    std::mutex mutex;
    std::condition_variable stopped;
    std::string direction;
    hackrf_sample_block_cb_fn callback = nullptr;
    void *context = nullptr;
    double started_s = 0;
    std::vector<int8_t> octets = std::vector<int8_t>(2 * BLOCK);
    std::vector<air::Sample> samples = std::vector<air::Sample>(BLOCK);
};

static int open_place(int place, hackrf_device **device) {
    auto places = air::plugged_in("hackrf");
    if (!std::count(places.begin(), places.end(), place)) return HACKRF_ERROR_NOT_FOUND;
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
    auto places = air::plugged_in("hackrf");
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
