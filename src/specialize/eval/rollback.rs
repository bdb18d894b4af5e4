//! Rollback points: a path that has emitted no effect may give up what it did since such a point, and start again from
//! there in another context. It is how a JIT resumes at the last frame state, and all guards up to the next effect then
//! share one exit:
//!
//! ```text
//! x = load p              a point lies before this
//! branch x, rare exit     exit: stores what was delayed at the point, and goes on from there
//! y = load x
//! branch y, rare exit
//! store q, y              the point is lost
//! ```
//!
//! A point is a fork that is pushed before those of the paths that may use it. So it resumes after them, with the
//! environment and the facts of its own place, and is dropped if none has led to it.

use super::{Context, Control, Evaluator, Fork, Path, Start, Storage};
use crate::ir::{Effect, Terminator, Values};

#[derive(Clone, Copy)]
pub(super) struct RollbackPoint {
    /// Its place among the forks.
    fork: usize,
    /// The values of the output below this number come before it.
    first_value: usize,
}

impl Evaluator<'_> {
    /// At the start of a block: sets the path's point, from which it would go on in `context`.
    pub fn set_rollback(&mut self, context: Context) {
        let mut path = Path { cold: true, rollback: None, ..self.path.clone() };
        path.change_context(context);
        let first_value = self.builder.function.value_count();
        self.path.rollback = Some(RollbackPoint { fork: self.forks.len(), first_value });
        let checkpoint = self.builder.checkpoint();
        self.forks.push(Fork {
            path,
            assumption: None,
            binding: None,
            start: Start::Rollback,
            output: None,
            checkpoint,
        });
    }

    /// What the path held at its point, if it can still go back there.
    pub fn rollback_storage(&mut self) -> Option<&Storage> {
        self.check_rollback();
        Some(&self.forks[self.path.rollback?.fork].path.storage)
    }

    /// Ends the path with a jump back to its point, if it has one.
    pub fn roll_back(&mut self) -> Control {
        self.check_rollback();
        let Some(point) = self.path.rollback else { return Control::Next };
        let function = &mut self.builder.function;
        let exit = *self.forks[point.fork].output.get_or_insert_with(|| self.solver.new_block(function));
        function[self.builder.block].terminator = Terminator::jump(exit, Values::new());
        Control::Stop
    }

    /// Drops the point if the current block of the output has an effect that came after it.
    pub(super) fn check_rollback(&mut self) {
        let function = &self.builder.function;
        self.path.rollback.take_if(|point| {
            let insts = function[self.builder.block].insts.iter().rev();
            let mut since = insts.take_while(|inst| inst.as_u32() as usize >= point.first_value);
            since.any(|&inst| function.effect(inst) > Effect::Reads)
        });
        if let Some(point) = &mut self.path.rollback {
            point.first_value = function.value_count();
        }
    }
}
