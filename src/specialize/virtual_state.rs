//! Virtual registers, locals and operand stack (Fallin and Bernstein, section 4).
//!
//! Each is a cell of the path's storage, and so becomes SSA values. A stack entry or a local also has an address, and
//! goes to memory when the guest syncs, or when a merge drops it.

use super::constant_memory::ConstantMemory;
use super::eval::{Evaluator, Place, Storage};
use crate::config::Promise;
use crate::ir::{AbstractValue, Access, AccessKind, AliasClass};
use crate::specialize::eval::Cell;
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// Every edge carries this state, so it must stay small. A deeper stack loses its bottom, and further locals are
/// plain memory.
const MAX_STACK: u32 = 64;
const MAX_CELLS: usize = 512;

const WORD: Access = Access { offset: 0, kind: AccessKind::I64, class: AliasClass::Any };

/// A register's index has 64 bits, and every state would carry those. So registers are numbered as they appear.
#[derive(Default)]
pub struct Registers {
    numbers: FxHashMap<u64, u32>,
    indices: Vec<u64>,
}

impl Registers {
    /// A register of the activation at this depth.
    pub fn place(&mut self, depth: u16, index: u64) -> Place {
        let number = *self.numbers.entry(index).or_insert_with(|| {
            self.indices.push(index);
            self.indices.len() as u32 - 1
        });
        Place::Register { depth, number }
    }

    /// The index and value of each register that the activation at this depth may have written.
    pub fn held(&self, eval: &Evaluator, depth: u16) -> impl Iterator<Item = (u64, AbstractValue)> {
        eval.path.storage.cells.iter().filter_map(move |cell| match cell.place {
            Place::Register { depth: own, number } if own == depth => Some((self.indices[number as usize], cell.value)),
            _ => None,
        })
    }
}

/// Reads a stack entry or a local. `None` stands for an index that is not constant.
pub fn read(
    eval: &mut Evaluator,
    constants: &ConstantMemory,
    place: Option<Place>,
    address: AbstractValue,
) -> AbstractValue {
    match place.map(|place| eval.path.storage.get(place)) {
        Some(Some(cell)) => return cell.value,
        Some(None) => {}
        None => sync(eval),
    }
    constants.load(eval, WORD, address)
}

pub fn write(eval: &mut Evaluator, place: Option<Place>, address: AbstractValue, value: AbstractValue) {
    let storage = &eval.path.storage;
    let may_create = |place| matches!(place, Place::Stack(0) | Place::Local(_)) && storage.cells.len() < MAX_CELLS;
    match place {
        Some(place) if (storage.get(place).is_some() || may_create(place)) && eval.config.trusts(Promise::Sync) => {
            // From now on the store may happen on any edge.
            eval.forget_overlapping(WORD, address);
            eval.path.storage.set(Cell { place, value, address, dirty: true });
            return;
        }
        Some(_) => {}
        None => sync(eval),
    }
    eval.store(WORD, address, value);
}

pub fn push(eval: &mut Evaluator, address: AbstractValue, value: AbstractValue) {
    if eval.path.storage.cells.len() >= MAX_CELLS {
        sync(eval);
    }
    spill(eval, |place| place == Place::Stack(MAX_STACK - 1));
    shift_stack(&mut eval.path.storage, 1);
    write(eval, Some(Place::Stack(0)), address, value);
}

pub fn pop(eval: &mut Evaluator, constants: &ConstantMemory, address: AbstractValue) -> AbstractValue {
    let value = read(eval, constants, Some(Place::Stack(0)), address);
    eval.path.storage.forget(|place| place == Place::Stack(0));
    shift_stack(&mut eval.path.storage, -1);
    value
}

/// Stores the stack and the locals, and forgets them.
pub fn sync(eval: &mut Evaluator) {
    spill(eval, belongs_in_memory);
}

pub fn belongs_in_memory(place: Place) -> bool {
    matches!(place, Place::Stack(_) | Place::Local(_))
}

fn shift_stack(storage: &mut Storage, by: i32) {
    if storage.cells.iter().any(|cell| matches!(cell.place, Place::Stack(_))) {
        for cell in Rc::make_mut(&mut storage.cells) {
            if let Place::Stack(depth) = &mut cell.place {
                *depth = depth.wrapping_add_signed(by);
            }
        }
    }
}

fn spill(eval: &mut Evaluator, chosen: impl Fn(Place) -> bool) {
    let cells = eval.path.storage.cells.clone();
    eval.path.storage.forget(&chosen);
    for cell in cells.iter().filter(|cell| chosen(cell.place)) {
        eval.store(WORD, eval.builder.resolve(cell.address), eval.builder.resolve(cell.value));
    }
}
