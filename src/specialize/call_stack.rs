//! The stack of inlined calls, interned so that each is one number: an [`Activation`].
//!
//! A callee is specialized in place, and its returns lead back to the block after the call. A tail call replaces the
//! activation that makes it, and so becomes a jump.

use super::Generic;
use super::eval::Activation;
use crate::ir::Block;
use crate::specialize::eval::Context;
use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;

/// The call that an activation returns to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Caller {
    pub activation: Activation,
    /// The block after the call.
    pub block: Block,
    /// Of the call, in the module.
    pub offset: u32,
    /// These keep apart the calls whose callers must not be merged.
    pub context: Context,
    pub key: Option<std::num::NonZeroU64>,
    /// A digest of the callee and its pointers into constant memory. Recursion that repeats it would not end.
    pub arguments: u64,
}

#[derive(Clone, Copy)]
pub struct ActivationData<'a> {
    pub generic: &'a Generic,
    pub caller: Option<Caller>,
    pub depth: u16,
    /// A bit for each parameter that points into constant memory.
    pub buffer_params: u64,
    /// As [`Origin::call_path`](crate::ir::Origin::call_path).
    pub call_path: u32,
}

#[derive(Default)]
pub struct CallStack<'a> {
    all: PrimaryMap<Activation, ActivationData<'a>>,
    known: FxHashMap<(Option<Caller>, u32, u64), Activation>,
}

impl<'a> CallStack<'a> {
    /// The first one is [`Activation::ROOT`].
    pub fn intern(
        &mut self,
        caller: Option<Caller>,
        generic: &'a Generic,
        buffer_params: u64,
        call_path: u32,
    ) -> Activation {
        *self.known.entry((caller, generic.index, buffer_params)).or_insert_with(|| {
            let depth = caller.map_or(0, |caller| self.all[caller.activation].depth + 1);
            self.all.push(ActivationData { generic, caller, depth, buffer_params, call_path })
        })
    }

    /// Whether a call with this digest of its [`Caller::arguments`] waits for that activation.
    pub fn is_recursive(&self, activation: Activation, arguments: u64) -> bool {
        let mut callers = std::iter::successors(self[activation].caller, |caller| self[caller.activation].caller);
        callers.any(|caller| caller.arguments == arguments)
    }
}

impl<'a> std::ops::Index<Activation> for CallStack<'a> {
    type Output = ActivationData<'a>;

    fn index(&self, activation: Activation) -> &Self::Output {
        &self.all[activation]
    }
}
