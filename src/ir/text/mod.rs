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
//! There is one line for each block's head, instruction and terminator. Where neither the operator nor the module says
//! what type something has, it is an i32 or has a type of its own: `v6: i64 = select 1_i64, v5, v3`. Origins are not
//! printed. The parser takes `@offset` or `@offset/context` at the end of a line, and comments after `;`.

#[cfg(test)]
mod parse;
mod print;

#[cfg(test)]
pub use parse::parse;
pub use print::mnemonic;
