#include "real_uhd.hpp"

#include <dlfcn.h>

#include <SoapySDR/Registry.hpp>
#include <stdexcept>

namespace soapy {

namespace {

SoapySDR::MakeFunction real_make;

// A registry frees its driver's name when it is destroyed, whoever holds the name by then.
SoapySDR::Registry evictor(const char *driver) {
    SoapySDR::Registry holder(driver, nullptr, nullptr, SOAPY_SDR_ABI_VERSION);
    return SoapySDR::Registry(holder);
}

} // namespace

void load_real_uhd() {
    const char *module = getenv("STAND_IN_SOAPY_UHD");
    if (!module) return;
    auto frees_the_name = evictor("uhd");
    if (dlopen(module, RTLD_NOW)) real_make = SoapySDR::Registry::listMakeFunctions()["uhd"];
}

SoapySDR::Device *open_through_real_uhd(SoapySDR::Kwargs args) {
    if (!real_make) throw std::runtime_error("cannot load STAND_IN_SOAPY_UHD");
    args["driver"] = BEHIND_UHD;
    args["type"] = "soapy";
    return real_make(args);
}

} // namespace soapy
