// Opens a stand-in B200 through Debian's own SoapyUHD and libuhd:
//
//   program -> SoapyUHD -> libuhd -> the bridge of uhd-soapysdr -> the driver BEHIND_UHD
//
// SoapyUHD and the bridge refuse to search through each other, lest they recurse. So the search
// stays ours, and we hand the radio to SoapyUHD's factory under another driver's name.
#pragma once

#include <SoapySDR/Device.hpp>

namespace soapy {

constexpr char BEHIND_UHD[] = "behind_uhd";

// Loads $STAND_IN_SOAPY_UHD, if it is set. Must come before our own `uhd` is registered.
void load_real_uhd();
SoapySDR::Device *open_through_real_uhd(SoapySDR::Kwargs args);

} // namespace soapy
