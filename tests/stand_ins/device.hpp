// An imitated radio, as SoapySDR shows it to a program.
#pragma once

#include <SoapySDR/Device.hpp>

#include "models.hpp"

namespace soapy {

std::string value(const SoapySDR::Kwargs &args, const std::string &key, const std::string &otherwise);

SoapySDR::Device *open_device(const Model &model, int place, const SoapySDR::Kwargs &args);
// Whether this process has the radio open.
bool is_open_here(int place);

} // namespace soapy
