//! Loop versioning against a wrong profile: a tight loop gets a *fallback* copy that ignores the profile.
//!
//! With side exits alone, an input of other types leaves the likely code on every turn, and pays for the stores of the
//! exit, for general code that keeps nothing in locals, and for the way back in. Here the general code counts such turns.
//! After a few in a row the fallback runs for a while, and then the likely loop gets another try.
//!
//! ```text
//! dispatch(misses):   branch misses >= MAX_MISSES, fallback(TURNS), header(misses)
//! header(misses):     ..; branch is_likely, header(0), rare dispatch(misses + 1)
//! fallback(turns):    ..; branch turns - 1, fallback(turns - 1), rare dispatch(MAX_MISSES - 1)
//! ```
//!
//! Once the first turn is peeled, `misses` is a constant in the likely loop. The fallback becomes what the loop
//! would be with no profile: it has block versions, and no side exits. Its ways out are rare, so that the code after the
//! loop loses nothing to it.

use super::frames::Slots;
use super::loop_copies::LoopCopies;
use super::loop_plan::LoopPlan;
use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::ir::{
    Block, Edge, Function, IntOp, Likelihood, Op, Origin, Terminator, TerminatorKind, ValType, Value, Values, Width,
};
use std::collections::BTreeMap;

/// So many turns in a row must take a side exit. One alone is no sign: a sum may start as an integer.
const MAX_MISSES: u64 = 2;
/// The turns in the fallback between two tries of the likely loop.
const TURNS: u64 = 64;
/// The most instructions in a loop, those of its slow paths included.
const MAX_INSTS: usize = 1500;

pub fn add_fallbacks(function: &mut Function, meter: &mut Meter) -> Attempt<bool> {
    if !function.has_loops() {
        return Ok(false);
    }
    let unprofiled = without_profile(function);
    let loops = speculative_loops(function, &unprofiled);
    if loops.is_empty() {
        return Ok(false);
    }
    let mut copies = LoopCopies::default();
    let fallbacks: Vec<_> = loops
        .iter()
        .map(|body| copies.copy(function, body, |block| unprofiled_exit(&unprofiled, block, body)))
        .collect();
    let links: BTreeMap<Block, Links> = (loops.iter().zip(&fallbacks))
        .map(|(body, fallback)| (body[0], Links::new(function, body[0], fallback[0])))
        .collect();

    // The blocks that `Links` has added need no change.
    let mut latches = function.block_table(None);
    for (body, fallback) in loops.iter().zip(&fallbacks) {
        let Links { likely_latch, fallback_latch, .. } = links[&body[0]];
        body.iter().for_each(|&block| latches[block] = Some((body[0], likely_latch)));
        fallback.iter().for_each(|&block| latches[block] = Some((fallback[0], fallback_latch)));
    }
    let zero = function.constant(ValType::I32, 0);
    for block in unprofiled.blocks.keys().chain(fallbacks.into_iter().flatten()) {
        for edge in &mut function[block].terminator.edges {
            if let Some((_, latch)) = latches[block].filter(|&(header, _)| header == edge.to) {
                edge.to = latch;
            } else if let Some(links) = links.get(&edge.to) {
                edge.to = links.dispatch;
                edge.args.push(zero);
            }
        }
    }
    copies.repair_ssa(function, meter)?;
    function.renumber_rpo();
    Ok(true)
}

fn branches_on_is_likely(function: &Function, block: Block) -> bool {
    let Terminator { kind, args, .. } = &function[block].terminator;
    *kind == TerminatorKind::Branch && function[args[0]].op == Op::IsLikely
}

/// The same blocks, with the likelihoods that they would have with no profile.
fn without_profile(function: &Function) -> Function {
    let mut unprofiled = function.clone();
    for (block, data) in unprofiled.blocks.iter_mut() {
        for (number, edge) in data.terminator.edges.iter_mut().enumerate() {
            let is_rare = match branches_on_is_likely(function, block) {
                true => number == 0,
                false => edge.likelihood == Likelihood::Rare,
            };
            edge.likelihood = Likelihood::rare_if(is_rare);
        }
    }
    unprofiled
}

/// The blocks of each loop that relies on the profile, and is tight both with it and without. They are in order.
fn speculative_loops(function: &Function, unprofiled: &Function) -> Vec<Vec<Block>> {
    let slots = Slots::new(function);
    let [plan, unprofiled_plan] =
        [function, unprofiled].map(|it| LoopPlan::new(it, |inst| slots.are_lost_at(it, inst)));
    let mut bodies = BTreeMap::<Block, Vec<Block>>::new();
    for block in function.blocks.keys() {
        if let Some(header) = plan.around(block).filter(|&it| plan.is_tight(it) && unprofiled_plan.is_tight(it)) {
            bodies.entry(header).or_default().push(block);
        }
    }
    let speculates = |&block: &Block| {
        let stays =
            |edge: &Edge| edge.likelihood == Likelihood::RareInProfile && plan.around(edge.to) == plan.around(block);
        !plan.is_cold(block)
            && (function[block].terminator.edges.iter().any(stays) || branches_on_is_likely(function, block))
    };
    // A handler's block has one way in.
    let can_be_copied = |body: &[Block]| {
        body.iter().map(|&block| function[block].insts.len()).sum::<usize>() <= MAX_INSTS
            && !body.iter().any(|&block| matches!(function[block].terminator.kind, TerminatorKind::Try(_)))
    };
    bodies.into_values().filter(|body| body.iter().any(speculates) && can_be_copied(body)).collect()
}

/// How the fallback's copy of a block ends.
fn unprofiled_exit(unprofiled: &Function, block: Block, body: &[Block]) -> Terminator {
    let mut exit = unprofiled[block].terminator.clone();
    if branches_on_is_likely(unprofiled, block) {
        let Edge { to, args, .. } = exit.edges.remove(1);
        return Terminator::jump(to, args).from(exit.origin);
    }
    for edge in exit.edges.iter_mut().filter(|edge| body.binary_search(&edge.to).is_err()) {
        edge.likelihood = Likelihood::Rare;
    }
    exit
}

/// The blocks that lead into a loop and its fallback, and from each to the other.
#[derive(Clone, Copy)]
struct Links {
    dispatch: Block,
    /// For the back edges.
    likely_latch: Block,
    fallback_latch: Block,
}

impl Links {
    fn new(function: &mut Function, header: Block, fallback: Block) -> Self {
        let types: Vec<ValType> = function.types_of(&function[header].params).collect();
        let [dispatch, likely_latch, fallback_latch] = [(); 3].map(|()| function.add_block_with(&types));
        let carried = [dispatch, likely_latch, fallback_latch].map(|block| function[block].params.clone());
        let [misses_so_far, misses, turns] = [dispatch, header, fallback].map(|block| {
            let counter = function.new_param(ValType::I32);
            function[block].params.push(counter);
            counter
        });
        let [zero, one, all_turns, max_misses, last_try] =
            [0, 1, TURNS, MAX_MISSES, MAX_MISSES - 1].map(|bits| function.constant(ValType::I32, bits));
        let mut append = |block, op, args: &[Value]| function.append(block, op, args, &[ValType::I32], Origin::EDGE);
        let gives_up = append(dispatch, Op::Int(IntOp::GeU, Width::W32), &[misses_so_far, max_misses]);
        let is_likely = append(likely_latch, Op::IsLikely, &[]);
        let one_more = append(likely_latch, Op::Int(IntOp::Add, Width::W32), &[misses, one]);
        let turns_left = append(fallback_latch, Op::Int(IntOp::Sub, Width::W32), &[turns, one]);

        function.append(fallback, Op::Fallback, &[], &[], Origin::EDGE);

        let edge = |to, carried: &Values, counter| Edge {
            args: carried.iter().copied().chain([counter]).collect(),
            ..Edge::to(to)
        };
        let [at_dispatch, at_likely, at_fallback] = &carried;
        for (block, condition, edges) in [
            (dispatch, gives_up, [edge(fallback, at_dispatch, all_turns), edge(header, at_dispatch, misses_so_far)]),
            (likely_latch, is_likely, [edge(header, at_likely, zero), edge(dispatch, at_likely, one_more).rare()]),
            (
                fallback_latch,
                turns_left,
                [edge(fallback, at_fallback, turns_left), edge(dispatch, at_fallback, last_try).rare()],
            ),
        ] {
            function[block].terminator =
                Terminator::new(TerminatorKind::Branch, &[condition], edges).from(Origin::EDGE);
        }
        Self { dispatch, likely_latch, fallback_latch }
    }
}
