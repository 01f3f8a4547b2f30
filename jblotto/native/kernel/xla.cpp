// The native kernel's entry from XLA. This file is compiled for a CPU, or by nvcc for a GPU,
// once with JBLOTTO_REAL as double and once as float.
//
// JAX code defines every operation, and the tests check the kernel against that. The manual's page
// on the mathematics has the symbols, and `native/__init__.py` explains the teams.
#include "checks.h"
#include "xla/ffi/api/ffi.h"

#ifdef __CUDACC__
#include "gpu.h"
#else
#include "batch_entry.h"
#include "solo.h"
#endif

namespace {

using namespace jblotto;
namespace ffi = xla::ffi;

Given given(const ffi::AnyBuffer& buffer) {
  const ffi::DataType type = buffer.element_type();
  const Kind kind = type == ffi::F64   ? Kind::float64
                    : type == ffi::F32 ? Kind::float32
                    : type == ffi::S32 ? Kind::int32
                                       : Kind::other;
  return {buffer.untyped_data(), int64_t(buffer.element_count()), kind};
}

ffi::Error handle(
#ifdef __CUDACC__
    cudaStream_t stream,
#endif
    ffi::RemainingArgs args, ffi::RemainingRets rets, std::string_view operation,
    ffi::Span<const int32_t> sizes, double tolerance) {
  Request request{operation, sizes.begin(), sizes.size(), tolerance, {},
                  {},        args.size(),   rets.size()};
  if (args.size() > std::size(request.arguments) || rets.size() > std::size(request.results)) {
    return ffi::Error::InvalidArgument(misfit("number of buffers"));
  }
  for (size_t i = 0; i < args.size(); i++)
    request.arguments[i] = given(*args.get<ffi::AnyBuffer>(i));
  for (size_t i = 0; i < rets.size(); i++)
    request.results[i] = given(**rets.get<ffi::AnyBuffer>(i));
#ifdef __CUDACC__
  const std::string fault = run<JBLOTTO_REAL>(OnGpu{stream}, request);
#else
  const std::string fault = run<JBLOTTO_REAL>(OnCpu{}, request);
#endif
  return fault.empty() ? ffi::Error::Success() : ffi::Error::InvalidArgument(fault);
}

auto binding() {
  return ffi::Ffi::Bind()
#ifdef __CUDACC__
      .Ctx<ffi::PlatformStream<cudaStream_t>>()
#endif
      .RemainingArgs()
      .RemainingRets()
      .Attr<std::string_view>("operation")
      .Attr<ffi::Span<const int32_t>>("sizes")
      .Attr<double>("tolerance");
}

}  // namespace

XLA_FFI_DEFINE_HANDLER_SYMBOL(jblotto_kernel, handle, binding(),
                              {ffi::Traits::kCmdBufferCompatible});
