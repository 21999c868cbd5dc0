// CMake puts this before each source of a program that links qestim. Under AVX, Eigen aligns and
// frees matrices in another way than in the library, with which the program exchanges them. So
// Eigen alone is kept from seeing AVX; the program's own code has all that its flags ask for.
#pragma once

#ifdef __AVX__
#include <immintrin.h>

#pragma push_macro("__AVX__")
#pragma push_macro("__AVX2__")
#pragma push_macro("__AVX512F__")
#pragma push_macro("__FMA__")
#pragma push_macro("__F16C__")
#undef __AVX__
#undef __AVX2__
#undef __AVX512F__
#undef __FMA__
#undef __F16C__
#include <Eigen/Core>
#pragma pop_macro("__AVX__")
#pragma pop_macro("__AVX2__")
#pragma pop_macro("__AVX512F__")
#pragma pop_macro("__FMA__")
#pragma pop_macro("__F16C__")
#endif
