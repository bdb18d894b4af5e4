//! Virtual registers, locals and operand stack (the paper's section 4).

use super::evaluator::Evaluator;
use super::state::{Cell, Place};
use crate::config::Promise;
use crate::ir::{AbstractValue, Access, AccessKind, AliasClass, ValType};
use std::rc::Rc;

/// Every edge carries this state, so it must stay small. A deeper stack loses its bottom, and further locals are
/// plain memory.
const MAX_STACK: u32 = 64;
const MAX_CELLS: usize = 512;

const WORD: Access = Access { offset: 0, kind: AccessKind::I64, class: AliasClass::Any };

impl Evaluator<'_> {
    fn register(&mut self, index: u64) -> Place {
        let next = self.register_numbers.len() as u32;
        let number = *self.register_numbers.entry(index).or_insert(next);
        Place::Register { depth: self.activations[self.activation].depth, number }
    }

    pub fn read_register(&mut self, index: u64) -> AbstractValue {
        let place = self.register(index);
        self.path.storage.get(place).map_or(AbstractValue::constant(ValType::I64, 0), |cell| cell.value)
    }

    pub fn write_register(&mut self, index: u64, value: AbstractValue) {
        let place = self.register(index);
        self.path.storage.set(Cell::clean(place, value));
    }

    pub fn drop_registers(&mut self) {
        let own = self.activations[self.activation].depth;
        self.path.storage.forget(|place| matches!(place, Place::Register { depth, .. } if depth == own));
    }

    /// Reads a stack entry or a local. `None` stands for an index that is not constant.
    pub fn read_virtual(&mut self, place: Option<Place>, address: AbstractValue) -> AbstractValue {
        match place.map(|place| self.path.storage.get(place)) {
            Some(Some(cell)) => return cell.value,
            Some(None) => {}
            None => self.sync_stack(),
        }
        self.load(WORD, address)
    }

    pub fn write_virtual(&mut self, place: Option<Place>, address: AbstractValue, value: AbstractValue) {
        let storage = &self.path.storage;
        let may_create = |place| matches!(place, Place::Stack(0) | Place::Local(_)) && storage.cells.len() < MAX_CELLS;
        match place {
            Some(place)
                if (storage.get(place).is_some() || may_create(place))
                    && self.program.options.trusts(Promise::Sync) =>
            {
                // From now on the store may happen on any edge.
                self.clobber(WORD, address);
                self.path.storage.set(Cell { place, value, address, dirty: true });
                return;
            }
            Some(_) => {}
            None => self.sync_stack(),
        }
        self.store(WORD, address, value, false);
    }

    pub fn push_stack(&mut self, address: AbstractValue, value: AbstractValue) {
        if self.path.storage.cells.len() >= MAX_CELLS {
            self.sync_stack();
        }
        self.store_and_forget(|place| place == Place::Stack(MAX_STACK - 1));
        self.shift_stack(1);
        self.write_virtual(Some(Place::Stack(0)), address, value);
    }

    pub fn pop_stack(&mut self, address: AbstractValue) -> AbstractValue {
        let value = self.read_virtual(Some(Place::Stack(0)), address);
        self.path.storage.forget(|place| place == Place::Stack(0));
        self.shift_stack(-1);
        value
    }

    fn shift_stack(&mut self, by: i32) {
        if self.path.storage.cells.iter().any(|cell| matches!(cell.place, Place::Stack(_))) {
            for cell in Rc::make_mut(&mut self.path.storage.cells) {
                if let Place::Stack(depth) = &mut cell.place {
                    *depth = depth.wrapping_add_signed(by);
                }
            }
        }
    }

    pub fn sync_stack(&mut self) {
        self.store_and_forget(|place| matches!(place, Place::Stack(_) | Place::Local(_)));
    }

    fn store_and_forget(&mut self, chosen: impl Fn(Place) -> bool) {
        let cells = self.path.storage.cells.clone();
        self.path.storage.forget(&chosen);
        for cell in cells.iter().filter(|cell| chosen(cell.place)) {
            self.store(WORD, self.out.resolve(cell.address), self.out.resolve(cell.value), false);
        }
    }
}
