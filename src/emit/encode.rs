//! Instruction encoding and SSA destruction: turns the scheduled IR blocks into encoded blocks.
//!
//! The arguments of an edge become a parallel copy into the locals of its target's parameters. A jump's copies go at
//! the end of its own encoded block. Any other edge that needs copies is split: they get an encoded block of their own.

use super::TemplateCalls;
use super::blocks::{Catch, EncodedBlock, EncodedBlocks, End, Test};
use super::carried::early_reads;
use super::locals::Locals;
use super::trees::{Schedule, Step};
use crate::intrinsics::Intrinsic;
use crate::ir::{Access, Block, Callee, Edge, ExternName, Function, Op, TerminatorKind, ValType, Value};
use crate::wasm::{Code, REF_FUNC, RegisterFile, Symbol, encoded};
use smallvec::SmallVec;
use wasm_encoder::{Encode, Ieee32, Ieee64};

/// IR block `n` starts at encoded block `n`. The encoded blocks for split edges, oversized switches and calls with
/// exception handlers are numbered after those.
pub fn encode(function: &Function, schedule: &Schedule, locals: &mut Locals, shared: &TemplateCalls) -> EncodedBlocks {
    let cold = function.cold_blocks();
    let early_reads = early_reads(function, schedule, &cold);
    let mut blocks =
        EncodedBlocks { list: vec![EncodedBlock::default(); function.blocks.len()], ..EncodedBlocks::default() };
    let mut selector = None;
    for (block, data) in &function.blocks {
        let long_table = match &data.terminator.kind {
            TerminatorKind::Switch(table) if !EncodedBlocks::fits_one_table(table.len()) => {
                Some((table, *selector.get_or_insert_with(|| locals.add(ValType::I32))))
            }
            _ => None,
        };
        let encoder = Encoder { function, schedule, locals, shared };
        let (cold, mut steps) = (cold[block], encoder.after_payload(block).1);
        let mut covered = &[][..];
        let mut end = match &data.terminator.kind {
            TerminatorKind::Jump => End::Jump,
            TerminatorKind::Branch => End::Branch(encoder.take_test(&mut steps)),
            TerminatorKind::Switch(table) => End::Switch(table[..].into()),
            TerminatorKind::Try(_) => {
                (steps, covered) = steps.split_at(steps.iter().rposition(|&step| step == Step::Try).unwrap_or(0));
                End::Jump
            }
            TerminatorKind::Return => End::Return,
            TerminatorKind::NoReturn => End::NoReturn,
            // `fragments` makes a jump of it.
            TerminatorKind::StencilExit(_) => End::Trap,
            TerminatorKind::Trap => End::Trap,
            TerminatorKind::SideExit(_) => unreachable!("side exits are lowered before emission"),
        };
        let is_jump = data.terminator.kind == TerminatorKind::Jump;
        let code = blocks.write(|code| {
            if block == Block::ENTRY {
                encoder.fill_pool(code);
            }
            if let Some(param) = early_reads[block] {
                encoder.steps(&[Step::Get(param), Step::Drop], code);
            }
            encoder.steps(steps, code);
            if is_jump {
                encoder.copies(&data.terminator.edges[0], code);
            } else if let Some((_, selector)) = long_table {
                code.sink().local_set(selector);
            }
        });
        let mut targets = SmallVec::new();
        for edge in &data.terminator.edges {
            let copies = if is_jump { Default::default() } else { blocks.write(|code| encoder.copies(edge, code)) };
            let copies = EncodedBlock::jump(copies, edge.to.as_u32(), cold || edge.is_rare());
            targets.push(if copies.size() == 0 { edge.to.as_u32() } else { blocks.add(copies) });
        }

        if let Some((table, selector)) = long_table {
            let entries: Vec<u32> = table.iter().map(|&edge| targets[edge as usize]).collect();
            (end, targets) = (End::Jump, [blocks.add_switch(selector, &entries)].into_iter().collect());
        } else if let TerminatorKind::Try(handlers) = &data.terminator.kind {
            let catches = handlers.iter().zip(&data.terminator.edges[1..]).map(|(&handler, edge)| Catch {
                handler,
                payload: function.result_types(function[edge.to].insts[0]).to_vec(),
                receive: blocks.write(|code| encoder.steps(encoder.after_payload(edge.to).0, code)),
            });
            let end = End::Try(catches.collect());
            let code = blocks.write(|code| encoder.steps(covered, code));
            targets = [blocks.add(EncodedBlock { code, end, targets, cold, rare_target: None })].into_iter().collect();
        }
        let rare_target = match (&end, &data.terminator.edges[..]) {
            (End::Branch(_), [first, second]) if first.is_rare() != second.is_rare() => {
                Some(usize::from(second.is_rare()))
            }
            _ => None,
        };
        blocks.list[block.as_u32() as usize] = EncodedBlock { code, end, targets, cold, rare_target };
    }
    blocks
}

/// Writes the Wasm bytes for scheduled steps.
pub struct Encoder<'a> {
    pub function: &'a Function,
    pub schedule: &'a Schedule,
    pub locals: &'a Locals,
    pub shared: &'a TemplateCalls,
}

impl<'a> Encoder<'a> {
    /// Splits an IR block's steps into those that receive an exception's payload, and the rest.
    fn after_payload(&self, block: Block) -> (&'a [Step], &'a [Step]) {
        let steps = self.schedule.steps(block);
        match steps.first() {
            Some(&Step::Inst(inst)) if self.function[inst].op == Op::Payload => {
                steps.split_at(1 + usize::from(self.function[inst].results))
            }
            _ => (&[], steps),
        }
    }

    /// If `steps` end in a comparison, removes it and returns it, so that it can still be negated.
    fn take_test(&self, steps: &mut &[Step]) -> Test {
        let Some((&Step::Inst(inst), rest)) = steps.split_last() else { return Test::NonZero };
        let test = match self.function[inst].op {
            Op::Int(op, width) if op.is_test() => Test::Int(op, width),
            Op::Float(op, width) if op.is_test() => Test::Float(op, width),
            _ => return Test::NonZero,
        };
        *steps = rest;
        test
    }

    fn local(&self, value: Value) -> u32 {
        self.locals.of(value).expect("a value that is set has a local")
    }

    /// Initializes the locals that hold pooled constants.
    fn fill_pool(&self, code: &mut Code) {
        for &constant in &self.locals.pooled {
            self.constant(constant, code);
            code.sink().local_set(self.local(constant));
        }
    }

    /// Writes an edge's parallel copy. All sources are pushed before any destination is set, so even a swap needs no
    /// temporary.
    fn copies(&self, edge: &Edge, code: &mut Code) {
        let pairs = edge.args.iter().zip(&self.function[edge.to].params);
        let pairs = pairs.filter(|&(&arg, &param)| self.locals.of(arg) != self.locals.of(param));
        pairs.clone().for_each(|(&arg, _)| self.push(arg, code));
        pairs.rev().for_each(|(_, &param)| _ = code.sink().local_set(self.local(param)));
    }

    pub fn steps(&self, steps: &[Step], code: &mut Code) {
        let mut steps = steps.iter().copied().peekable();
        while let Some(step) = steps.next() {
            match step {
                Step::Constant(value) | Step::Get(value) => self.push(value, code),
                Step::Inst(inst) => self.inst(inst, code),
                Step::Set(value) if steps.next_if_eq(&Step::Get(value)).is_none() => {
                    code.sink().local_set(self.local(value));
                }
                Step::Set(value) | Step::Tee(value) => {
                    code.sink().local_tee(self.local(value));
                    self.restore_type(value, code);
                }
                Step::Drop => _ = code.sink().drop(),
                Step::Try => {}
            }
        }
    }

    fn push(&self, value: Value, code: &mut Code) {
        let Some(local) = self.locals.of(value) else { return self.constant(value, code) };
        code.sink().local_get(local);
        self.restore_type(value, code);
    }

    /// Locals of reference type are declared nullable, so a non-nullable value needs a cast when it is read back.
    fn restore_type(&self, value: Value, code: &mut Code) {
        if self.function[value].ty.as_reference_type().is_some_and(|reference| !reference.is_nullable()) {
            code.sink().ref_as_non_null();
        }
    }

    fn constant(&self, value: Value, code: &mut Code) {
        let bits = self.function.as_constant(value).expect("a value with no local is a constant");
        match self.function[value].ty {
            ValType::I32 => _ = code.sink().i32_const(bits as i32),
            ValType::F32 => _ = code.sink().f32_const(Ieee32::new(bits as u32)),
            ValType::F64 => _ = code.sink().f64_const(Ieee64::new(bits)),
            ValType::Ref(_) => {
                code.bytes.push(REF_FUNC);
                code.refer(Symbol::Function(bits as u32));
            }
            _ => _ = code.sink().i64_const(bits as i64),
        }
    }

    fn inst(&self, inst: Value, code: &mut Code) {
        let node = &self.function[inst];
        match node.op {
            Op::Int(op, width) => code.bytes.push(op.opcode(width)),
            Op::Float(op, width) => code.bytes.push(op.opcode(width)),
            Op::Convert(conversion) => conversion.encode(&mut code.bytes),
            Op::Select if node.ty.is_reference_type() => _ = code.sink().typed_select(encoded(node.ty)),
            Op::Select => _ = code.sink().select(),
            Op::Load(Access { kind, offset, .. }) | Op::Store(Access { kind, offset, .. }) => {
                code.bytes.extend([kind.opcode(matches!(node.op, Op::Store(_))), kind.bytes().ilog2() as u8]);
                match self.function[self.function.args(inst)[0]].op {
                    Op::Displace(hole) => code.refer(Symbol::Offset(hole, offset)),
                    _ => offset.encode(&mut code.bytes),
                }
            }
            Op::GlobalGet(global) => _ = code.sink().global_get(global),
            Op::GlobalSet(global) => _ = code.sink().global_set(global),
            Op::Call(call) => match (call.callee, call.tail) {
                (Callee::Direct(function), _) => code.call(Symbol::Function(function), call.tail),
                (Callee::Extern(reference), tail) => match self.function.externs[reference].name {
                    ExternName::Added(added) => code.call(Symbol::Added(added), tail),
                    name => code.refer(Symbol::TemplateCall(Box::new(self.shared[&name].clone()), tail)),
                },
                (Callee::Indirect { ty, table }, false) => _ = code.sink().call_indirect(table.into(), ty),
                (Callee::Indirect { ty, table }, true) => _ = code.sink().return_call_indirect(table.into(), ty),
                (Callee::Reference { ty }, false) => _ = code.sink().call_ref(ty),
                (Callee::Reference { ty }, true) => _ = code.sink().return_call_ref(ty),
            },
            Op::Opaque(opaque) => code.bytes.extend(self.function.encoding(opaque)),
            Op::Displace(hole) => code.refer(Symbol::Displace(hole)),
            Op::Hole(number) => code.refer(Symbol::Hole(number, node.ty)),
            Op::Intrinsic(intrinsic @ (Intrinsic::ReadReg | Intrinsic::WriteReg)) => {
                let registers = self.locals.registers.expect("a function that uses registers has their locals");
                let access = if intrinsic == Intrinsic::ReadReg { RegisterFile::read } else { RegisterFile::write };
                access(registers, &mut code.sink(), self.function.as_constant(self.function.args(inst)[0]));
            }
            Op::Payload => {}
            _ => {
                unreachable!("{:?} is no instruction of Wasm", node.op)
            }
        }
    }
}
