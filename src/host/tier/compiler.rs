//! The compiler's thread: it specializes each command, and gathers the results into batches.

use super::batch::{Batch, Member};
use super::message::{Command, Event, HostChannel, Placement, Space, Ticket};
use super::{TieredModule, Tiers};
use crate::compile::{Compiled, Compiler, PgoPlan, Strategy, Unit, inline_policy};
use crate::config::Mechanism;
use crate::diagnostics::Warning;
use crate::intrinsics::{Argument, Pending, Request};
use crate::opt::Counters;
use crate::profile::{Key, Kind, Profile, Record, Seen, Site, counter_block};
use crate::wasm::side::LENT_SLOTS;
use crate::wasm::{Image, Module, resolve_request};
use anyhow::Result;
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Instant;

const STACK: usize = 8 << 20;

/// It takes all cores but the guest's.
pub fn spawn(main: TieredModule, tiers: Tiers, queue: Receiver<Command>, host: HostChannel) {
    let threads = std::thread::available_parallelism().map_or(1, |cores| (cores.get() - 1).max(1));
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK).thread_name(|_| "rufus-tier".into());
    let stopped = {
        let tiers = tiers.clone();
        move |why: String| tiers.stop("the compiler has stopped", why)
    };
    let on_panic = stopped.clone();
    match pool.panic_handler(move |_| on_panic("an internal error in rufus; please report it".into())).build() {
        Ok(pool) => pool.spawn(move || {
            _ = run(&main, &tiers, &queue, &host).inspect_err(|error| stopped(format!("{error:#}")));
        }),
        Err(error) => stopped(error.to_string()),
    }
}

/// Returns when the store is gone.
fn run(main: &TieredModule, tiers: &Tiers, queue: &Receiver<Command>, host: &HostChannel) -> Result<()> {
    let module = Module::read(&main.wasm)?;
    let reader = host.clone();
    let image = Image::live(Arc::new(move |address, len| reader.read(Space::Guest, address, len)));
    let config = main.settings.options.config();
    let mut baseline_config = config.clone();
    baseline_config.disabled.extend([Mechanism::Frames, Mechanism::Versions]);
    let first = u32::try_from(module.first_free_slot())?;
    let mut compiler = Worker {
        baseline: &Compiler::new(&module, Some(&image), &baseline_config),
        optimizing: &Compiler::new(&module, Some(&image), &config),
        host,
        tiers,
        stand_ins: FxHashSet::default(),
        known: FxHashMap::default(),
        free_indices: first..first.saturating_add(LENT_SLOTS),
        free_counters: 0,
    };
    while let Ok(command) = queue.recv() {
        let (start, mut batch, mut commands) = (Instant::now(), Batch::default(), 0);
        compiler.known.retain(|_, known| known.ticket.is_wanted());
        for command in std::iter::once(command).chain(queue.try_iter()) {
            commands += 1;
            batch.members.extend(match command {
                Command::First(ticket, pending) => compiler.first_tier(ticket, pending),
                Command::Second(index) => compiler.second_tier(index, &mut batch.callees),
            });
            if batch.is_full() {
                break;
            }
        }
        let mut events = batch.compile(&module, main.module.engine(), tiers);
        tiers.lock().compile_time += start.elapsed();
        events.push(Event::Done(commands));
        if events.into_iter().any(|event| host.0.send(event).is_err()) {
            break;
        }
    }
    Ok(())
}

struct Worker<'a> {
    /// For the first tier, which does without frame promotion and block versions.
    baseline: &'a Compiler<'a>,
    optimizing: &'a Compiler<'a>,
    host: &'a HostChannel,
    tiers: &'a Tiers,
    /// What slots held before they were filled. A call that went there will go elsewhere, so it is no target.
    stand_ins: FxHashSet<u32>,
    /// What has had its first tier, by its index in the table.
    known: FxHashMap<u32, Known>,
    /// An index is never used again, so a guard that holds one of a forgotten function never passes.
    free_indices: Range<u32>,
    free_counters: u32,
}

struct Known {
    ticket: Arc<Ticket>,
    name: String,
    request: Request,
    bytecodes: usize,
    sites: Vec<Site>,
    counters: Range<u32>,
}

impl Worker<'_> {
    fn first_tier(&mut self, ticket: Arc<Ticket>, pending: Pending) -> Option<Member> {
        let (module, Pending { mut request, name, provisional, .. }) = (self.optimizing.module, pending);
        let name = name.unwrap_or_else(|| format!("the request for the slot at {:#x}", ticket.slot));
        self.stand_ins.insert(ticket.stand_in);
        if !ticket.is_wanted() || !self.tiers.has_budget() {
            return None;
        } else if let Err(error) = resolve_request(module, &mut request) {
            self.tiers.warn(Warning::new(format!("a request is malformed: {error:#}")).at(name));
            return None;
        } else if self.free_indices.is_empty() {
            self.tiers.stop("the table is full", format!("{LENT_SLOTS} requests are compiled"));
            return None;
        }
        let mut first = request.clone();
        for (number, argument) in first.globals.iter_mut().chain(&mut first.arguments).enumerate() {
            if provisional.contains(&number) {
                *argument = Argument::I32(1);
            }
        }
        let start = self.free_counters;
        let mut compiled =
            self.accept(self.baseline.compile(&first, Strategy::Instrumented(Counters::Block(start))), &ticket, &name)?;
        let (sites, bytecodes) = (std::mem::take(&mut compiled.profiling.sites), compiled.profiling.bytecodes);
        let counters = start..start.checked_add(counter_block::size(sites.len()) as u32)?;
        let index = self.free_indices.next()?;
        self.free_counters = counters.end;
        let placement = Placement { ticket: ticket.clone(), index, counters: Some(counters.clone()) };
        self.known.insert(index, Known { ticket, name: name.clone(), request, bytecodes, sites, counters });
        Some(Member { compiled, name: format!("{name} (first tier)"), bytecodes, placement })
    }

    /// `callees` gets the functions that the code may call directly: the index and the generic function of each.
    fn second_tier(&self, index: u32, callees: &mut FxHashMap<u32, u32>) -> Option<Member> {
        let known = self.known.get(&index).filter(|known| known.ticket.is_wanted())?;
        let (profile, indices) = self.profile(index)?;
        let records = profile.records.iter().zip(indices);
        let (indices, requests): (Vec<u32>, Vec<_>) = records
            .filter_map(|(record, index)| Some((index, (&*record.key.name, &self.known.get(&index)?.request))))
            .unzip();
        let plan = PgoPlan::new(self.optimizing.module, &profile, &requests, |number| {
            callees.insert(indices[number], requests[number].1.function);
            Some(indices[number])
        });
        let unit = self.optimizing.compile(&known.request, Strategy::Guided(&plan, 0));
        let compiled = self.accept(unit, &known.ticket, &known.name)?;
        let bytecodes = compiled.profiling.bytecodes;
        let placement = Placement { ticket: known.ticket.clone(), index, counters: None };
        Some(Member { compiled, name: known.name.clone(), bytecodes, placement })
    }

    /// What a function and its callees have counted so far, and the index in the table of each record. It is the first.
    fn profile(&self, index: u32) -> Option<(Profile, Vec<u32>)> {
        let module = self.optimizing.module;
        let key = |target: u32| match self.known.get(&target) {
            Some(known) if target != index && !inline_policy::may_be_small(known.bytecodes) => None,
            Some(known) => {
                known.ticket.is_wanted().then(|| Key { name: format!("table entry {target}"), ..Key::default() })
            }
            None if self.stand_ins.contains(&target) => None,
            None => Key::of_function(module, module.table_entry(0, target.into())?),
        };
        let mut records = vec![Record { key: key(index)?, ..Record::default() }];
        let (mut indices, mut done) = (vec![index], 0);
        for _ in 0..inline_policy::MAX_PROFILED_DEPTH {
            for number in std::mem::replace(&mut done, records.len())..done {
                let Some(Known { sites, counters, .. }) = self.known.get(&indices[number]) else { continue };
                let block = self.host.read(Space::Counters, counters.start, counters.len() as u32)?;
                let mut sites = counter_block::read(sites, &block);
                for (_, Seen { values, others }) in sites.iter_mut().filter(|(site, _)| site.kind == Kind::Call) {
                    values.retain_mut(|(target, count)| {
                        let record = indices.iter().position(|index| index == target).or_else(|| {
                            records.push(Record { key: key(*target)?, ..Record::default() });
                            indices.push(*target);
                            Some(indices.len() - 1)
                        });
                        *others += if record.is_none() { *count } else { 0 };
                        record.map(|record| *target = record as u32).is_some()
                    });
                }
                records[number].sites = sites;
            }
        }
        Some((Profile { records, ..Profile::default() }, indices))
    }

    /// A request that was forgotten meanwhile may have read anything, and earns no warning.
    fn accept(&self, Unit { result, log, .. }: Unit, ticket: &Ticket, name: &str) -> Option<Compiled> {
        if !ticket.is_wanted() {
            return None;
        }
        for warning in result.as_ref().err().map(|it| &it.warning).into_iter().chain(&log.warnings) {
            let place = &warning.place;
            let place = if place.is_empty() { name.to_owned() } else { format!("{name}: {place}") };
            self.tiers.warn(warning.clone().at(place));
        }
        result.ok()
    }
}
