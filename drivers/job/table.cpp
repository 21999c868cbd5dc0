#include "drivers/job/table.hpp"
