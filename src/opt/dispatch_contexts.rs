//! Gives the baseline compiler a context in an interpreter that has no annotations.
//!
//! The pc is taken to be a parameter of a loop's header, through which the selector of a switch is loaded. The header
//! gets a call of `update.context` with it. A wrong guess is no constant, and sends requests to the partial evaluator.

use super::is_context_cut;
use crate::intrinsics::Intrinsic;
use crate::ir::{Block, Function, Op, Origin, TerminatorKind, ValType, Value};
use rustc_hash::FxHashMap;

/// How many values the search for one pc looks at.
const MAX_SEARCH: usize = 16;

pub fn infer(function: &mut Function) {
    if function.insts().any(|inst| is_context_cut(function, inst)) {
        return;
    }
    let is_header = function.loop_headers();
    let headers = function.blocks.iter().filter(|&(block, _)| is_header[block]);
    let header_of: FxHashMap<Value, Block> =
        headers.flat_map(|(block, data)| data.params.iter().map(move |&param| (param, block))).collect();
    let switches = function.blocks.values().filter(|it| matches!(it.terminator.kind, TerminatorKind::Switch(_)));
    let found =
        switches.filter_map(|it| Some((it.terminator.edges.len(), pc(function, it.terminator.args[0], &header_of)?)));
    if let Some((_, pc)) = found.max() {
        let update = function.new_inst(Op::Intrinsic(Intrinsic::UpdateContext), &[pc], &[], Origin::default());
        function[header_of[&pc]].insts.insert(0, update);
    }
}

fn pc(function: &Function, selector: Value, header_of: &FxHashMap<Value, Block>) -> Option<Value> {
    let mut work = vec![(selector, false)];
    for _ in 0..MAX_SEARCH {
        let (value, is_in_address) = work.pop()?;
        match function[value].op {
            Op::Param if is_in_address && header_of.contains_key(&value) && function[value].ty == ValType::I32 => {
                return Some(value);
            }
            Op::Load(_) => work.push((function.args(value)[0], true)),
            Op::Int(..) | Op::Convert(_) => work.extend(function.args(value).iter().map(|&arg| (arg, is_in_address))),
            _ => {}
        }
    }
    None
}
