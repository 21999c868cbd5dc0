#pragma once

#include <Eigen/Core>
#include <vector>

#include "core/numerics/random.hpp"

namespace qestim::detail {

class Archive;

/// The number of hidden layers, and their width.
struct NetworkShape {
  int layer_num;
  int layer_dim;
};

/// A perceptron with rectified hidden layers and a linear output, trained by Adam. Each column of
/// a batch is one sample.
class Network {
 public:
  using Batch = Eigen::MatrixXf;

  Network(Eigen::Index inputs, const NetworkShape& shape, Eigen::Index outputs, Random random);

  /// The result lasts until the next call.
  const Batch& forward(const Batch& input);
  /// From a function's gradient by the last output, its gradient by the last input.
  const Batch& backward(const Batch& by_output);
  /// One step down the gradient that `backward` last passed through.
  void learn(float rate);
  /// Moves the weights the fraction `share` of the way to those of `leader`.
  void follow(const Network& leader, float share);
  void keep(const Archive& archive);

 private:
  /// The last column of `weights` is the bias.
  struct Layer {
    Eigen::MatrixXf weights;
    Eigen::ArrayXXf mean;
    Eigen::ArrayXXf mean_square;
  };

  std::vector<Layer> layers_;
  float beta1_power_ = 1;
  float beta2_power_ = 1;
  /// Each layer's input, then the output; and the gradients by them and by the weights.
  std::vector<Batch> values_;
  std::vector<Batch> by_values_;
  std::vector<Eigen::MatrixXf> by_weights_;
};

}  // namespace qestim::detail
