// The kernel's own `gpu.h`, compiled for the host against the stub in `cuda_runtime.h`.
#pragma once

#include <cuda_runtime.h>

#include "crew.h"

// This turns its declaration of the shared memory into that of the stub's pointer to it.
#define shared (*shared_memory)
#include "gpu.h"
#undef shared
