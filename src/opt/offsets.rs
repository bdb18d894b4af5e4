//! Code hoisting for size: a sum of a value and a constant that many blocks compute is computed once, beside that
//! value. That only saves bytes: engines rematerialize such a sum near its uses.

use crate::ir::{Aliases, Function, IntOp, Op, Value};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// Keeping a sum costs as much as computing it twice more.
const MIN_COPIES: u32 = 3;
/// Each is live through much of the function, which every later analysis pays for.
const MAX_SUMS: usize = 24;

pub fn share(function: &mut Function) {
    let sum = |function: &Function, inst: Value| match (function[inst].op, function.args(inst)) {
        (Op::Int(IntOp::Add, _), &[base, offset]) if function.is_constant(offset) && !function.is_constant(base) => {
            Some((base, offset))
        }
        _ => None,
    };
    // For each sum: its first copy, and how many there are.
    let mut sums = FxHashMap::<(Value, Value), (Value, u32)>::default();
    let mut shared: Vec<(Value, Value)> = Vec::new();
    for inst in function.insts() {
        if let Some(key) = sum(function, inst).filter(|&(base, _)| sum(function, base).is_none()) {
            let (first, copies) = sums.entry(key).or_insert((inst, 0));
            *copies += 1;
            shared.extend((*copies == MIN_COPIES).then_some((key.0, *first)));
        }
    }
    if shared.is_empty() {
        return;
    }
    let copies = |&(base, first): &(Value, Value)| sums[&(base, function.args(first)[1])].1;
    shared.sort_by_cached_key(|sum| std::cmp::Reverse(copies(sum)));
    shared.truncate(MAX_SUMS);
    shared.sort_unstable();
    let mut is_base = function.value_table(false);
    shared.iter().for_each(|&(base, _)| is_base[base] = true);
    let sums_of = |base: Value| {
        let start = if is_base[base] { shared.partition_point(|&(other, _)| other < base) } else { shared.len() };
        shared[start..].iter().take_while(move |&&(other, _)| other == base).map(|&(_, sum)| sum)
    };

    let mut aliases = Aliases::new(function);
    let mut is_shared = function.value_table(false);
    for inst in function.insts() {
        if let Some((base, offset)) = sum(function, inst)
            && let Some(first) = sums_of(base).find(|&first| function.args(first)[1] == offset)
        {
            is_shared[inst] = true;
            if inst != first {
                aliases.set(inst, first);
            }
        }
    }
    // A call that has handlers must stay last, so the sums of its results start the next block.
    let mut carried = function.block_table(SmallVec::new());
    for block in function.blocks.keys() {
        let mut insts = std::mem::take(&mut carried[block]);
        insts.extend(function[block].params.iter().flat_map(|&param| sums_of(param)));
        for &inst in function[block].insts.iter().filter(|&&inst| !is_shared[inst]) {
            insts.push(inst);
            let is_covered = matches!(function[block].terminator.kind, crate::ir::TerminatorKind::Try(_))
                && function[block].insts.last() == Some(&inst);
            let place = if is_covered { &mut carried[function[block].terminator.edges[0].to] } else { &mut insts };
            place.extend(function.results_of(inst).flat_map(sums_of));
        }
        function[block].insts = insts;
    }
    aliases.apply(function);
}
