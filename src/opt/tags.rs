//! Finds the values and frame slots that hold a type tag, and what a fact says of their type.
//!
//! If the guest has declared its tag, a slot holds it if it covers those bits, and a value does if the function tests
//! it there. Otherwise the tests are matched against the two commonest representations. A wrong answer only wastes a
//! version.

use crate::ir::{Conversion, Fact, Flow, Function, IntOp, Op, Table, TagLayout, Value, Width};
use crate::specialize::eval::Place;
use std::collections::BTreeSet;

/// How an integer says what type it stands for.
#[derive(Clone, Copy, PartialEq)]
pub enum TagKind {
    /// It has the declared tag, from this bit on.
    Declared { shift: u8 },
    /// A guess: it is a byte.
    Small,
    /// A guess: by its upper half, as in NaN-boxing.
    Boxed,
}

pub struct Tags {
    layout: Option<TagLayout>,
    values: Table<Value, Option<TagKind>>,
    /// The frame slots that are guessed to hold a NaN box.
    boxed_slots: BTreeSet<Place>,
}

impl Tags {
    pub fn new(function: &Function) -> Self {
        let values = function.tag.map_or_else(|| guess(function), |layout| find_declared(function, layout));
        let boxed_slot = |inst: Value| match (function[inst].op, values[inst]) {
            (Op::Load(access), Some(TagKind::Boxed)) if access.class.is_in_frame() => Some(Place::slot(access)),
            _ => None,
        };
        Self { layout: function.tag, boxed_slots: function.insts().filter_map(boxed_slot).collect(), values }
    }

    pub fn in_value(&self, value: Value) -> Option<TagKind> {
        self.values[value]
    }

    pub fn in_slot(&self, place: Place) -> Option<TagKind> {
        let Place::Slot { offset, bytes, .. } = place else { return None };
        match self.layout {
            Some(layout) => Some(TagKind::Declared { shift: layout.shift_in(offset as u32, bytes.into())? as u8 }),
            None if bytes == 1 => Some(TagKind::Small),
            None => self.boxed_slots.contains(&place).then_some(TagKind::Boxed),
        }
    }

    /// The tag of an integer, if this fact tells it.
    pub fn known(&self, fact: Fact, width: Width, kind: TagKind) -> Option<u64> {
        /// Stands for a value below all boxes: a float.
        const UNBOXED: u64 = u64::MAX;
        let (least, most) = fact.bounds(Width::W64);
        match kind {
            TagKind::Declared { shift } => self.layout?.known_type(fact, width, shift.into()),
            TagKind::Small => fact.constant(),
            TagKind::Boxed if least >> 32 == most >> 32 && least >> 48 != 0 => Some(least >> 32),
            TagKind::Boxed => (most < u64::MAX << 32).then_some(UNBOXED),
        }
    }
}

/// An operator, and the constant that it takes beside a value.
#[derive(Clone, Copy)]
struct Test {
    op: IntOp,
    width: Width,
    constant: u64,
}

fn guess(function: &Function) -> Table<Value, Option<TagKind>> {
    let (mut small, mut boxed) = (Vec::new(), Vec::new());
    for (value, Test { op, width, constant }) in tests(function) {
        match (op, width, constant) {
            (IntOp::Eq | IntOp::Ne | IntOp::And, Width::W32, ..=0xff) => small.push(value),
            (IntOp::ShrU | IntOp::ShrS, Width::W64, 32..) => boxed.push(value),
            (_, Width::W64, 0x1_0000_0000..) if op.is_test() => boxed.push(value),
            (IntOp::And, Width::W64, mask) if mask as u32 == 0 => boxed.push(value),
            _ => {}
        }
    }
    spread(function, (small, TagKind::Small, 1), (boxed, TagKind::Boxed))
}

fn find_declared(function: &Function, layout: TagLayout) -> Table<Value, Option<TagKind>> {
    let (mut bare, mut whole) = (Vec::new(), Vec::new());
    let can_be_loaded = layout.start.is_multiple_of(8) && layout.bits.is_multiple_of(8);
    for (value, test @ Test { op, width, constant }) in tests(function) {
        // A compiler tests the low half of a value as an i32.
        let unwrapped =
            if function[value].op == Op::Convert(Conversion::Wrap) { function.args(value)[0] } else { value };
        if Width::of(function[unwrapped].ty).bits() / 8 == layout.size && isolates_tag(test, layout) {
            whole.push(unwrapped);
        } else if can_be_loaded && width == Width::W32 && (op == IntOp::And || op.is_test() && layout.is_tag(constant))
        {
            bare.push(value);
        }
    }
    let bare = (bare, TagKind::Declared { shift: 0 }, layout.bits / 8);
    spread(function, bare, (whole, TagKind::Declared { shift: layout.start as u8 }))
}

/// Whether an operator takes the tag out of a whole value, or compares that by its tag.
fn isolates_tag(Test { op, width, constant }: Test, layout: TagLayout) -> bool {
    if layout.start >= width.bits() {
        return false;
    }
    let (mask, is_topmost) = (layout.mask_in_word(width), layout.start + layout.bits == width.bits());
    match op {
        IntOp::And => constant & !mask == 0,
        IntOp::ShrU | IntOp::ShrS => layout.start > 0 && constant >= layout.start.into(),
        _ => op.is_test() && is_topmost && constant & mask != 0,
    }
}

/// Each value that is the first operand of an operator whose second is a constant.
fn tests(function: &Function) -> impl Iterator<Item = (Value, Test)> {
    function.insts().filter_map(|inst| match (function[inst].op, function.args(inst)) {
        (Op::Int(op, width), &[value, other]) => {
            Some((value, Test { op, width, constant: function.as_constant(other)? }))
        }
        (Op::Int(IntOp::Eqz, width), &[value]) if function.tag.is_some() => {
            Some((value, Test { op: IntOp::Eq, width, constant: 0 }))
        }
        _ => None,
    })
}

/// Gives their kinds to the tested values, and to all that reach them through block parameters. The `bare` ones are
/// tags alone, of `bytes` bytes in memory, and the `whole` ones have a payload too.
fn spread(
    function: &Function,
    (bare, bare_kind, bytes): (Vec<Value>, TagKind, u32),
    (whole, whole_kind): (Vec<Value>, TagKind),
) -> Table<Value, Option<TagKind>> {
    let flow = Flow::new(function);
    let is_param = |value: Value, _| function[value].op == Op::Param;
    // A counter is compared with small numbers too, but it is computed, and a tag is only copied.
    let is_computed = |&inst: &Value| !matches!(function[inst].op, Op::Load(access) if access.kind.bytes() == bytes);
    let computed = flow.forward(function.insts().filter(is_computed).collect(), is_param);
    let (bare, whole) = (flow.backward(bare, is_param), flow.backward(whole, is_param));
    let kind =
        |value| if whole[value] { Some(whole_kind) } else { (bare[value] && !computed[value]).then_some(bare_kind) };
    bare.keys().map(kind).collect()
}
