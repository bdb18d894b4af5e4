//! The IR as text, for `--emit ir`, the report and file tests.
//!
//! ```text
//! b0(v0: i32, v1: i64) -> i64:           the entry block has the function's signature
//!   frame frame0 16 v0                   declares the function's own frame: 16 bytes at v0
//!   v2 = i32.load8_u frame0 +8 v0        an alias class, an offset, then the operands
//!   v3 = i32.eq v2, 3                    constants stand in place
//!   guard f7 v3, v0, v1                  unless v3, return f7(v0, v1)
//!   v4 = call f2 reads=any writes=none   with no effects given, a call may do anything
//!   branch v4, b1(v1), rare b1(0)
//! b1(v5: i64):
//!   return v5
//! ```
//!
//! | More text | Meaning |
//! |---|---|
//! | `switch [0, 0, 1] v0, b1, b2` | Each entry is the number of an edge, and the last is the default. |
//! | `try [tag0, all+ref] b1, rare b2, rare b3` | Covers the block's last call. Each handler starts with `payload`. |
//! | `call_indirect table0 type1 v0, v9` | The last operand is the index. `return_call` is followed by `noreturn`. |
//! | `call specialized5`, `template0`, `f3.b9`, `tick` | Functions that rufus adds; the third is a continuation. |
//! | `f3.b9.globals2.direct16.searched1` | One that has [`VirtualParams`](super::VirtualParams). |
//! | `reads=outside0+globals` | A set is `none`, or a class (`any`, `frame0`, `outside0`, `kind2.8`), `globals`, or both. |
//! | `writes=kind2+kind5+stack` | In place of a class: all fields of these kinds, and the memory below the stack pointer. |
//! | `side_exit f7 v0`, `guard tail f7 v3, v0` | With `tail`, the exit is a tail call. |
//! | `sync_frame`, `is_likely`, `fallback`, `probe site4 v1`, `assume_bytes 0 2` | See [`Op`](super::Op). |
//! | `live_slots frame0 32 shared=0`, `discard kind1 v0, 8` | The same. |
//! | `allocate f4 16, v0`, `deallocate f5 v1, v1`, `retain kind2.0 v0, 1`, `release v0, v3` | The same. |
//! | `tag 8 32 32 0xfffffff7 0x7` | Before the first block: the arguments of the `tag` intrinsic. |
//! | `rufus.cold`, `MemorySize [3f00 reads]` | An intrinsic; and an opaque operator, with its bytes and effect. |
//!
//! There is one line for each block's head, instruction and terminator. Where neither the operator nor the module says
//! what type something has, it is an i32 or has a type of its own: `v6: i64 = select 1_i64, v5, v3`. Origins are not
//! printed. The parser takes `@offset` or `@offset/context` at the end of a line, and comments after `;`.

#[cfg(test)]
mod parse;
mod print;

#[cfg(test)]
pub use parse::parse;
pub use print::mnemonic;
