//! Moves the constant part of an address into the offset of its load or store, as Binaryen does under
//! `--low-memory-unused`.
//!
//! A sum wraps around and an offset does not, so a C compiler seldom dares to. An engine then computes each sum apart,
//! and keeps it in a register or a spill slot of its own. But where a small constant makes a sum wrap, the address is
//! small too; and a C program has nothing there, or only the last bytes of its stack.
//!
//! An offset cannot be negative, so the accesses around a pointer to a stack all get one lower base:
//!
//! ```text
//! v1 = add v0, -8;  store v1, v5             v1 = add v0, -16;  store +8 v1, v5
//! v2 = add v0, -16; store v2, v6       =>    store v1, v6
//! v3 = add v0, 24;  v4 = load v3             v4 = load +40 v1
//! ```

use crate::ir::{Access, Function, IntOp, Op, ValType, Value, Width};
use crate::wasm::MAX_DISPLACEMENT;
use rustc_hash::FxHashMap;

/// The addresses below this are taken to be unused. It is where linkers start a program's data.
const LOW_MEMORY: i64 = 1024;

/// The accesses at negative distances from one value.
#[derive(Default)]
struct Below {
    lowest: i64,
    has_several: bool,
}

pub fn fold_offsets(function: &mut Function) -> bool {
    let mut below = FxHashMap::<Value, Below>::default();
    for (base, distance, _) in function.insts().filter_map(|inst| address(function, inst)) {
        if (-LOW_MEMORY / 2..0).contains(&distance) {
            let Below { lowest, has_several } = below.entry(base).or_default();
            *has_several |= *lowest != 0 && *lowest != distance;
            *lowest = distance.min(*lowest);
        }
    }
    let mut changed = false;
    for block in function.blocks.keys() {
        // The bases that this block has computed. `share-offsets` makes one of those that several blocks have.
        let mut bases = FxHashMap::default();
        for inst in std::mem::take(&mut function[block].insts) {
            if let Some((base, distance, access)) = address(function, inst) {
                let lowest = below.get(&base).filter(|it| it.has_several).map_or(0, |it| it.lowest);
                let offset = distance - lowest + i64::from(access.offset);
                if distance > lowest && offset < LOW_MEMORY {
                    let origin = function[inst].origin;
                    let lower = || {
                        let lowest = function.constant(ValType::I32, lowest as u64 & Width::W32.mask());
                        function.append(
                            block,
                            Op::Int(IntOp::Add, Width::W32),
                            &[base, lowest],
                            &[ValType::I32],
                            origin,
                        )
                    };
                    function.args_mut(inst)[0] =
                        if lowest == 0 { base } else { *bases.entry(base).or_insert_with(lower) };
                    if let Op::Load(access) | Op::Store(access) = &mut function[inst].op {
                        access.offset = offset as u32;
                    }
                    changed = true;
                }
            }
            function[block].insts.push(inst);
        }
    }
    changed
}

/// The same for the holes of a stencil, whose size is known only when they are filled. No pass may follow that merges
/// or moves accesses.
pub fn fold_holes(function: &mut Function) {
    for block in function.blocks.keys() {
        for inst in std::mem::take(&mut function[block].insts) {
            if let Op::Load(access) | Op::Store(access) = function[inst].op
                && i64::from(access.offset) + i64::from(MAX_DISPLACEMENT) < LOW_MEMORY
                && let sum = function.args(inst)[0]
                && let (Op::Int(IntOp::Add, _), &[base, hole]) = (function[sum].op, function.args(sum))
                && let Op::Hole(hole) = function[hole].op
            {
                let origin = function[inst].origin;
                function.args_mut(inst)[0] =
                    function.append(block, Op::Displace(hole), &[base], &[ValType::I32], origin);
            }
            function[block].insts.push(inst);
        }
    }
}

/// Of a load or store: a value, and how far the address is from it. The accesses to a declared frame have its base.
fn address(function: &Function, inst: Value) -> Option<(Value, i64, Access)> {
    let (Op::Load(access) | Op::Store(access)) = function[inst].op else { return None };
    let (base, distance) = function.as_sum(function.args(inst)[0]);
    let may_move = !access.class.is_in_frame() && !function.is_constant(base);
    may_move.then_some((base, Width::W32.signed(distance), access))
}
