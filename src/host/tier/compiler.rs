//! Takes each request through the stages: baseline code, instrumented code, optimized code.

use super::agenda::{Agenda, Due, Item, Work};
use super::batch::{Batch, Member};
use super::courier::Courier;
use super::functions::{Function, Functions};
use super::message::{Command, Export, Placement, Stage, Ticket};
use super::thread::Context;
use crate::cache::Keys;
use crate::compile::{Compiled, Compiler, PgoPlan, Strategy, Unit};
use crate::diagnostics::Warning;
use crate::emit::Pool;
use crate::intrinsics::{Argument, Pending};
use crate::opt::Counters;
use crate::profile::{Profile, counter_block};
use crate::util::short_digest;
use crate::wasm::resolve_request;
use crate::wasm::side::LENT_SLOTS;
use anyhow::Result;
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How often a function is optimized at most, and the fewest side exits after which it is profiled again.
const MAX_OPTIMIZATIONS: u32 = 3;
const MIN_EXITS: u32 = 1000;

/// How long a function waits for the profiles of its callees, and how often.
const CALLEE_DELAY: Duration = Duration::from_millis(20);
const MAX_DELAYS: u32 = 4;
/// The calls that make such a profile.
const MIN_ENTRIES: u64 = 200;

pub struct Worker<'a> {
    context: &'a Context,
    agenda: Agenda,
    optimizing: &'a Compiler<'a>,
    /// For instrumented code, which does without frame promotion and block versions.
    plain: &'a Compiler<'a>,
    keys: &'a Keys<'a>,
    functions: Functions,
    courier: Courier<'a>,
    /// An index is never used again, so a guard that holds one of a forgotten function never passes.
    free_indices: Range<u32>,
    free_counters: u32,
}

impl<'a> Worker<'a> {
    pub fn new(
        context: &'a Context,
        agenda: Agenda,
        optimizing: &'a Compiler<'a>,
        plain: &'a Compiler<'a>,
        keys: &'a Keys<'a>,
    ) -> Result<Self> {
        let first = u32::try_from(optimizing.module.first_free_slot())?;
        let (functions, courier) = (Functions::default(), Courier::new(context));
        let free_indices = first..first.saturating_add(LENT_SLOTS);
        Ok(Self { context, agenda, optimizing, plain, keys, functions, courier, free_indices, free_counters: 0 })
    }

    pub fn note(&mut self, command: Command) {
        match command {
            Command::Request(ticket, pending) => self.agenda.add_request(ticket, pending, &self.context.archive),
            Command::Ripe(index) => self.plan_next_stage(index),
            Command::Review => {}
        }
    }

    fn plan_next_stage(&mut self, index: u32) {
        let Some(function) = self.functions.all.get(&index) else { return };
        let weighed = if self.agenda.weighs_later_work { Due::WhenItPays(function.bytecodes) } else { Due::Now };
        let (stage, due) = match function.stage {
            // Instrumented code is slow, so it does not wait.
            Some(Stage::Instrumented) => (Stage::Optimized, Due::Now),
            Some(Stage::Baseline) if function.learnt.is_some() => (Stage::Optimized, weighed),
            _ => (Stage::Instrumented, weighed),
        };
        let (ticket, work) = (function.ticket.clone(), Work::Compile(index, stage));
        self.agenda.add(Item { ticket, work, due, earlier_events: 0 });
    }

    /// Does at most one batch of it. Returns whether there was any.
    pub fn do_due_work(&mut self) -> bool {
        let due = self.agenda.take_due();
        if due.is_empty() {
            return false;
        }
        self.functions.all.retain(|_, function| function.ticket.is_wanted());
        // What is stitched now may join the next batch, so that one waits.
        let has_requests = due.iter().any(|item| matches!(item.work, Work::Stitch(_)));
        let (mut batch, host) = (Batch::default(), &self.context.host);
        for item in due {
            match item.work {
                Work::Stitch(pending) => {
                    let ((), time) = host.time(|| self.take_request(item.ticket, *pending, item.earlier_events));
                    self.agenda.policy.spend(time);
                    self.context.tiers.lock().compile_time += time;
                }
                Work::Compile(index, stage) if !has_requests && batch.has_room_for(stage) => {
                    let (member, time) = host.time(|| self.compile(index, stage, &mut batch.callees));
                    self.agenda.policy.measure(stage, 0, time);
                    self.context.tiers.lock().compile_time += time;
                    batch.members.extend(member);
                }
                Work::Compile(..) => self.agenda.add(item),
            }
        }
        if self.context.archive.keeps_anything() {
            self.keys.save_stencils();
        }
        self.finish(batch);
        true
    }

    /// Stitches it. Unless an earlier run has compiled that code, it goes back on the agenda.
    fn take_request(&mut self, ticket: Arc<Ticket>, pending: Pending, earlier_events: u64) {
        let Some((index, mut function)) = self.admit(ticket.clone(), pending) else { return };
        let (Context { tiers, archive, host, .. }, mut pool) = (self.context, Pool::default());
        let (unit, time) = host.time(|| {
            self.keys.restore_stencils(function.request.function);
            self.optimizing.baselines.compile(self.optimizing, &function.provisional, Some(&mut pool))
        });
        let stage = match unit.result {
            Ok(compiled) => {
                function.bytecodes = compiled.profiling.bytecodes;
                self.agenda.note_size(&function.request, function.bytecodes);
                tiers.lock().baseline.stitched(function.bytecodes, time);
                let digest = short_digest(&(&compiled.body, Vec::from_iter(pool.globals.iter().map(|it| it.0))));
                function.learnt = self.agenda.weighs_later_work.then(|| archive.profile(&digest)).flatten();
                (function.stitched, function.digest) = (Some((compiled, pool)), Some(digest));
                Stage::Baseline
            }
            Err(fallback) => {
                if fallback.is_internal() && ticket.is_wanted() {
                    tiers.warn(fallback.cause().at(function.name.clone()));
                }
                Stage::Instrumented
            }
        };
        let due = if self.agenda.weighs_requests { Due::WhenItPays(function.bytecodes) } else { Due::Now };
        let kept = function.digest.and_then(|digest| self.courier.find(&digest));
        self.functions.all.insert(index, function);
        match kept {
            Some(kept) => _ = self.baseline(index).map(|member| self.courier.deliver_kept(kept, member.placement)),
            None => {
                archive.note_no_code(ticket.alias);
                self.agenda.add(Item { ticket, work: Work::Compile(index, stage), due, earlier_events });
            }
        }
    }

    fn admit(&mut self, ticket: Arc<Ticket>, pending: Pending) -> Option<(u32, Function)> {
        let (tiers, Pending { mut request, name, provisional: numbers, .. }) = (&self.context.tiers, pending);
        let name = name.unwrap_or_else(|| format!("the request for the slot at {:#x}", ticket.slot));
        self.functions.stand_ins.insert(ticket.stand_in);
        if !ticket.is_wanted() || !tiers.has_budget() {
            return None;
        } else if let Err(error) = resolve_request(self.optimizing.module, &mut request) {
            tiers.warn(Warning::new(format!("a request is malformed: {error:#}")).at(name));
            return None;
        } else if self.free_indices.is_empty() {
            tiers.stop("the table is full", format!("{LENT_SLOTS} requests are compiled"));
        }
        let mut provisional = request.clone();
        let arguments = provisional.globals.iter_mut().chain(&mut provisional.arguments).enumerate();
        arguments.filter(|(number, _)| numbers.contains(number)).for_each(|(_, it)| *it = Argument::I32(1));
        let function = Function {
            bytecodes: self.agenda.guess_size(&request),
            ticket,
            name,
            request,
            provisional,
            stitched: None,
            digest: None,
            stage: None,
            times_optimized: 0,
            delays: 0,
            probes: None,
            learnt: None,
        };
        Some((self.free_indices.next()?, function))
    }

    /// `callees` gets the functions that the code may call directly: the index and the generic function of each.
    fn compile(&mut self, index: u32, stage: Stage, callees: &mut FxHashMap<u32, u32>) -> Option<Member> {
        if self.functions.all.get(&index)?.stage.is_none() && !self.context.tiers.has_budget() {
            return None;
        }
        match stage {
            Stage::Baseline => self.baseline(index),
            Stage::Instrumented => self.instrumented(index),
            Stage::Optimized => self.optimized(index, callees),
        }
    }

    fn baseline(&mut self, index: u32) -> Option<Member> {
        let (compiled, Pool { mut globals, .. }) = self.functions.all.get_mut(&index)?.stitched.take()?;
        globals[Pool::HANDLE as usize].1 = self.free_counters.into();
        let fuel = self.context.main.settings.second_threshold / 2;
        let mut member = self.member(index, Stage::Baseline, compiled, Some(fuel))?;
        member.placement.globals = globals;
        Some(member)
    }

    fn instrumented(&mut self, index: u32) -> Option<Member> {
        let (function, threshold) = (self.functions.all.get(&index)?, self.context.main.settings.second_threshold);
        let unit =
            self.plain.compile(&function.provisional, Strategy::Instrumented(Counters::Block(self.free_counters)));
        let compiled = self.accept(unit, function)?;
        // Where thresholds decide, baseline code has had half of this one.
        let has_had_half = function.stage == Some(Stage::Baseline) && !self.agenda.weighs_later_work;
        let fuel = if has_had_half { threshold.div_ceil(2) } else { threshold };
        let member = self.member(index, Stage::Instrumented, compiled, Some(fuel))?;
        let function = self.functions.all.get_mut(&index)?;
        function.bytecodes = member.compiled.profiling.bytecodes;
        function.probes = Some((member.compiled.profiling.sites.clone(), member.placement.counters.clone()));
        Some(member)
    }

    fn optimized(&mut self, index: u32, callees: &mut FxHashMap<u32, u32>) -> Option<Member> {
        let (Context { host, archive, main, .. }, module) = (self.context, self.optimizing.module);
        let (profile, indices) = self.functions.profile(index, module, host)?;
        if self.agenda.weighs_later_work && self.waits_for_callees(&profile, &indices)? {
            return None;
        }
        let all = &self.functions.all;
        let function = all.get(&index)?;
        let records = profile.records.iter().zip(indices);
        let (indices, requests): (Vec<u32>, Vec<_>) =
            records.filter_map(|(record, index)| Some((index, (&*record.key.name, &all.get(&index)?.request)))).unzip();
        let mut plan = PgoPlan::new(module, &profile, &requests, |number| {
            callees.insert(indices[number], requests[number].1.function);
            Some(indices[number])
        });
        let may_repeat = function.times_optimized + 1 < MAX_OPTIMIZATIONS;
        plan.exit_counter = may_repeat.then_some(self.free_counters);
        let optimized = self.accept(self.optimizing.compile(&function.request, Strategy::Guided(&plan, 0)), function);
        if !function.ticket.is_wanted() {
            return None;
        }
        // Past a limit, it gets the code that it has now, without the probes.
        let may_repeat = may_repeat && optimized.is_some();
        let compiled = optimized.or_else(|| self.plain.compile(&function.request, Strategy::Static).result.ok())?;

        let learnt = self.functions.summarize(self.functions.sites(function, host)?, module);
        function.digest.inspect(|&digest| archive.keep_profile(digest, &learnt));
        let function = self.functions.all.get_mut(&index)?;
        (function.learnt, function.probes) = (Some(learnt), None);
        function.times_optimized += 1;
        let fuel = may_repeat.then_some(main.settings.second_threshold.max(MIN_EXITS));
        self.member(index, Stage::Optimized, compiled, fuel)
    }

    /// A callee is inlined only by a profile of its own. So those that have none yet are instrumented at once, and the
    /// function of the first record goes back on the agenda.
    fn waits_for_callees(&mut self, profile: &Profile, indices: &[u32]) -> Option<bool> {
        let mut is_missing_any = false;
        for (_, &callee) in profile.records.iter().zip(indices).skip(1).filter(|(it, _)| it.entries() < MIN_ENTRIES) {
            let stage = self.functions.all.get(&callee).and_then(|callee| callee.stage);
            is_missing_any |= stage == Some(Stage::Instrumented) || self.agenda.hasten(callee);
        }
        let function = self.functions.all.get_mut(&indices[0])?;
        let waits = is_missing_any && function.delays < MAX_DELAYS;
        if waits {
            function.delays += 1;
            let (work, due) = (Work::Compile(indices[0], Stage::Optimized), Due::After(Instant::now() + CALLEE_DELAY));
            self.agenda.add(Item { ticket: function.ticket.clone(), work, due, earlier_events: 0 });
        }
        Some(waits)
    }

    /// Gives the code the next counter block, and moves its function to that stage.
    fn member(&mut self, index: u32, stage: Stage, compiled: Compiled, fuel: Option<u32>) -> Option<Member> {
        let (function, start) = (self.functions.all.get_mut(&index)?, self.free_counters);
        self.free_counters = start.checked_add(counter_block::size(compiled.profiling.sites.len()) as u32)?;
        function.stage = Some(stage);
        let name = format!("{}{}", function.name, [" (baseline)", " (instrumented)", ""][stage as usize]);
        let (ticket, counters) = (function.ticket.clone(), start..self.free_counters);
        let placement =
            Placement { ticket, index, stage, export: Export::default(), globals: Vec::new(), counters, fuel };
        Some(Member { compiled, name, placement })
    }

    /// A request that was forgotten meanwhile may have read anything, and earns no warning.
    fn accept(&self, Unit { result, log, .. }: Unit, Function { ticket, name, .. }: &Function) -> Option<Compiled> {
        if !ticket.is_wanted() {
            return None;
        }
        for warning in result.as_ref().err().map(|it| &it.warning).into_iter().chain(&log.warnings) {
            let place = &warning.place;
            let place = if place.is_empty() { name.to_owned() } else { format!("{name}: {place}") };
            self.context.tiers.warn(warning.clone().at(place));
        }
        result.ok()
    }

    /// Has the engine compile the batch, and sends it to the guest.
    fn finish(&mut self, batch: Batch) {
        let Some(stage) = batch.members.first().map(|member| member.placement.stage) else { return };
        let Context { main, tiers, host, .. } = self.context;
        let (modules, time) = host.time(|| batch.compile(self.optimizing.module, main.module.engine(), tiers));
        let members = modules.iter().flat_map(|(_, members)| members);
        let bytecodes = members.map(|member| member.compiled.profiling.bytecodes).sum();
        self.agenda.policy.measure(stage, bytecodes, time);
        let mut report = tiers.lock();
        (report.bytecodes, report.compile_time) = (report.bytecodes + bytecodes, report.compile_time + time);
        if stage == Stage::Baseline {
            report.baseline.compiled(bytecodes, time);
        }
        drop(report);
        for (module, members) in modules {
            let digest = |member: &Member| self.functions.all.get(&member.placement.index)?.digest;
            let digests = members.iter().map(digest).collect::<Option<Vec<_>>>().filter(|_| stage == Stage::Baseline);
            self.courier.deliver_new(module, members.into_iter().map(|member| member.placement).collect(), digests);
        }
    }
}
