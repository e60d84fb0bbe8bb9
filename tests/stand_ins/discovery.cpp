// The SoapySDR module's drivers: what a search for each finds, and what it then opens.

#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>

#include <mutex>
#include <stdexcept>

#include "air.hpp"
#include "device.hpp"
#include "directory.hpp"
#include "real_uhd.hpp"

namespace soapy {

namespace {

using SoapySDR::Kwargs;

// UHD writes these to the standard error itself. The search just finds nothing.
constexpr char NO_FIRMWARE[] =
    "[WARNING] [B200] EnvironmentError: IOError: Could not find path for image: usrp_b200_fw.hex\n\n"
    "Using images directory: <no images directory located>\n\n"
    "Set the environment variable 'UHD_IMAGES_DIR' appropriately or follow the below instructions to "
    "download the images package.\n\n"
    "Please run:\n\n \"/usr/lib/uhd/utils/uhd_images_downloader.py\"\n";
constexpr char FORBIDDEN[] = "[ERROR] [USB] USB open failed: insufficient permissions.\n"
                             "See the application notes for your device.\n\n";

struct Found {
    const Model *model;
    int place;
    Kwargs args;
};

Kwargs describe(const Model &model, int place) {
    std::string serial = std::to_string(place + 1);
    Kwargs args = {{"serial", serial}, {"label", "Stand-in " + model.product + " " + serial}};
    switch (model.family) {
    case Family::UHD:
        args.insert({{"type", model.type}, {"name", ""}});
        if (model.type != "usrp2") args["product"] = model.product;
        // From a block that is reserved for examples.
        if (model.is_networked) args["addr"] = "192.0.2." + serial;
        if (model.type == "n3xx" || model.type == "e3xx") args.insert({{"mgmt_addr", args["addr"]}, {"claimed", "False"}});
        break;
    case Family::RTLSDR:
        args.insert({{"product", model.product}, {"manufacturer", "Realtek"}, {"tuner", "Rafael Micro R820T"}});
        break;
    case Family::LIME:
        args.insert({{"name", model.product}, {"module", "FX3"}, {"media", "USB 3.0"}, {"addr", "1d50:6108"}});
        break;
    case Family::PLUTO:
        // Only its uri tells one from another.
        args.erase("serial");
        args.insert({{"device", model.driver_key}, {"uri", "usb:1." + serial + ".5"}});
        break;
    case Family::BLADERF:
        args.insert({{"backend", "libusb"}, {"device", "0x02:0x0" + serial}, {"instance", std::to_string(place)}});
        break;
    case Family::OTHER:
        break;
    }
    return args;
}

bool matches(const Model &model, const Kwargs &own, const Kwargs &wanted) {
    for (const char *key : {"serial", "type", "addr", "uri"})
        if (own.count(key) && value(wanted, key, own.at(key)) != own.at(key)) return false;
    return !(model.is_b200() && wanted.count("addr"));
}

std::vector<Found> search(const std::string &driver, const Kwargs &wanted) {
    auto names = air::radios();
    std::vector<Found> found;
    bool looks_on_usb = value(wanted, "type", "b200") == "b200" && !wanted.count("addr");
    // The images are missing from the host, so one radio's condition hides every B200.
    bool lacks_firmware = false;
    for (int place = 0; place < int(names.size()); place++)
        lacks_firmware |= names[place] != "hackrf" && air::is_planted(place, "no_firmware");

    bool has_warned = false;
    for (int place = 0; place < int(names.size()); place++) {
        const Model *model = soapy::model(names[place]);
        if (!model || model->driver != driver || air::is_planted(place, "unplugged")) continue;
        bool is_forbidden = !model->is_networked && air::is_planted(place, "forbidden");
        if (model->is_b200() && looks_on_usb) {
            if (lacks_firmware && !has_warned) fputs(NO_FIRMWARE, stderr);
            if (!lacks_firmware && is_forbidden) fputs(FORBIDDEN, stderr);
            has_warned = true;
            // UHD also passes over a B200 that another process has claimed.
            if (lacks_firmware || (air::is_in_use(place) && !is_open_here(place))) continue;
        }
        Kwargs own = describe(*model, place);
        if (!is_forbidden && matches(*model, own, wanted)) found.push_back({model, place, own});
    }
    return found;
}

// SoapyPlutoSDR keeps the first thing that it finds for the life of the process, whatever it is asked
// later. Opening takes the first of those, so a Pluto's uri must be in the process's first search.
std::vector<Found> cached_search(const std::string &driver, const Kwargs &wanted) {
    if (driver != "plutosdr") return search(driver, wanted);
    static std::mutex mutex;
    static std::vector<Found> plutos;
    std::lock_guard lock(mutex);
    if (plutos.empty()) plutos = search(driver, wanted);
    return plutos;
}

template <const char *DRIVER> SoapySDR::KwargsList find(const Kwargs &args) {
    SoapySDR::KwargsList list;
    for (auto &found : cached_search(DRIVER, args)) list.push_back(found.args);
    return list;
}

template <const char *DRIVER> SoapySDR::Device *make(const Kwargs &args) {
    auto found = search(DRIVER, args);
    if (!found.empty() && air::radios()[found[0].place] == "real-uhd") return open_through_real_uhd(args);
    if (!found.empty()) return open_device(*found[0].model, found[0].place, args);
    if (DRIVER != std::string("uhd")) throw std::runtime_error("no device found");
    std::string problem = "LookupError: KeyError: No devices found for ----->\nDevice Address:\n";
    for (auto &[key, text] : args) problem += "    " + key + ": " + text + "\n";
    throw std::runtime_error(problem);
}

// Only the bridge, which asks for this driver by name, finds anything.
SoapySDR::KwargsList find_behind_uhd(const Kwargs &args) {
    if (value(args, "driver", "") != BEHIND_UHD || !args.count("serial")) return {};
    return {{{"serial", args.at("serial")}}};
}

SoapySDR::Device *make_behind_uhd(const Kwargs &args) {
    // The bridge has just sent SoapySDR's log to UHD's, which SoapyUHD sends back for ever.
    SoapySDR::registerLogHandler(nullptr);
    return open_device(*model("real-uhd"), std::stoi(args.at("serial")) - 1, args);
}

// SoapySDR takes plain functions, so each driver needs a pair of its own.
template <const char *DRIVER> SoapySDR::Registry registry() {
    if (DRIVER == std::string("uhd")) load_real_uhd();
    return {DRIVER, find<DRIVER>, make<DRIVER>, SOAPY_SDR_ABI_VERSION};
}

constexpr char UHD[] = "uhd", OTHER[] = "other", RTLSDR[] = "rtlsdr", LIME[] = "lime", PLUTOSDR[] = "plutosdr",
               BLADERF[] = "bladerf";

const SoapySDR::Registry REGISTRIES[] = {registry<UHD>(),  registry<OTHER>(),    registry<RTLSDR>(),
                                         registry<LIME>(), registry<PLUTOSDR>(), registry<BLADERF>()};
const SoapySDR::Registry BEHIND_UHD_REGISTRY(BEHIND_UHD, find_behind_uhd, make_behind_uhd, SOAPY_SDR_ABI_VERSION);

} // namespace

} // namespace soapy
