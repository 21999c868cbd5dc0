#include "parallel/world.hpp"
