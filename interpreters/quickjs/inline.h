/* Control over inlining. What LLVM inlines into an interpreter, rufus copies for every instruction. */
#ifndef QUICKJS_INLINE_H
#define QUICKJS_INLINE_H

#define INLINE static inline __attribute__((always_inline))
#define OUTLINE static __attribute__((noinline))

#endif
