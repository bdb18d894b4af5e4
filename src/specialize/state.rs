//! The abstract state that flows along an edge.

use crate::ir::{AbstractValue, Access, Builder, Fact, Value};
use std::rc::Rc;

/// All that is known on entry to a block.
#[derive(Clone, PartialEq)]
pub struct State {
    /// The live values of each activation, outermost first.
    pub values: Vec<AbstractValue>,
    pub storage: Storage,
    /// What is known of those values beyond what their definitions say, in the order of the values' numbers.
    pub facts: Vec<(Value, Fact)>,
}

impl State {
    /// `residual` must be on no path, so that it knows only what definitions say.
    pub fn fact(&self, abs: AbstractValue, residual: &Builder) -> Fact {
        match self.facts.binary_search_by_key(&abs.base, |&(value, _)| value) {
            Ok(index) => self.facts[index].1.plus(abs.offset, abs.width()),
            Err(_) => residual.fact(abs),
        }
    }

    /// Its size, in steps of work.
    pub fn weight(&self) -> usize {
        16 + 2 * self.values.len() + 5 * self.facts.len() + self.storage.cells.len()
    }
}

/// Something other than a Wasm local that holds a value.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Place {
    /// A register that is absent holds zero.
    Register {
        depth: u16,
        number: u32,
    },
    /// Counted from the top.
    Stack(u32),
    Local(u32),
    Global(u32),
    /// The base of the declared frame, which has so many bytes.
    Frame(u32),
    /// Present while the guest promises that callees leave the frame alone.
    FramePrivate,
    /// These bytes of the frame. They overlap no other slot, and are held as a zero-extended integer.
    Slot {
        offset: u32,
        bytes: u8,
    },
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub struct Cell {
    pub place: Place,
    pub value: AbstractValue,
    /// Where a stack entry or a local belongs in memory.
    pub address: AbstractValue,
    /// Whether memory has yet to get the value.
    pub dirty: bool,
}

impl Cell {
    pub fn clean(place: Place, value: AbstractValue) -> Self {
        Self { place, value, address: AbstractValue::NONE, dirty: false }
    }
}

/// What an earlier load or store showed memory to hold.
#[derive(Clone, Copy, PartialEq)]
pub struct AvailableLoad {
    pub address: AbstractValue,
    pub access: Access,
    pub value: AbstractValue,
    pub stored: bool,
}

/// Virtual state and known memory. A copy is cheap, and shares both until it changes them.
#[derive(Clone, Default, PartialEq)]
pub struct Storage {
    /// In the order of their places.
    pub cells: Rc<Vec<Cell>>,
    pub contents: Rc<Vec<AvailableLoad>>,
}

impl Storage {
    pub fn get(&self, place: Place) -> Option<&Cell> {
        Some(&self.cells[self.cells.binary_search_by_key(&place, |cell| cell.place).ok()?])
    }

    pub fn set(&mut self, cell: Cell) {
        let cells = with_room(&mut self.cells);
        match cells.binary_search_by_key(&cell.place, |cell| cell.place) {
            Ok(index) => cells[index] = cell,
            Err(index) => cells.insert(index, cell),
        }
    }

    pub fn forget(&mut self, chosen: impl Fn(Place) -> bool) {
        if self.cells.iter().any(|cell| chosen(cell.place)) {
            self.cells = Rc::new(self.cells.iter().filter(|cell| !chosen(cell.place)).copied().collect());
        }
    }

    pub fn forget_contents(&mut self, chosen: impl Fn(&AvailableLoad) -> bool) {
        if self.contents.iter().any(&chosen) {
            match Rc::get_mut(&mut self.contents) {
                Some(contents) => contents.retain(|content| !chosen(content)),
                None => {
                    self.contents = Rc::new(self.contents.iter().filter(|content| !chosen(content)).copied().collect())
                }
            }
        }
    }

    /// The declared frame's base and size.
    pub fn frame(&self) -> Option<(AbstractValue, u32)> {
        let cell = self.cells.get(self.cells.partition_point(|cell| cell.place < Place::Frame(0)))?;
        if let Place::Frame(size) = cell.place { Some((cell.value, size)) } else { None }
    }

    pub fn slots(&self) -> &[Cell] {
        &self.cells[self.cells.partition_point(|cell| cell.place <= Place::FramePrivate)..]
    }
}

/// A list to change, and to add a little to without copying it again.
pub fn with_room<T: Copy>(list: &mut Rc<Vec<T>>) -> &mut Vec<T> {
    if Rc::get_mut(list).is_none() {
        let mut copy = Vec::with_capacity(list.len() + 2);
        copy.extend_from_slice(list);
        *list = Rc::new(copy);
    }
    Rc::make_mut(list)
}
