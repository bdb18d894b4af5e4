//! Dead code elimination, by mark and sweep: removes the instructions and block parameters that no effect and no
//! terminator needs, dead cycles included.

use crate::config::Config;
use crate::ir::{Effect, Flow, Function, Op, Value};

/// Under `strict`, an unused load stays, since it may trap.
pub fn remove(function: &mut Function, config: &Config) {
    let must_stay = |&inst: &Value| match function.effect(inst) {
        Effect::Pure => false,
        Effect::Reads => config.preserves.load_traps && matches!(function[inst].op, Op::Load(_)),
        Effect::Ordered | Effect::Writes => true,
    };
    let exits = function.blocks.values().flat_map(|block| &block.terminator.args).copied();
    // An instruction with several results always stays, so marking a value is enough.
    let needed = Flow::new(function).backward(function.insts().filter(must_stay).chain(exits).collect(), |_, _| true);
    function.retain_insts(|inst, _| needed[inst]);
    function.retain_params(|param| needed[param]);
}
