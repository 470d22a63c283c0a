#include "pipegpu.h"
