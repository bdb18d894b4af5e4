//! The abstract state that flows along an edge: live values, facts, and what is known of storage.

use crate::ir::{AbstractValue, Access, AccessKind, AliasClass, Builder, Fact, Frame, ValType, Value};
use std::ops::Range;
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
    /// `builder` must be on no path, so that it knows only what definitions say.
    pub fn fact(&self, abs: AbstractValue, builder: &Builder) -> Fact {
        match self.facts.binary_search_by_key(&abs.base, |&(value, _)| value) {
            Ok(index) => self.facts[index].1.plus(abs.offset, abs.width()),
            Err(_) => builder.fact(abs),
        }
    }

    /// Its size, in steps of work.
    pub fn weight(&self) -> usize {
        16 + 2 * self.values.len() + 5 * self.facts.len() + self.storage.cells.len() + self.storage.delayed.len()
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
    /// The base of the declared frame. Its cell's address is the *anchor*: the lowest base of the frames that it is
    /// nested in, from which their slots and its own are all reached by offsets.
    Frame(Frame),
    /// Present while the guest promises that callees leave the frame alone.
    FramePrivate,
    /// Present while no slot has been stored since the last `LiveSlots`, so that memory has no slot half written.
    SlotsWhole,
    /// These bytes, counted from the frame's base. They overlap no other slot, and are held as a zero-extended integer.
    /// Those outside the frame belong to a caller's.
    Slot {
        offset: i32,
        bytes: u8,
    },
}

impl Place {
    /// The slot that an access to the frame covers.
    pub fn slot(access: Access) -> Self {
        Self::Slot { offset: access.offset as i32, bytes: access.kind.bytes() as u8 }
    }

    /// The bytes of a slot. Any other place has none.
    pub fn range(self) -> Range<i32> {
        if let Self::Slot { offset, bytes } = self { offset..offset + i32::from(bytes) } else { 0..0 }
    }

    pub fn is_slot(self) -> bool {
        matches!(self, Self::Slot { .. })
    }

    pub fn overlaps(self, other: Self) -> bool {
        let (own, other) = (self.range(), other.range());
        own.start.max(other.start) < own.end.min(other.end)
    }
}

/// A place and what it holds.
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
    /// What a register holds that has no cell.
    pub const EMPTY_REGISTER: AbstractValue = AbstractValue::constant(ValType::I64, 0);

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

impl AvailableLoad {
    /// How far an access starts past this one, if both have one base.
    pub fn distance(&self, access: Access, address: AbstractValue) -> Option<u32> {
        Some((address.minus(self.address)? as u32).wrapping_add(access.offset).wrapping_sub(self.access.offset))
    }

    /// With a larger offset in the instruction, the later access could trap where this one did not. And a field's
    /// bytes may since have become another field, so what is known of it serves only that field.
    pub fn covers(&self, access: Access, address: AbstractValue) -> bool {
        self.distance(access, address) == Some(0)
            && (!self.access.class.is_field() || self.access.class == access.class)
            && (access.offset <= self.access.offset || access.class.is_in_frame())
            && access.kind.bytes() <= self.access.kind.bytes()
    }

    pub fn may_overlap(&self, access: Access, address: AbstractValue) -> bool {
        match self.distance(access, address) {
            Some(distance) => distance < self.access.kind.bytes() || distance.wrapping_neg() < access.kind.bytes(),
            None => self.access.may_overlap(access),
        }
    }
}

/// Virtual state and known memory. A copy is cheap, and shares its lists until it changes them.
#[derive(Clone, Default, PartialEq)]
pub struct Storage {
    /// In the order of their places.
    pub cells: Rc<Vec<Cell>>,
    pub loads: Rc<Vec<AvailableLoad>>,
    /// Stores to fields that are yet to be emitted, in order. `loads` says what memory holds without them.
    pub delayed: Rc<Vec<AvailableLoad>>,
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

    pub fn forget_loads(&mut self, chosen: impl Fn(&AvailableLoad) -> bool) {
        if self.loads.iter().any(&chosen) {
            match Rc::get_mut(&mut self.loads) {
                Some(loads) => loads.retain(|known| !chosen(known)),
                None => self.loads = Rc::new(self.loads.iter().filter(|known| !chosen(known)).copied().collect()),
            }
        }
    }

    /// The declared frame, and its base.
    pub fn frame(&self) -> Option<(AbstractValue, Frame)> {
        self.frame_cell().map(|(cell, frame)| (cell.value, frame))
    }

    pub fn frame_cell(&self) -> Option<(&Cell, Frame)> {
        let cell = self.cells.get(self.cells.partition_point(|cell| cell.place <= Place::Global(u32::MAX)))?;
        if let Place::Frame(frame) = cell.place { Some((cell, frame)) } else { None }
    }

    pub fn slots(&self) -> &[Cell] {
        &self.cells[self.cells.partition_point(|cell| !cell.place.is_slot())..]
    }

    /// The access that moves a slot, and its address.
    pub fn slot_access(&self, slot: Place) -> Option<(Access, AbstractValue)> {
        let (Place::Slot { offset, bytes }, Some((cell, frame))) = (slot, self.frame_cell()) else { return None };
        let (address, offset) = match cell.value.minus(cell.address).map(|distance| distance as i32) {
            Some(distance @ 0..) if let Some(offset @ 0..) = offset.checked_add(distance) => (cell.address, offset),
            _ if offset >= 0 => (cell.value, offset),
            _ => (cell.value.plus(offset as u64), 0),
        };
        let kind = AccessKind::of_size(bytes.into());
        Some((Access { offset: offset as u32, kind, class: AliasClass::InFrame(frame.id) }, address))
    }

    /// The dirty cells that are chosen. With one that is a part of a guest's slot come the other dirty parts, so that
    /// memory never has a value with another's tag.
    pub fn to_write_back(&self, chosen: impl Fn(&Cell) -> bool) -> Vec<Cell> {
        let dirty = || self.cells.iter().filter(|cell| cell.dirty);
        let slot_size = self.frame().map_or(1, |(_, frame)| frame.slot_size as i32);
        let number = |cell: &Cell| cell.place.is_slot().then(|| cell.place.range().start.div_euclid(slot_size));
        let numbers: Vec<i32> = dirty().filter(|cell| chosen(cell)).filter_map(number).collect();
        let is_due = |cell: &&Cell| number(cell).map_or_else(|| chosen(cell), |it| numbers.binary_search(&it).is_ok());
        dirty().filter(is_due).copied().collect()
    }

    /// Emits the store that a dirty cell stands for.
    pub fn write_back(&self, cell: &Cell, builder: &mut Builder) {
        let (access, address) = self.slot_access(cell.place).unwrap_or((Access::new(AccessKind::I64, 0), cell.address));
        builder.store(access, address, cell.value);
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
