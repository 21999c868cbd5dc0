#include "core/optimizers/network.hpp"

#include <cmath>

#include "core/numerics/archive.hpp"

namespace qestim::detail {

Network::Network(Eigen::Index inputs, const NetworkShape& shape, Eigen::Index outputs,
                 Random random)
    : layers_(shape.layer_num + 1),
      values_(layers_.size() + 1),
      by_values_(layers_.size() + 1),
      by_weights_(layers_.size()) {
  for (Layer& layer : layers_) {
    const bool last = &layer == &layers_.back();
    const Eigen::Index width = last ? outputs : shape.layer_dim;
    // He's range keeps the signal's size through the layers; the output starts near zero.
    const double range = (last ? 0.01 : 1) * std::sqrt(6.0 / static_cast<double>(inputs + 1));
    layer.weights.resize(width, inputs + 1);
    for (float& weight : layer.weights.reshaped()) {
      weight = static_cast<float>(range * (2 * random.uniform() - 1));
    }
    layer.mean = layer.mean_square = Eigen::ArrayXXf::Zero(width, inputs + 1);
    inputs = width;
  }
}

const Network::Batch& Network::forward(const Batch& input) {
  values_[0] = input;
  for (std::size_t k = 0; k < layers_.size(); ++k) {
    const Eigen::MatrixXf& weights = layers_[k].weights;
    const Eigen::Index inputs = weights.cols() - 1;
    Batch& output = values_[k + 1];
    output.noalias() = weights.leftCols(inputs) * values_[k];
    output.colwise() += weights.col(inputs);
    if (k + 1 < layers_.size()) output = output.cwiseMax(0.0F);
  }
  return values_.back();
}

const Network::Batch& Network::backward(const Batch& by_output) {
  by_values_.back() = by_output;
  for (std::size_t k = layers_.size(); k-- > 0;) {
    by_values_[k].noalias() =
        layers_[k].weights.leftCols(values_[k].rows()).transpose() * by_values_[k + 1];
    // The rectifier's derivative, 0 or 1, without a branch.
    if (k > 0) by_values_[k].array() *= (values_[k].array() * 1e30F).min(1.0F);
  }
  return by_values_[0];
}

void Network::learn(float rate) {
  constexpr float beta1 = 0.9F;
  constexpr float beta2 = 0.999F;
  // Keeps the moments of unused weights from decaying into subnormal numbers, which are slow.
  constexpr float floor = 1e-25F;
  beta1_power_ *= beta1;
  beta2_power_ *= beta2;
  const float step = rate * std::sqrt(1 - beta2_power_) / (1 - beta1_power_);
  for (std::size_t k = 0; k < layers_.size(); ++k) {
    Layer& layer = layers_[k];
    Eigen::MatrixXf& gradient = by_weights_[k];
    const Eigen::Index inputs = values_[k].rows();
    gradient.resizeLike(layer.weights);
    gradient.leftCols(inputs).noalias() = by_values_[k + 1] * values_[k].transpose();
    gradient.col(inputs) = by_values_[k + 1].rowwise().sum();
    layer.mean = beta1 * layer.mean + (1 - beta1) * gradient.array() + floor;
    layer.mean_square = beta2 * layer.mean_square + (1 - beta2) * gradient.array().square() + floor;
    layer.weights.array() -= step * layer.mean / (layer.mean_square.sqrt() + 1e-8F);
  }
}

void Network::follow(const Network& leader, float share) {
  for (std::size_t k = 0; k < layers_.size(); ++k) {
    layers_[k].weights += share * (leader.layers_[k].weights - layers_[k].weights);
  }
}

void Network::keep(const Archive& archive) {
  archive.keep("beta1_power", beta1_power_);
  archive.keep("beta2_power", beta2_power_);
  for (std::int64_t k = 0; k < std::ssize(layers_); ++k) {
    const Archive fields = archive.within("layer", k);
    Layer& layer = layers_[k];
    const auto size = static_cast<std::size_t>(layer.weights.size());
    fields.keep("weights", {layer.weights.data(), size});
    fields.keep("mean", {layer.mean.data(), size});
    fields.keep("mean_square", {layer.mean_square.data(), size});
  }
}

}  // namespace qestim::detail
