/* Control over inlining. What LLVM inlines into the interpreter, rufus copies for every instruction. */
#ifndef LUAR_INLINE_H
#define LUAR_INLINE_H

#define INLINE static inline __attribute__((always_inline))
#define OUTLINE __attribute__((noinline))

#endif
