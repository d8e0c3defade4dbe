// Stan's mean-field ADVI for both models. One program, since compiling Stan's headers is slow.
//
//   advi MODEL DATA.json DRAWS.bin SEED MAX_STEPS TOLERANCE DRAWS
//
// Stan's log and its "step,seconds,ELBO" lines go to standard output. DRAWS.bin gets the rows of
// CmdStan's output file as float32: the mean of the approximation, then the draws.
#include <stan/model/model_header.hpp>

#include <stan/callbacks/interrupt.hpp>
#include <stan/callbacks/stream_logger.hpp>
#include <stan/callbacks/stream_writer.hpp>
#include <stan/io/empty_var_context.hpp>
#include <stan/io/json/json_data.hpp>
#include <stan/services/experimental/advi/meanfield.hpp>

#include <memory>

// stanc gives every model the same global names. These macros drop two and rename the third.
#define USING_R
#include "dynamic_factor.hpp"
#define stan_model second_stan_model
#include "static_factor.hpp"

namespace {

struct binary_writer : stan::callbacks::writer {
  std::ofstream file;

  explicit binary_writer(const char* path) : file(path, std::ios::binary) {
    file.exceptions(std::ios::failbit | std::ios::badbit);
  }

  void operator()(const std::vector<double>& values) override {
    std::vector<float> row(values.begin(), values.end());
    file.write(reinterpret_cast<const char*>(row.data()), row.size() * sizeof(float)).flush();
  }
};

std::unique_ptr<stan::model::model_base> load(const std::string& name, const char* path) {
  std::ifstream file(path);
  stan::json::json_data data(file);
  if (name == "dynamic_factor")
    return std::make_unique<dynamic_factor_model_namespace::dynamic_factor_model>(data);
  if (name == "static_factor")
    return std::make_unique<static_factor_model_namespace::static_factor_model>(data);
  throw std::invalid_argument("There is no model " + name);
}

// CmdStan's defaults
constexpr int chain = 1, gradient_draws = 1, elbo_draws = 100, adapt_steps = 50, elbo_every = 100;
constexpr double init_radius = 2, eta = 1;
constexpr bool adapt = true;

}  // namespace

int main(int argc, char** argv) try {
  if (argc != 8)
    throw std::invalid_argument("Usage: advi MODEL DATA DRAWS.bin SEED MAX_STEPS TOLERANCE DRAWS");
  auto model = load(argv[1], argv[2]);
  binary_writer draws(argv[3]);
  std::cout.precision(12);
  stan::callbacks::stream_logger log(std::cout, std::cout, std::cout, std::cout, std::cout);
  stan::callbacks::stream_writer trace(std::cout);
  stan::callbacks::interrupt never;
  stan::callbacks::writer unused;
  return stan::services::experimental::advi::meanfield(
      *model, stan::io::empty_var_context(), std::stoul(argv[4]), chain, init_radius,
      gradient_draws, elbo_draws, std::stoi(argv[5]), std::stod(argv[6]), eta, adapt, adapt_steps,
      elbo_every, std::stoi(argv[7]), never, log, unused, draws, trace);
} catch (const std::exception& error) {
  std::cerr << error.what() << std::endl;
  return 1;
}
