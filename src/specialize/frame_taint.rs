//! A taint analysis on the generic code: which loads and stores may reach the declared frame, and why.
//!
//! After a `frame`, the guest promises to reach the frame only through pointers that it computes from the result. Taint
//! therefore follows the def-use graph, and stops at a load. But the guest cannot help its compiler keeping a variable
//! somewhere other than in a Wasm local. So taint also passes from a write of such a [`Home`] to each read that may
//! overlap it, whatever their order.
//!
//! The pass `alias-classes` acts on the accesses that miss the frame, and `diagnose` explains the others.

use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::ir::{Block, Effect, Flow, Function, IntOp, Op, Table, Value};
use crate::wasm::FRAME_ALIGNMENT;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::{SmallVec, smallvec};

/// The most tainted slots that are told apart. With more, the whole shadow stack is tainted. It bounds the rounds.
const MAX_TAINTED_SLOTS: usize = 32;
/// The most steps back from an address to the stack pointer. A pointer that moves in a loop would take any number.
const MAX_ADDRESS_STEPS: usize = 256;

/// How a load or store relates to the declared frame.
#[derive(Clone, Copy, PartialEq)]
pub enum FrameReach {
    /// By the guest's promise it misses the frame.
    Misses,
    /// Its address is computed from a declaration's result.
    Derived,
    /// Its address is tainted only through a [`Home`].
    Spilled,
    /// Its address is not tainted, but some path to it has no declaration, and so no promise.
    Undeclared,
}

pub struct FrameTaint {
    reach: Table<Value, FrameReach>,
    follows_use: Table<Value, bool>,
    /// For each tainted read of a home, a write that may have put the frame's pointer there.
    reloads: FxHashMap<Value, Value>,
}

impl FrameTaint {
    /// `None` if the function declares no frame.
    pub fn new(function: &Function) -> Option<Self> {
        let is_declaration = |inst: Value| function[inst].op == Op::Intrinsic(Intrinsic::Frame);
        let declarations: Vec<Value> = function.insts().filter(|&inst| is_declaration(inst)).collect();
        if declarations.is_empty() {
            return None;
        }
        let flow = Flow::new(function);
        let derived = flow.forward(declarations.clone(), |value, _| passes_taint(function, value));
        let (tainted, reloads) = Homes::new(function, &flow).spread(declarations, derived.clone());
        let undeclared = may_hold(function, true, |inst| is_declaration(inst).then_some(false));

        let mut reach = function.value_table(FrameReach::Undeclared);
        for inst in function.insts().filter(|&inst| matches!(function[inst].op, Op::Load(_) | Op::Store(_))) {
            reach[inst] = match function.args(inst)[0] {
                address if derived[address] => FrameReach::Derived,
                address if tainted[address] => FrameReach::Spilled,
                _ if undeclared[inst] => FrameReach::Undeclared,
                _ => FrameReach::Misses,
            };
        }
        let follows_use = may_hold(function, false, |inst| match function[inst].op {
            Op::Intrinsic(Intrinsic::FrameSync) => Some(false),
            _ => (is_declaration(inst) || reach[inst] == FrameReach::Derived).then_some(true),
        });
        Some(Self { reach, follows_use, reloads })
    }

    pub fn reach(&self, access: Value) -> FrameReach {
        self.reach[access]
    }

    /// Whether some path to an instruction declares or uses the frame, with no `frame.sync` after that.
    pub fn follows_use(&self, inst: Value) -> bool {
        self.follows_use[inst]
    }

    /// For an access that is [`FrameReach::Spilled`]: the read that taints its address, and the write that taints that.
    pub fn reload_and_spill(&self, function: &Function, access: Value) -> Option<(Value, Value)> {
        let address = function.args(access)[0];
        let sources = Flow::new(function).backward(vec![address], |value, _| passes_taint(function, value));
        function.insts().filter(|&inst| sources[inst]).find_map(|read| Some((read, *self.reloads.get(&read)?)))
    }
}

fn passes_taint(function: &Function, value: Value) -> bool {
    !matches!(function[value].op, Op::Load(_))
}

/// A forward dataflow analysis of one bit: for each instruction, whether some path arrives there with the bit set.
/// `transfer` says what an instruction sets the bit to, if it does.
fn may_hold(function: &Function, at_entry: bool, transfer: impl Fn(Value) -> Option<bool>) -> Table<Value, bool> {
    let (mut before, mut at_start) = (function.value_table(false), function.block_table(false));
    at_start[Block::ENTRY] = at_entry;
    let mut work: Vec<Block> = function.blocks.keys().rev().collect();
    while let Some(block) = work.pop() {
        let mut bit = at_start[block];
        for &inst in &function[block].insts {
            before[inst] = bit;
            bit = transfer(inst).unwrap_or(bit);
        }
        let successors = function[block].terminator.successors();
        work.extend(successors.filter(|&to| bit && !std::mem::replace(&mut at_start[to], true)));
    }
    before
}

/// Where a guest's compiler may keep a variable that is no Wasm local.
#[derive(Clone, Copy, PartialEq)]
enum Home {
    /// The bytes `start..end` of the shadow stack, counted from what the instruction `base` read of the stack pointer.
    Slot { base: Value, start: i64, end: i64 },
    /// Anywhere on the shadow stack.
    ShadowStack,
    /// Any global, since two imports may be one.
    Global,
    /// The virtual registers, stack and locals.
    Virtual,
}

impl Home {
    fn may_overlap(self, other: Self) -> bool {
        use Home::*;
        match (self, other) {
            (Slot { base, start, end }, Slot { base: other, start: from, end: to }) => {
                base != other || (start < to && from < end)
            }
            (Slot { .. } | ShadowStack, Slot { .. } | ShadowStack) => true,
            _ => self == other,
        }
    }
}

type HomeSet = SmallVec<[Home; 1]>;

/// Finds the homes that instructions read and write. Any global is taken to be a stack pointer.
struct Homes<'a> {
    function: &'a Function,
    flow: &'a Flow<'a>,
    on_shadow_stack: Table<Value, bool>,
}

impl<'a> Homes<'a> {
    fn new(function: &'a Function, flow: &'a Flow<'a>) -> Self {
        let globals = function.insts().filter(|&inst| matches!(function[inst].op, Op::GlobalGet(_)));
        let on_shadow_stack = flow.forward(globals.collect(), |value, input| match function[value].op {
            Op::Int(op, _) => !op.is_test(),
            Op::Select => input < 2,
            op => op == Op::Param,
        });
        Self { function, flow, on_shadow_stack }
    }

    /// Spreads the taint of the `seeds`, which has reached `tainted`, through the homes until nothing changes. Also
    /// gives [`FrameTaint::reloads`].
    fn spread(
        &self,
        mut seeds: Vec<Value>,
        mut tainted: Table<Value, bool>,
    ) -> (Table<Value, bool>, FxHashMap<Value, Value>) {
        let function = self.function;
        let (mut spills, mut reloads) = (Vec::<(Home, Value)>::new(), FxHashMap::default());
        let mut writes: Vec<Value> = function.insts().filter(|&inst| function.effect(inst) == Effect::Writes).collect();
        let mut reads: Vec<(Value, HomeSet)> =
            function.insts().map(|inst| (inst, self.read_by(inst))).filter(|(_, homes)| !homes.is_empty()).collect();
        loop {
            let known = spills.len();
            let stores_taint = |write: &mut Value| match self.as_copy(*write) {
                Some(_) => reloads.contains_key(write),
                None => function[*write].results == 0 && function.args(*write).last().is_some_and(|&it| tainted[it]),
            };
            for write in writes.extract_if(.., stores_taint) {
                for home in self.written_by(write) {
                    let is_excess = matches!(home, Home::Slot { .. }) && spills.len() >= MAX_TAINTED_SLOTS;
                    let home = if is_excess { Home::ShadowStack } else { home };
                    if spills.iter().all(|&(old, _)| old != home) {
                        spills.push((home, write));
                    }
                }
            }
            if spills.len() == known {
                return (tainted, reloads);
            }
            reads.retain(|&(read, ref homes)| {
                let spill = spills[known..].iter().find(|(spilled, _)| homes.iter().any(|it| it.may_overlap(*spilled)));
                if let Some(&(_, write)) = spill {
                    reloads.insert(read, write);
                    seeds.extend(function.results_of(read));
                }
                spill.is_none()
            });
            tainted = self.flow.forward(seeds.clone(), |value, _| passes_taint(function, value));
        }
    }

    fn read_by(&self, inst: Value) -> HomeSet {
        match self.as_copy(inst) {
            Some((_, from, len)) => self.slots(from, 0, len),
            None if self.function[inst].results > 0 => self.accessed_by(inst),
            None => HomeSet::new(),
        }
    }

    fn written_by(&self, inst: Value) -> HomeSet {
        self.as_copy(inst).map_or_else(|| self.accessed_by(inst), |(to, _, len)| self.slots(to, 0, len))
    }

    fn accessed_by(&self, inst: Value) -> HomeSet {
        match (self.function[inst].op, self.function.args(inst)) {
            (Op::Load(access) | Op::Store(access), &[address, ..]) => {
                self.slots(address, access.offset, Some(access.kind.bytes().into()))
            }
            // Such as a load or store of SIMD.
            (Op::Opaque(opaque), &[address, ..]) if opaque.effect == Effect::Writes => self.slots(address, 0, None),
            (Op::GlobalGet(_) | Op::GlobalSet(_), _) => smallvec![Home::Global],
            (Op::Intrinsic(Intrinsic::ReadReg | Intrinsic::WriteReg), _) => smallvec![Home::Virtual],
            (Op::Intrinsic(intrinsic), _) if Intrinsics::STACK.contains(intrinsic) => smallvec![Home::Virtual],
            _ => HomeSet::new(),
        }
    }

    /// The target, source and length of what may be a `memory.copy` or a call to `memcpy` within the shadow stack. A
    /// compiler assigns a struct with those.
    fn as_copy(&self, inst: Value) -> Option<(Value, Value, Option<u64>)> {
        let (Op::Opaque(_) | Op::Call(_), &[to, from, len]) = (self.function[inst].op, self.function.args(inst)) else {
            return None;
        };
        (self.on_shadow_stack[to] && self.on_shadow_stack[from]).then(|| (to, from, self.function.as_constant(len)))
    }

    /// The parts of the shadow stack that `len` bytes at `address + offset` may lie in.
    fn slots(&self, address: Value, offset: u32, len: Option<u64>) -> HomeSet {
        if !self.on_shadow_stack[address] {
            return HomeSet::new();
        }
        let exact = len.and_then(|len| self.exact_slots(address, offset, len.try_into().ok()?));
        exact.unwrap_or(smallvec![Home::ShadowStack])
    }

    /// Walks back from an address to the stack pointer, through sums with constants and every arm of a choice.
    fn exact_slots(&self, address: Value, offset: u32, len: u32) -> Option<HomeSet> {
        let (mut slots, mut seen) = (HomeSet::new(), FxHashSet::default());
        let mut work = vec![(address, offset as i32)];
        while let Some((value, offset)) = work.pop() {
            if !self.on_shadow_stack[value] || !seen.insert((value, offset)) {
                continue;
            } else if seen.len() > MAX_ADDRESS_STEPS {
                return None;
            }
            let inputs = self.flow.inputs(value);
            let constant = inputs.get(1).and_then(|&input| self.function.as_constant(input)).map(|bits| bits as i32);
            match (self.function[value].op, constant) {
                (Op::GlobalGet(_), _) => {
                    let start = i64::from(offset);
                    slots.push(Home::Slot { base: value, start, end: start + i64::from(len) });
                }
                (Op::Param, _) => work.extend(inputs.iter().map(|&input| (input, offset))),
                (Op::Select, _) => work.extend(inputs[..2].iter().map(|&input| (input, offset))),
                // Compilers add with `or` where the alignment leaves the bits clear.
                (Op::Int(IntOp::Add, _), Some(n)) | (Op::Int(IntOp::Or, _), Some(n @ 0..FRAME_ALIGNMENT)) => {
                    work.push((inputs[0], offset.wrapping_add(n)));
                }
                (Op::Int(IntOp::Sub, _), Some(n)) => work.push((inputs[0], offset.wrapping_sub(n))),
                _ => return None,
            }
        }
        Some(slots)
    }
}
