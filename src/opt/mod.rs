//! Passes over the IR. Each takes a sorted function and leaves it so.

mod blocks;
mod calls;
mod dead_code;
mod dead_stores;
mod floats;
mod inlining;
mod loop_entries;
mod offsets;
mod outline;
mod params;
mod rare;
mod shadow_stack;
mod sinking;
mod switches;
mod threading;

pub use calls::{SpeculatedTarget, guard_calls};
pub use dead_code::remove as remove_dead_code;
pub use inlining::inline_calls;
pub use loop_entries::route_side_entries;
pub use outline::{Outlined, outline};
pub use rare::{apply_cold_marks, mark_calls_rare, mark_rare_edges};

use crate::config::{Mechanism, Meter};
use crate::diagnostics::Attempt;
use crate::driver::options::Options;
use crate::ir::Function;
use crate::wasm::Module;

/// Runs the verifier, if the options ask for that. `pass` is what ran last.
pub fn checked(function: &Function, pass: &str, options: &Options) -> Attempt<()> {
    if options.verify { function.verify(pass) } else { Ok(()) }
}

/// Removes what lifting or specializing leaves behind. The function need not be sorted yet.
pub fn clean_up(function: &mut Function, strict: bool, options: &Options) -> Attempt<()> {
    function.renumber_rpo();
    checked(function, "construction", options)?;
    params::remove_trivial(function);
    checked(function, "removing trivial parameters", options)?;
    dead_code::remove(function, strict);
    checked(function, "removing dead code", options)?;
    if blocks::simplify(function) {
        dead_code::remove(function, strict);
    }
    checked(function, "simplifying blocks", options)
}

/// The passes that come after specialization.
pub fn optimize(
    function: &mut Function,
    module: &Module,
    strict: bool,
    options: &Options,
    meter: &mut Meter,
) -> Attempt<()> {
    let mut changed = threading::thread_jumps(function);
    checked(function, "jump threading", options)?;
    if !strict {
        changed |= shadow_stack::drop_frame(function, module, meter)?;
        checked(function, "dropping the shadow-stack frame", options)?;
    }
    if !strict && options.uses(Mechanism::Forwarding) && module.memory(0).is_some_and(|memory| !memory.shared) {
        changed |= dead_stores::remove(function);
        checked(function, "removing dead stores", options)?;
    }
    changed |= floats::retype_params(function);
    checked(function, "retyping parameters", options)?;
    if changed { clean_up(function, strict, options) } else { Ok(()) }
}

/// The last passes before emission.
pub fn shrink(function: &mut Function, options: &Options) -> Attempt<()> {
    switches::lower_small(function);
    checked(function, "lowering small switches", options)?;
    offsets::share(function);
    checked(function, "sharing offsets", options)?;
    if options.uses(Mechanism::Sharing) {
        sinking::sink_common_tails(function);
    }
    checked(function, "sinking common tails", options)
}
