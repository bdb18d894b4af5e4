//! Lifts structured control flow and exception handlers into the blocks and edges of a control-flow graph.

use super::{Lifter, encode};
use crate::diagnostics::{Attempt, Fallback};
use crate::ir::{Block, CatchClause, Edge, Effect, Op, Terminator, TerminatorKind, ValType, Value, Values};
use rustc_hash::{FxHashMap, FxHashSet};
use wasm_encoder::Instruction;
use wasmparser::{BlockType, Catch, Operator, RefType};

/// A `block`, `loop`, `if` or `try_table` that is open, or the function itself.
pub struct Scope {
    /// The types of the values that a branch to it carries.
    label_types: Vec<ValType>,
    /// The IR block that such a branch goes to, created on demand.
    label: Option<Block>,
    is_loop: bool,
    /// An `if`'s other arm and its operands, until that arm starts.
    otherwise: Option<(Block, Values)>,
    /// The heights of the operand stack and of the handlers outside it.
    stack_height: usize,
    handler_height: usize,
}

impl Scope {
    pub fn function(results: &[ValType]) -> Self {
        let label_types = results.to_vec();
        Self { label_types, label: None, is_loop: false, otherwise: None, stack_height: 0, handler_height: 0 }
    }
}

impl Lifter<'_> {
    /// Lifts a control operator, or skips an unreachable one of any kind. False for all others.
    pub(super) fn control(&mut self, operator: &Operator) -> Attempt<bool> {
        use Operator::*;
        match *operator {
            Block { .. } | Loop { .. } | If { .. } | TryTable { .. } if self.current.is_none() => {
                self.skipped_depth += 1
            }
            End if self.skipped_depth > 0 => self.skipped_depth -= 1,
            Else if self.skipped_depth > 0 => {}
            End => self.end(),
            Else => self.otherwise(),
            _ if self.current.is_none() => {}

            Block { blockty } => self.open(blockty, false),
            Loop { blockty } => {
                self.open(blockty, true);
                self.branch(0);
                self.enter_label();
            }
            If { blockty } => {
                let condition = self.pop(1)[0];
                self.open(blockty, false);
                let otherwise = self.function.add_block();
                let scope = self.scopes.last_mut().expect("it was just opened");
                scope.otherwise = Some((otherwise, self.stack[scope.stack_height..].into()));
                let then = self.function.add_block();
                self.fork(TerminatorKind::Branch, &[condition], [Edge::to(then), Edge::to(otherwise)], Some(then));
            }
            TryTable { ref try_table } => {
                let handlers: Vec<_> = try_table.catches.iter().rev().map(|&catch| self.handler(catch)).collect();
                self.open(try_table.ty, false);
                self.handlers.extend(handlers);
            }
            Unreachable => self.end_block(TerminatorKind::Trap, &[]),
            Return => self.branch(self.scopes.len() as u32 - 1),
            Br { relative_depth } => self.branch(relative_depth),
            BrIf { relative_depth } => {
                let condition = self.pop(1)[0];
                let (taken, next) = (self.edge(relative_depth), self.function.add_block());
                self.fork(TerminatorKind::Branch, &[condition], [taken, Edge::to(next)], Some(next));
            }
            BrTable { ref targets } => {
                let selector = self.pop(1)[0];
                let (mut edges, mut numbers, mut table) = (Vec::new(), FxHashMap::default(), Vec::new());
                for depth in targets.targets().chain([Ok(targets.default())]) {
                    let depth = depth?;
                    table.push(*numbers.entry(depth).or_insert_with(|| {
                        edges.push(self.edge(depth));
                        edges.len() as u32 - 1
                    }));
                }
                self.fork(TerminatorKind::Switch(table.into()), &[selector], edges, None);
            }
            BrOnNull { relative_depth } => self.branch_on_reference(relative_depth, None, true)?,
            BrOnNonNull { relative_depth } => self.branch_on_reference(relative_depth, None, false)?,
            BrOnCast { relative_depth, to_ref_type, .. } => {
                self.branch_on_reference(relative_depth, Some(to_ref_type), true)?;
            }
            BrOnCastFail { relative_depth, to_ref_type, .. } => {
                self.branch_on_reference(relative_depth, Some(to_ref_type), false)?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn open(&mut self, ty: BlockType, is_loop: bool) {
        let (params, results) = match &ty {
            BlockType::Empty => (&[][..], &[][..]),
            BlockType::Type(ty) => (&[][..], std::slice::from_ref(ty)),
            BlockType::FuncType(ty) => (self.module.signature(*ty).params(), self.module.signature(*ty).results()),
        };
        self.scopes.push(Scope {
            label_types: if is_loop { params } else { results }.to_vec(),
            label: None,
            is_loop,
            otherwise: None,
            stack_height: self.stack.len() - params.len(),
            handler_height: self.handlers.len(),
        });
    }

    fn otherwise(&mut self) {
        if self.current.is_some() {
            self.branch(0);
        }
        if let Some(scope) = self.scopes.last_mut()
            && let Some((block, operands)) = scope.otherwise.take()
        {
            self.stack.truncate(scope.stack_height);
            self.stack.extend(operands);
            (self.current, self.head) = (Some(block), block);
        }
    }

    fn end(&mut self) {
        let innermost = self.scopes.len() - 1;
        if self.scopes[innermost].otherwise.is_some() {
            self.otherwise();
        }
        if !self.scopes[innermost].is_loop && self.scopes[innermost].label.is_some() {
            if self.current.is_some() {
                self.branch(0);
            }
            self.enter_label();
        }
        self.handlers.truncate(self.scopes[innermost].handler_height);
        self.scopes.pop();
        if self.scopes.is_empty() && self.current.is_some() {
            let results = self.pop(self.function.results.len());
            self.end_block(TerminatorKind::Return, &results);
        }
    }

    /// Continues lifting in the IR block of the innermost scope's label.
    fn enter_label(&mut self) {
        if let Some(&Scope { label: Some(label), stack_height, .. }) = self.scopes.last() {
            self.stack.truncate(stack_height);
            self.stack.extend(&self.function[label].params);
            (self.current, self.head) = (Some(label), label);
        }
    }

    fn label(&mut self, scope: usize) -> Block {
        let Scope { label, label_types, .. } = &mut self.scopes[scope];
        *label.get_or_insert_with(|| self.function.add_block_with(label_types))
    }

    /// An edge to a label, with the top of the stack as its arguments.
    fn edge(&mut self, depth: u32) -> Edge {
        let to = self.label(self.scopes.len() - 1 - depth as usize);
        Edge { args: self.stack[self.stack.len() - self.function[to].params.len()..].into(), ..Edge::to(to) }
    }

    fn branch(&mut self, depth: u32) {
        if depth as usize == self.scopes.len() - 1 {
            let results = self.pop(self.function.results.len());
            return self.end_block(TerminatorKind::Return, &results);
        }
        let edge = self.edge(depth);
        self.fork(TerminatorKind::Jump, &[], [edge], None);
    }

    fn fork(
        &mut self,
        kind: TerminatorKind,
        args: &[Value],
        edges: impl IntoIterator<Item = Edge>,
        next: Option<Block>,
    ) {
        let block = self.block();
        self.function[block].terminator = Terminator::new(kind, args, edges).from(self.origin);
        self.current = next;
    }

    pub(super) fn end_block(&mut self, kind: TerminatorKind, args: &[Value]) {
        self.fork(kind, args, [], None);
    }

    /// Lifts the `br_on` operators as a test, a branch and a cast on each side. With no `cast`, the test is for null.
    fn branch_on_reference(&mut self, depth: u32, cast: Option<RefType>, taken_if: bool) -> Attempt<()> {
        let reference = self.pop(1)[0];
        let own = self.function[reference].ty.as_reference_type();
        let own = own.ok_or_else(|| Fallback::internal("a branch on what is no reference"))?;
        let (test, passed) = match cast.map(wasm_encoder::RefType::try_from).transpose().map_err(Fallback::internal)? {
            None => (Instruction::RefIsNull, None),
            Some(to) if to.nullable => {
                (Instruction::RefTestNullable(to.heap_type), Some(Instruction::RefCastNullable(to.heap_type)))
            }
            Some(to) => (Instruction::RefTestNonNull(to.heap_type), Some(Instruction::RefCastNonNull(to.heap_type))),
        };
        let on_reference = |this: &mut Self, instruction: &Instruction, effect, ty: ValType| {
            this.stack.push(reference);
            let op = this.function.opaque(&encode(instruction), effect);
            this.apply(op, 1, &[ty]);
        };
        on_reference(self, &test, Effect::Pure, ValType::I32);
        let condition = self.pop(1)[0];
        let (yes, no) = (self.function.add_block(), self.function.add_block());
        self.fork(TerminatorKind::Branch, &[condition], [Edge::to(yes), Edge::to(no)], None);

        let height = self.stack.len();
        for outcome in [taken_if, !taken_if] {
            self.current = Some(if outcome { yes } else { no });
            match (outcome, passed.as_ref().zip(cast)) {
                (true, None) => {}
                (true, Some((instruction, to))) => on_reference(self, instruction, Effect::Ordered, to.into()),
                (false, Some((_, to))) if !to.is_nullable() => self.stack.push(reference),
                (false, _) => on_reference(self, &Instruction::RefAsNonNull, Effect::Ordered, own.as_non_null().into()),
            }
            if outcome == taken_if {
                let edge = self.edge(depth);
                self.fork(TerminatorKind::Jump, &[], [edge], None);
                self.stack.truncate(height);
            }
        }
        Ok(())
    }

    fn handler(&self, catch: Catch) -> (CatchClause, usize) {
        let (tag, with_reference, label) = match catch {
            Catch::One { tag, label } => (Some(tag), false, label),
            Catch::OneRef { tag, label } => (Some(tag), true, label),
            Catch::All { label } => (None, false, label),
            Catch::AllRef { label } => (None, true, label),
        };
        (CatchClause { tag, with_reference }, self.scopes.len() - 1 - label as usize)
    }

    /// Gives the instruction that was just added an edge to each handler in force. False if there is none.
    pub(super) fn catch(&mut self) -> bool {
        if self.handlers.is_empty() {
            return false;
        }
        let next = self.function.add_block();
        let (mut handlers, mut edges, mut seen) = (Vec::new(), vec![Edge::to(next)], FxHashSet::default());
        for index in (0..self.handlers.len()).rev() {
            let (handler, scope) = self.handlers[index];
            if !seen.insert(handler.tag) {
                continue;
            }
            let types = &self.scopes[scope].label_types;
            let landing = self.function.add_block();
            let payload = self.function.append(landing, Op::Payload, &[], types, self.origin);
            self.function[landing].terminator =
                Terminator::jump(self.label(scope), self.function.results_of(payload).collect());
            handlers.push(handler);
            edges.push(Edge::to(landing).rare());
            if handler.tag.is_none() {
                break;
            }
        }
        self.fork(TerminatorKind::Try(handlers.into()), &[], edges, Some(next));
        true
    }
}
