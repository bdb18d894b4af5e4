//! The code that a profile has inlined: requests, interpreters on bytecode with no request, and the runtime. Each
//! callee is prepared once, and `inline_policy.rs` says which calls get it.

use super::inline_policy::{self, ByProfile};
use super::{Compiler, PgoPlan, pipeline};
use crate::config::Mechanism;
use crate::diagnostics::{Attempt, contained};
use crate::intrinsics::{Argument, Request};
use crate::ir::{Callee, ExternName, Function, Origin, ValType, Value};
use crate::opt::{self, CallCounts};
use crate::profile::{FunctionProfile, Kind, Record, Seen, Site, Target};
use crate::specialize::{Compilation, Dependency};
use crate::util::Memo;
use crate::wasm::Added;
use std::collections::BTreeSet;
use std::sync::Arc;

/// A callee's code, if that is worth inlining.
type Inlinable = Option<Arc<Function>>;

#[derive(Default)]
pub struct Inlinees {
    requests: Memo<Variant, Inlinable>,
    /// For an interpreter and the record of some bytecode: the guarded code.
    speculated: Memo<(u32, u32), Inlinable>,
    /// For a function and a depth.
    runtime: Memo<(u32, usize), Inlinable>,
    /// By slot, with what each depends on.
    fast_paths: Memo<u32, (Inlinable, BTreeSet<Dependency>)>,
}

/// A request's code as one kind of call site needs it.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Variant {
    slot: u32,
    /// How deeply inlined calls nest in it.
    depth: usize,
    /// The arguments that the site knows, by their numbers.
    constants: Vec<(usize, Argument)>,
    /// What its indirect calls do when it is called from there.
    calls: Vec<(Site, Seen)>,
}

/// A function whose calls may be inlined.
pub struct Caller<'a> {
    pub compiler: &'a Compiler<'a>,
    pub plan: &'a PgoPlan<'a>,
    pub profile: FunctionProfile<'a>,
    /// Where in the bytecode each context is.
    pub positions: &'a [Option<u32>],
    pub direct_calls: CallCounts,
    /// The interpreter of a request. A function of the runtime has none, and inlines no request.
    pub generic: Option<u32>,
    /// How deeply inlined calls may nest in its callees.
    pub depth: usize,
}

impl<'a> Caller<'a> {
    /// Gives the code to inline at each call, where the inlining policy wants that.
    pub fn inliner(&self, function: &Function) -> impl FnMut(&Function, Callee, Value) -> Inlinable + use<'_, 'a> {
        let mut policy = ByProfile::new(self.profile.hot_threshold());
        // A call may be known to spare the frame, which nothing says of the callee's loads and stores.
        let takes_runtime = self.compiler.config.uses(Mechanism::HotRuntime) && !opt::declares_frame(function);
        move |caller, callee, inst| {
            let (origin, Self { profile, positions, .. }) = (caller[inst].origin, self);
            match (callee, callee.extern_name(caller)) {
                (_, Some(ExternName::Added(Added::Specialized(slot)))) => {
                    let is_stub = self.generic? != self.plan.callee(slot).1.function;
                    inline_policy::has_room_at(self.depth, is_stub).then_some(())?;
                    policy.choose(profile.calls(origin, positions, slot), || self.request(caller, inst, slot))
                }
                (Callee::Direct(callee), _) => match profile.usual_bytecode(origin, positions) {
                    Some((record, count)) if self.compiler.interpreters().get(callee).is_some() => {
                        policy.choose(count, || self.speculation(callee, record))
                    }
                    _ if takes_runtime => policy.choose_runtime(self.count(origin, callee), || self.runtime(callee)),
                    _ => None,
                },
                _ => None,
            }
        }
    }

    /// How often a call went to a function of the input, directly or through the table.
    fn count(&self, origin: Origin, callee: u32) -> u64 {
        let promoted = || self.profile.calls_where(origin, self.positions, |it| it.is_input(callee));
        self.direct_calls.get(&origin).copied().unwrap_or_else(promoted)
    }

    fn request(&self, caller: &Function, call: Value, slot: u32) -> Inlinable {
        let Self { compiler, plan, profile, positions, depth, .. } = *self;
        let mut variant = Variant { slot, depth, ..Variant::default() };
        if !compiler.config.uses(Mechanism::CallSites) || !plan.has_nested_sites {
            return variant.code(compiler, plan);
        }
        let (origin, (number, request)) = (caller[call].origin, plan.callee(slot));
        let [calls, nested] = [Kind::Call, Kind::Nested].map(|kind| profile.seen_in(kind, origin, positions));
        let callee = plan.profile_of(compiler.module, number)?;
        variant.calls = callee.in_context(calls?.total(), nested.unwrap_or(&Seen::default()));

        // The caller's own passes fold constants, but unroll no loop.
        let has_loops = || Variant { slot, ..Variant::default() }.code(compiler, plan).is_some_and(|it| it.has_loops());
        if self.generic != Some(request.function) && has_loops() {
            let constant = |(number, &arg): (usize, &Value)| match (caller.as_constant(arg)?, caller[arg].ty) {
                (bits, ValType::I32) => Some((number, Argument::I32(bits as u32))),
                (bits, ValType::I64) => Some((number, Argument::I64(bits))),
                _ => None,
            };
            variant.constants = caller.args(call).iter().enumerate().filter_map(constant).collect();
        }
        variant.code(compiler, plan)
    }

    fn speculation(&self, callee: u32, record: u32) -> Inlinable {
        let Self { compiler, plan, .. } = *self;
        let (interpreter, generic) = compiler.interpreters().get(callee)?;
        let optimize = |it: &mut _| pipeline::speculation(compiler, interpreter, generic, plan.bytecode(record), it);
        plan.inlinees.speculated.get((callee, record), || inlinable(&mut compiler.begin(), optimize))
    }

    fn runtime(&self, callee: u32) -> Inlinable {
        let Self { compiler, plan, depth, .. } = *self;
        let profile = plan.profile_of_runtime(compiler.module, callee)?;
        let optimize = |it: &mut _| pipeline::runtime_inlinee(compiler, plan, callee, profile, depth, it);
        plan.inlinees.runtime.get((callee, depth), || inlinable(&mut compiler.begin(), optimize))
    }
}

impl Variant {
    fn code(self, compiler: &Compiler, plan: &PgoPlan) -> Inlinable {
        plan.inlinees.requests.get(self.clone(), || self.prepare(compiler, plan, &mut compiler.begin()))
    }

    fn prepare(self, compiler: &Compiler, plan: &PgoPlan, compilation: &mut Compilation) -> Inlinable {
        let (number, request) = plan.callee(self.slot);
        let (profile, mut request) = (plan.profile_of(compiler.module, number)?, Request::clone(request));
        let mut record = Record::clone(profile.record());
        record.sites.extend(self.calls);
        for (number, constant) in self.constants {
            request.arguments.resize(request.arguments.len().max(number + 1), Argument::Runtime);
            if request.arguments[number] == Argument::Runtime {
                request.arguments[number] = constant;
            }
        }
        let profile = profile.with_record(&record);
        inlinable(compilation, |it| pipeline::inlinee(compiler, &request, plan, profile, (self.slot, self.depth), it))
    }
}

/// The fast path of a request that a call with no counts of its own is likely to reach, if it is short enough.
pub fn likely_callee(
    compiler: &Compiler,
    plan: &PgoPlan,
    target: Target,
    dependencies: &mut BTreeSet<Dependency>,
) -> Inlinable {
    let Target::Specialized { slot, generic } = target else { return None };
    let (code, depends_on) = plan.inlinees.fast_paths.get(slot, || {
        // The fast path is the one on which the callee passes the call on to no other.
        let profile = plan.profile_of(compiler.module, plan.callee(slot).0);
        let calls = profile.map(|it| it.in_context(0, &Seen::default())).unwrap_or_default();
        let mut compilation = compiler.begin();
        let code = Variant { slot, calls, ..Variant::default() }.prepare(compiler, plan, &mut compilation);
        (code.filter(|code| inline_policy::is_short_leaf(code, slot)), compilation.log.dependencies)
    });
    dependencies.extend(depends_on.into_iter().chain([Dependency::Function(generic)]));
    code
}

/// This work is metered apart, or a request's steps would depend on which caller came first.
fn inlinable<'a>(
    compilation: &mut Compilation<'a>,
    optimize: impl FnOnce(&mut Compilation<'a>) -> Attempt<Function>,
) -> Inlinable {
    contained(|| optimize(compilation)).ok().filter(inline_policy::is_inlinable).map(Arc::new)
}
