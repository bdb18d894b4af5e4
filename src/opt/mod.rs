//! Passes over the IR, a file for each.
//!
//! A pass takes a function in reverse postorder and leaves it so. If its work is more than linear, it charges the
//! `Meter`. It keeps what `Config::preserves` lists, and says whether the function may need cleaning up.
//!
//! [`Pass`] lists those that need only the function and the [`Compilation`]. The others are the functions that are
//! exported here. Only `compile/pipeline/` puts them in order. Each has its tests in `tests/filetests/`, under its
//! name.

mod address_modes;
mod alias_classes;
mod apply_profile;
mod blocks;
mod bytecode_guards;
mod call_effects;
mod calls;
mod context_cuts;
mod dead_code;
mod dead_stores;
mod dispatch_contexts;
mod expected_calls;
mod fallback_loops;
mod fast_paths;
mod fields;
#[cfg(test)]
mod filetests;
mod floats;
mod frames;
mod fusion;
mod guards;
mod implied_guards;
mod inlining;
mod instrument;
mod loop_copies;
mod loop_entries;
mod loop_plan;
mod lower_probes;
mod objects;
mod offsets;
mod outline;
mod params;
mod private_frames;
mod rare;
mod rematerialize;
mod return_blocks;
mod rewrite;
mod shadow_stack;
mod sinking;
mod store_sinking;
mod superblocks;
mod sweep;
mod switches;
mod symbolic_bases;
mod tags;
mod threading;
mod unrequested;
mod unrolling;
mod versions;

pub use apply_profile::{CallCounts, apply_handlers, apply_profile};
pub use bytecode_guards::guard_bytecode;
pub use call_effects::narrow_call_effects;
pub use calls::SpeculatedTarget;
pub use context_cuts::is_context_cut;
pub use expected_calls::{HotCalls, expected_slots, promote_expected_calls};
pub use fast_paths::{inline_fast_paths, keep_fast_path};
pub use frames::declares_frame;
pub use fusion::{fuse, needs_inlining};
pub use inlining::inline_calls;
pub use instrument::instrument;
pub use lower_probes::{Counters, count_exits, lower_probes};
pub use objects::{has_objects, objects_repay_exits};
pub use outline::{Filling, Outlined, Scope, outline};
pub use superblocks::has_optional_code;
pub use unrequested::Interpreter;
pub use versions::has_loop_on_tags;

use crate::diagnostics::Attempt;
use crate::ir::Function;
use crate::specialize::Compilation;
use rewrite::Extension;

macro_rules! passes {
    (|$function:ident, $compilation:ident| $($variant:ident $name:literal => $run:expr;)*) => {
        #[derive(Clone, Copy)]
        #[cfg_attr(not(test), allow(dead_code, reason = "the pipeline runs some of them only fused"))]
        pub enum Pass { $($variant),* }

        impl Pass {
            #[cfg(test)]
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in file tests and in the verifier's messages.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            /// Says whether the function may need cleaning up now.
            pub fn run(self, $function: &mut Function, $compilation: &mut Compilation) -> Attempt<bool> {
                match self { $(Self::$variant => $run.outcome()),* }
            }
        }
    };
}

passes! { |function, compilation|
    // Cleaning up.
    TrivialParams "trivial-params" => params::remove_trivial(function);
    DeadCode "dead-code" => dead_code::remove(function, compilation.config);
    SimplifyCfg "simplify-cfg" => blocks::simplify(function);

    // Preparing a generic function for the partial evaluator.
    RareEdges "rare-edges" => rare::mark_rare_edges(function);
    AliasClasses "alias-classes" => alias_classes::classify(function);
    Fields "fields" => fields::classify_generic(function, compilation.config);
    Allocations "allocations" => objects::allocations::fuse(function);
    Rematerialize "rematerialize" => rematerialize::sink_invariant_sums(function);
    ReturnBlocks "return-blocks" => return_blocks::split_at_calls(function);
    DispatchContexts "dispatch-contexts" => dispatch_contexts::infer(function);
    ContextCuts "context-cuts" => context_cuts::cut_at_contexts(function);

    // Removing what only the partial evaluator puts in.
    SymbolicBases "symbolic-bases" => symbolic_bases::resolve(function);
    ResidualFields "residual-fields" => fields::classify_residual(function, compilation.config);
    ColdMarks "cold-marks" => rare::apply_cold_marks(function);

    // Optimizing.
    RareCalls "rare-calls" => rare::mark_calls_rare(function);
    Unroll "unroll" => unrolling::unroll(function);
    LoopEntries "loop-entries" => loop_entries::route_side_entries(function, &mut compilation.meter);
    FallbackLoops "fallback-loops" => fallback_loops::add_fallbacks(function, &mut compilation.meter);
    Simplify "simplify" => rewrite::run(function, compilation, &[]);
    PromoteFrames "promote-frames" => rewrite::run(function, compilation, &[Extension::Frames]);
    VersionBlocks "version-blocks" => rewrite::run(function, compilation, &[Extension::Versions]);
    PromoteAndVersion "promote-and-version" =>
        rewrite::run(function, compilation, &[Extension::Frames, Extension::Versions]);
    Superblocks "superblocks" => rewrite::run(function, compilation, &[Extension::Superblocks]);
    VersionWithExits "version-with-exits" =>
        rewrite::run(function, compilation, &[Extension::Frames, Extension::Versions, Extension::Superblocks]);
    EscapeAnalysis "escape-analysis" => objects::escape::run(function, compilation.config, &mut compilation.meter);
    CancelCounts "cancel-counts" => objects::counts::cancel(function, compilation.config);
    PrivateFrames "private-frames" =>
        private_frames::run(function, compilation.module.stack_pointer(), compilation.config);
    ImpliedGuards "implied-guards" => implied_guards::drop_implied(function);
    ThreadJumps "thread-jumps" => threading::thread_jumps(function);
    ShadowStack "shadow-stack" => shadow_stack::drop_frame(function, compilation.module, &mut compilation.meter);
    DeadStores "dead-stores" => dead_stores::remove(function);
    FloatParams "float-params" => floats::retype_params(function);

    // Lowering and shrinking, before emission.
    DropDiscards "drop-discards" => store_sinking::drop_discards(function);
    LowerObjects "lower-objects" => objects::lower::lower(function);
    LowerGuards "lower-guards" => guards::lower(function);
    LowerSwitches "lower-switches" => switches::lower_small(function);
    AddressModes "address-modes" => address_modes::fold_offsets(function);
    Displacements "displacements" => address_modes::fold_holes(function);
    ShareOffsets "share-offsets" => offsets::share(function);
    SinkTails "sink-tails" => sinking::sink_common_tails(function);
}

/// What a pass gives: nothing, or whether it left something to clean up; either of them in an [`Attempt`].
trait PassResult {
    fn outcome(self) -> Attempt<bool>;
}

impl PassResult for () {
    fn outcome(self) -> Attempt<bool> {
        Ok(true)
    }
}

impl PassResult for bool {
    fn outcome(self) -> Attempt<bool> {
        Ok(self)
    }
}

impl<T: PassResult> PassResult for Attempt<T> {
    fn outcome(self) -> Attempt<bool> {
        self?.outcome()
    }
}
