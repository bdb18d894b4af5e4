//! What each intrinsic does in generic code. The linker writes that as Wasm, a continuation as IR, and mod/ref analysis
//! takes a callee's effects from it.

use super::Intrinsic;

#[derive(Clone, Copy, PartialEq)]
pub enum Polyfill {
    /// Gives its first argument, if it has a result.
    Identity,
    /// Gives the i32 0.
    Zero,
    /// Loads an i64 from its first argument.
    Load,
    /// Stores its last argument, an i64, at its first.
    Store,
    /// Unless its second argument is 0, adds this to the i32 at its first. A result says whether that left 0.
    Count(i32),
    ReadRegister,
    WriteRegister,
    /// The globals that rufus adds, by number.
    ReadGlobal(u32),
    WriteGlobal(u32),
    Trap,
}

impl Intrinsic {
    pub fn polyfill(self) -> Polyfill {
        use Intrinsic::*;
        match self {
            InSpecialized | IsConstant | ProfileRecording | ProfileUsual | ProfileTrusted => Polyfill::Zero,
            ProfileSavedKeys | TierThreshold | TierOutdated => Polyfill::Zero,
            PopStack | ReadStack | ReadLocal => Polyfill::Load,
            PushStack | WriteStack | WriteLocal => Polyfill::Store,
            Retain => Polyfill::Count(1),
            Release => Polyfill::Count(-1),
            ReadReg => Polyfill::ReadRegister,
            WriteReg => Polyfill::WriteRegister,
            ReadGlobal0 => Polyfill::ReadGlobal(0),
            ReadGlobal1 => Polyfill::ReadGlobal(1),
            WriteGlobal0 => Polyfill::WriteGlobal(0),
            WriteGlobal1 => Polyfill::WriteGlobal(1),
            ReadSpecializationGlobal => Polyfill::Trap,
            _ => Polyfill::Identity,
        }
    }
}
