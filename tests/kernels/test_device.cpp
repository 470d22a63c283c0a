#include "test_device.hpp"

#include <bitset>
#include <cstring>
#include <map>
#include <stdexcept>

#include "device/backends.hpp"
#include "device/grid.hpp"
#include "device/host/instruction_set.hpp"

namespace pipegpu::test {
namespace {

std::shared_ptr<Device> tested;
std::shared_ptr<Device> host;
bool isSmall = false;
std::bitset<allKernelCount> launched;

template <class Enum>
Enum named(const std::string& value, const std::vector<std::string>& names) {
  for (std::size_t index = 0; index < names.size(); ++index) {
    if (value == names[index]) return static_cast<Enum>(index);
  }
  throw std::invalid_argument("Unknown value '" + value + "'");
}

std::map<std::string, std::string> parse(const std::vector<std::string>& arguments) {
  std::map<std::string, std::string> options = {{"--backend", "host"}, {"--device", ""},
                                                {"--shape", "auto"},   {"--simd", "auto"},
                                                {"--threads", "3"},    {"--small", "no"}};
  for (const std::string& argument : arguments) {
    const std::size_t equals = argument.find('=');
    const auto option = options.find(argument.substr(0, equals));
    if (option == options.end()) throw std::invalid_argument("Unknown argument " + argument);
    option->second = equals == std::string::npos ? "yes" : argument.substr(equals + 1);
  }
  return options;
}

}  // namespace

std::string openTestDevice(const std::vector<std::string>& arguments) {
  auto options = parse(arguments);
  const auto backend = named<Backend>(options["--backend"], {"auto", "cuda", "opencl", "host"});
  const auto shape = named<Shape>(options["--shape"], {"auto", "cpu", "gpu"});
  const auto simd = named<Simd>(options["--simd"], {"auto", "avx512", "avx2", "baseline"});
  isSmall = options["--small"] == "yes";
  if (simd != Simd::automatic && simd < bestSimd()) return "this CPU lacks " + options["--simd"];

  host = tested = openHostDevice(simd, std::max(1, std::stoi(options["--threads"])));
  if (backend != Backend::cuda && backend != Backend::opencl) return "";
  const DeviceList list = backend == Backend::cuda ? listCudaDevices() : listOpenClDevices();
  const int index = pickDevice(list, options["--device"], 0);
  if (index < 0) return list.devices.empty() ? list.obstacle : "no usable device matches";
  tested = backend == Backend::cuda ? openCudaDevice(index) : openOpenClDevice(index, shape);
  return "";
}

void closeTestDevice() { host = tested = nullptr; }

Device& device() { return *tested; }
Device& hostDevice() { return *host; }
bool isSmallRun() { return isSmall; }

Values download(const Buffer& buffer, std::size_t count, Device& from) {
  Values values(count);
  from.read(buffer.vector(), values.data(), count);
  from.throwIfFailed();
  return values;
}

bool sameBits(const Values& a, const Values& b) {
  return a.size() == b.size() &&
         (a.empty() || std::memcmp(a.data(), b.data(), a.size() * sizeof(Real)) == 0);
}

double workFor(Groups groups) { return groups == Groups::one ? 0 : 1e12; }

Grid gridFor(int rows, Groups groups) { return planGrid(device().traits(), rows, workFor(groups)); }

void noteLaunch(Kernel kernel) { launched.set(static_cast<int>(kernel)); }

std::string kernelsNeverLaunched() {
  std::string names;
  for (int kernel = 0; kernel < allKernelCount; ++kernel) {
    if (hasKernel(device().traits().backend, static_cast<Kernel>(kernel)) && !launched[kernel])
      names += std::string(" ") + kernelNames[kernel];
  }
  return names;
}

}  // namespace pipegpu::test
