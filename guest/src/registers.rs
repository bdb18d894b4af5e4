//! Registers that live in Wasm locals.

#[cfg(target_arch = "wasm32")]
crate::intrinsics::intrinsics! {
    "read.reg" => [] read_reg(index: u64) -> u64 {}
    "write.reg" => [] write_reg(index: u64, value: u64) {}
}

/// The 256 registers of one activation. An index must be constant in specialized code.
///
/// On Wasm they belong to the Wasm function that uses them, not to this value. So make one at the start of the
/// interpreter, mark that `#[inline(never)]`, and hand it only to functions that are `#[inline(always)]`.
pub struct Registers {
    #[cfg(not(target_arch = "wasm32"))]
    values: [u64; 256],
    _private: (),
}

impl Registers {
    /// The registers, which start at zero.
    #[inline(always)]
    pub const fn new() -> Self {
        Self {
            #[cfg(not(target_arch = "wasm32"))]
            values: [0; 256],
            _private: (),
        }
    }

    /// Reads one.
    #[inline(always)]
    pub fn get(&self, index: u8) -> u64 {
        #[cfg(target_arch = "wasm32")]
        return read_reg(index as u64);
        #[cfg(not(target_arch = "wasm32"))]
        return self.values[index as usize];
    }

    /// Writes one.
    #[inline(always)]
    pub fn set(&mut self, index: u8, value: u64) {
        #[cfg(target_arch = "wasm32")]
        write_reg(index as u64, value);
        #[cfg(not(target_arch = "wasm32"))]
        (self.values[index as usize] = value);
    }
}

impl Default for Registers {
    fn default() -> Self {
        Self::new()
    }
}
