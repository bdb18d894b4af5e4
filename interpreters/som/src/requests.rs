//! Asks rufus for code: for all functions before a snapshot, or under a host that tiers, for those that get hot.

use crate::bytecode::{Op, Pc};
use crate::class::Class;
use crate::function::Function;
use crate::memory::Value;
use crate::memory::stack::{Budget, Frame};
use crate::send::Site;
use crate::{Global, interpreter};
use rufus_guest::{self as rufus, Arg, Specialized};
use std::cell::Cell;
use std::collections::BTreeMap;

/// How long provisional code stays in a loop before the interpreter looks for better.
pub const PROVISIONAL_TURNS: u32 = 10_000;

/// A poll is a call to the host, so what waits for its code polls once in this many calls or turns.
const POLL_INTERVAL: u32 = 256;

/// The calls or turns that make code hot. 0 if the host does not tier.
static THRESHOLD: Global<Cell<u32>> = Global(Cell::new(0));

fn request(function: &'static Function) {
    // SAFETY: functions never move, and each is passed to its own entry. There is one thread.
    unsafe { function.entry.request(&function.name, (Arg::constant(function), Arg::runtime(), Arg::runtime())) };
}

/// For a snapshot, in which these are all the classes.
pub fn request_all(classes: &[&'static Class]) {
    let methods = classes.iter().flat_map(|class| class.methods()).copied();
    let mut implementors = BTreeMap::<&str, Vec<&Function>>::new();
    methods.clone().for_each(|method| implementors.entry(method.selector.text).or_default().push(method));
    let mut pending: Vec<&Function> = methods.filter(|method| !method.is_primitive()).collect();
    while let Some(function) = pending.pop() {
        request(function);
        for instruction in function.code.instructions {
            match instruction.op {
                Op::NewClosure { function, .. } => pending.push(function),
                Op::Send(it) => it
                    .site
                    .likely
                    .set(implementors.get(it.site.selector.text).and_then(|all| only_method(it.site, all))),
                _ => {}
            }
        }
    }
}

/// The one implementor of the site's message that it can reach, unless that needs no call.
fn only_method(site: &Site, implementors: &[&'static Function]) -> Option<&'static Function> {
    let inherited = site.sender.and_then(|sender| sender.find_method(site.selector));
    let overrides = |method: &&Function| site.sender.is_none_or(|sender| method.holder.inherits_from(sender));
    let mut reached = inherited.into_iter().chain(implementors.iter().copied().filter(overrides));
    let first = reached.next()?;
    (reached.all(|other| std::ptr::eq(other, first)) && first.accessed_field.is_none()).then_some(first)
}

pub fn start_tiering() {
    THRESHOLD.set(rufus::tier_threshold());
}

/// Counts one call or turn. At the threshold it makes the request, and from then on it reports now and again.
fn warm_up<F: rufus::Function>(heat: &Cell<u32>, code: &Specialized<F>, request: impl FnOnce()) {
    heat.set(heat.get().saturating_add(1));
    let Some(excess) = heat.get().checked_sub(THRESHOLD.get()) else { return };
    if excess == 0 {
        request();
    }
    if excess % POLL_INTERVAL == 0 {
        // SAFETY: there is one thread.
        unsafe { rufus::tier_poll() };
        code.count(POLL_INTERVAL);
    }
}

#[inline(always)]
pub fn count_call(function: &'static Function) {
    if THRESHOLD.get() > 0 {
        warm_up(&function.heat, &function.entry, || request(function));
    }
}

/// The code with which a running call goes on from the head of a loop: on-stack replacement.
pub struct HotLoop {
    resume: Specialized<unsafe extern "C" fn(&'static Function, Frame, Budget, Pc, bool) -> Value>,
    heat: Cell<u32>,
}

impl Default for HotLoop {
    fn default() -> Self {
        Self { resume: Specialized::new(interpreter::resume), heat: Cell::new(0) }
    }
}

impl HotLoop {
    /// The result of the call, if compiled code has finished it.
    #[inline(always)]
    pub fn try_compiled(&self, function: &'static Function, frame: Frame, budget: Budget, head: Pc) -> Option<Value> {
        (THRESHOLD.get() > 0).then(|| self.turn(function, frame, budget, head)).filter(|&it| it != Value::ABSENT)
    }

    #[inline(never)]
    fn turn(&self, function: &'static Function, frame: Frame, budget: Budget, head: Pc) -> Value {
        if self.resume.is_specialized() {
            // SAFETY: these are the arguments of the request.
            return unsafe { self.resume.get()(function, frame, budget.charge(frame), head, false) };
        }
        // A function that spends its time in loops is hot at its next call.
        function.heat.set(function.heat.get().max(self.heat.get().min(THRESHOLD.get() - 1)));
        let args = (Arg::constant(function), Arg::runtime(), Arg::runtime(), Arg::constant(head), Arg::provisional());
        // SAFETY: as in `request`.
        let request = || unsafe { self.resume.request(format!("{} (loop)", function.name).leak(), args) };
        warm_up(&self.heat, &self.resume, request);
        Value::ABSENT
    }
}
