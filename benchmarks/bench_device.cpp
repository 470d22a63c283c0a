// Measures what each back end present, or the one named, delivers: the cost model's constants.
#include "device/error.hpp"
#include "device/grid.hpp"
#include "device/selection.hpp"
#include "device/share_out.hpp"
#include "matrix/device_matrix.hpp"
#include "policy/cost_model.hpp"
#include "timing.hpp"

namespace pipegpu::bench {
namespace {

// Streams MAX_SUMS vectors through the fused product's inner products, and no matrix.
class Streams {
 public:
  Streams(Device& device, int rows)
      : device_(device), grid_(planGrid(device.traits(), rows, 1e300)) {
    const std::vector<Real> ones(rows, 1);  // written, so that no page is the shared zero page
    for (Buffer& vector : vectors_) {
      vector.reserve(device, rows);
      device.write(vector.vector(), ones.data(), ones.size());
    }
    bank_.reserve(device, grid_.groups * MAX_SUMS);
  }

  void launch(int count) {
    const auto v = [&](int index) { return vectors_[index].memory(); };
    device_.launch(Kernel::multiplyWithDots, grid_.groups, grid_, PendingProduct().layout, Memory{},
                   Memory{}, Memory{}, v(0), count, v(0), v(1), v(2), v(3), v(4), v(5), v(6), v(7),
                   bank_.memory());
  }
  void read() {
    Real sum = 0;
    device_.read(bank_.vector(), &sum, 1);
  }
  double secondsOf(int launches, int count) {
    return medianSeconds([&] {
      return bench::secondsOf([&] {
        for (int done = 0; done < launches; ++done) launch(count);
        read();
      });
    });
  }
  // The best over the number of streams, since hardware prefetchers differ.
  double bandwidth() {
    double best = 0;
    for (const int count : {2, 4, 8}) {
      best = std::max(best, double{sizeof(Real)} * count * grid_.rows * 3 / secondsOf(3, count));
    }
    if (!device_.traits().isHost()) return best;
    const double touching =
        medianSeconds([&] { return bench::secondsOf([&] { touchEveryLine(); }); });
    return std::max(best, double{sizeof(Real)} * MAX_SUMS * grid_.rows / touching);
  }

 private:
  // With next to no arithmetic, some hosts deliver more than any kernel gets.
  void touchEveryLine() {
    constexpr int lineRows = 64 / sizeof(Real);
    shareOut(device_, grid_.groups, [&](int group) {
      const int end = std::min(grid_.rows, (group + 1) * grid_.groupRows);
      Real sums[MAX_SUMS] = {};
      for (int row = group * grid_.groupRows; row < end; row += lineRows) {
        for (int s = 0; s < MAX_SUMS; ++s) sums[s] += *vectors_[s].vector(row).hostPointer();
      }
      std::copy_n(sums, MAX_SUMS, bank_.vector(Offset{group} * MAX_SUMS).hostPointer());
    });
  }

  Device& device_;
  Grid grid_;
  Buffer vectors_[MAX_SUMS];
  Buffer bank_;
};

// A gigabyte in all, or less on a simulator
int rowsBeyondCaches(Device& device) {
  constexpr int mostRows = 1 << 24;
  constexpr double longSeconds = 0.05;
  int rows = mostRows >> 10;
  for (; rows < mostRows; rows *= 4) {
    Streams streams(device, rows);
    const auto pass = [&] { streams.launch(MAX_SUMS), streams.read(); };
    if (std::min(secondsOf(pass), secondsOf(pass)) > longSeconds) break;
  }
  return rows;
}

void measure(Device& device) {
  const char* name = backendName(device.traits().backend);
  std::printf("%s: %s\n", name, device.traits().name.c_str());
  constexpr int launches = 100;
  Streams tiny(device, TILE_ROWS * device.traits().maxGroups);
  const double one = tiny.secondsOf(1, 1);
  const double launch = (tiny.secondsOf(launches + 1, 1) - one) / launches;
  report("", name, "launch_seconds", launch);
  report("", name, "read_seconds", std::max(0.0, one - launch));
  report("", name, "bandwidth", Streams(device, rowsBeyondCaches(device)).bandwidth());
  device.throwIfFailed();
}

}  // namespace
}  // namespace pipegpu::bench

int main(int argc, char** argv) {
  using namespace pipegpu;
  for (const auto& [solver, cost] :
       {std::pair{"cg", cgCost}, {"bcgs", bicgstabCost}, {"gmres", gmresCost}}) {
    bench::report(solver, "model", "launches", cost.launches);
    bench::report(solver, "model", "global_sums", cost.globalSums);
    bench::report(solver, "model", "products", cost.products);
    bench::report(solver, "model", "vector_bytes_per_row", cost.vectorSweeps * sizeof(Real));
    bench::report(solver, "model", "wave_bytes_per_row", cost.waveSweeps * sizeof(Real));
  }
  DeviceRegistry registry({});
  if (argc == 1) {
    std::printf("%s\n", registry.describe().c_str());
    bench::report("gpu", "model", "launch_seconds", gpuLaunchSeconds);
    bench::report("gpu", "model", "read_seconds", gpuTransferSeconds);
    if (const auto gpu = registry.findGpu())
      bench::report("gpu", "model", "bandwidth", gpu->profile.bandwidth);
  }
  for (const Backend backend : {Backend::host, Backend::opencl, Backend::cuda}) {
    if (argc > 1 && std::string(argv[1]) != backendName(backend)) continue;
    try {
      DeviceRequest request;
      request.backend = backend;
      bench::measure(*registry.open(request, true));
    } catch (const std::exception& error) {
      std::fprintf(stderr, "%s\n", error.what());
    }
  }
}
