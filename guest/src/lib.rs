//! What an interpreter written in Rust tells rufus: the intrinsics, requests and warnings of `rufus.h`. The contract
//! is `docs/abi.md` in rufus's manual.
//!
//! On `wasm32` each intrinsic is an import that rufus removes. On any other target it is its polyfill and a request
//! does nothing, so one source builds everywhere.
//!
//! ```
//! use rufus_guest::{Arg, Specialized, pop_context, push_context, update_context};
//!
//! unsafe extern "C" fn interpret(code: *const u8, len: usize, mut x: u32) -> u32 {
//!     let code = unsafe { core::slice::from_raw_parts(code, len) };
//!     let mut pc = 0;
//!     push_context(0);
//!     while let Some(&op) = code.get(pc) {
//!         x = if op == b'+' { x + 1 } else { x * 2 };
//!         pc += 1;
//!         update_context(pc as u32);
//!     }
//!     pop_context();
//!     x
//! }
//!
//! static CODE: &[u8] = b"+**";
//! static RUN: Specialized<unsafe extern "C" fn(*const u8, usize, u32) -> u32> = Specialized::new(interpret);
//!
//! // In the init function:
//! unsafe { RUN.request("main", (Arg::memory(CODE), Arg::constant(CODE.len()), Arg::runtime())) };
//! // After the snapshot:
//! assert_eq!(unsafe { RUN.get()(CODE.as_ptr(), CODE.len(), 2) }, 12);
//! ```

#![no_std]
#![warn(missing_docs)]

mod argument;
mod intrinsics;
mod keys;
mod registers;
mod request;
mod warning;

#[doc(hidden)]
pub use argument::Raw;
pub use argument::{Arg, Function, Scalar};
pub use intrinsics::*;
pub use keys::{profile_save_key, profile_saved_keys, profile_saved_keys_size};
pub use registers::Registers;
pub use request::{Specialized, processed};
pub use warning::Warning;
