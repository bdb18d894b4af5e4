//! Puts the compiled functions into the module.

use super::describe::{self, Built};
use super::guest::Guest;
use super::jobs::Job;
use super::options::Options;
use super::runtime::Runtime;
use super::{Destination, Task};
use crate::diagnostics::Fallback;
use crate::intrinsics::Intrinsic;
use crate::profile::{Layout, PROBE_EXPORT, Probed, SAVE_KEY_EXPORT, idle_probe, idle_saver};
use crate::report::Report;
use crate::wasm::{Added, Body, Code, Edits, Helper, Module, NewStack, Signature, link};
use anyhow::{Context, Result, ensure};
use rustc_hash::FxHashMap;

/// A new stack of values is this many times smaller than the new shadow stack. The interpreter checks that one itself,
/// so it should be the first to fill up.
const VALUE_STACK_SHARE: usize = 8;

/// The idle functions of an instrumented module, to which a recorder gives bodies.
struct RecorderHooks {
    probe: Body,
    saver: Option<Body>,
}

impl RecorderHooks {
    fn of(module: &Module) -> Self {
        Self { probe: idle_probe(), saver: idle_saver(module) }
    }
}

/// A function that does not validate makes its requests fall back, and the module is linked again without it.
pub fn write<'a>(
    module: &Module,
    guest: Option<&Guest>,
    tasks: &'a [Task],
    jobs: &mut [Job],
    mut runtime: Runtime,
    options: &Options,
    report: &mut Report,
) -> Result<Vec<u8>> {
    let hooks = options.instrument.then(|| RecorderHooks::of(module));
    let hooks = hooks.filter(|hooks| !jobs.is_empty() || hooks.saver.is_some());
    ensure!(hooks.is_none() || !module.has_export(PROBE_EXPORT), "the module is instrumented already");
    let mut first_tasks = vec![None; jobs.len()];
    tasks.iter().rev().for_each(|task| task.job.into_iter().for_each(|job| first_tasks[job] = Some(task)));
    let first_tasks: Vec<&Task> = first_tasks.into_iter().flatten().collect();
    // A target that ends up with no code still has its place, which no slot leads to.
    let trap = |task: &&Task| {
        let mut code = Code { bytes: vec![0], ..Code::default() };
        code.sink().unreachable().end();
        Body { signature: Signature::Declared(module.type_index(task.request.function)), code }
    };
    let target = |(job, task): (usize, &&'a Task)| Some((jobs[job].target_slot?, job, &task.name, trap(task)));
    let mut targets: Vec<_> = first_tasks.iter().enumerate().filter_map(target).collect();
    targets.sort_unstable_by_key(|&(slot, ..)| slot);
    let size = options.shadow_stack.filter(|_| guest.is_some() || !tasks.is_empty());
    let value_stack = guest.and_then(|guest| guest.value_stack);
    let place = |size| NewStack::place(module, size, value_stack.map_or(0, |_| size / VALUE_STACK_SHARE));
    let stack = size.map(place).transpose().context("cannot move the shadow stack")?;
    let overflow = NewStack::overflow();
    loop {
        let (mut edits, functions) = plan(module, guest, tasks, jobs, hooks.as_ref(), &targets);
        edits.replaced = runtime.bodies.clone();
        if let Some(stack) = stack {
            edits.stack = Some((stack, module.function_count() + edits.added.len() as u32));
            edits.added.push((&overflow, NewStack::OVERFLOW.into()));
            if let Some((image, address)) = edits.image.as_mut().zip(value_stack) {
                image.write(address, stack.spare.map(u32::to_le_bytes).as_flattened());
            }
        }
        let linked = link(module, &edits)?;
        let invalid: FxHashMap<u32, &String> =
            linked.invalid.iter().map(|(function, reason)| (*function, reason)).collect();
        let fault = |(job, function): (&Job, &Option<u32>)| {
            let shared = job.compiled()?.shared.iter().filter_map(|(digest, _)| edits.shared.get(digest));
            function.iter().chain(shared).find_map(|function| invalid.get(function)).map(Fallback::internal)
        };
        let faults: Vec<_> = jobs.iter().zip(&functions).map(fault).collect();
        if !runtime.drop_invalid(module, &linked.invalid, report) && faults.iter().all(Option::is_none) {
            report.optimized += runtime.bodies.len();
            report.code_size += runtime.growth(module);
            describe::all(
                Built { module, edits: &edits, linked: &linked, functions: &functions },
                tasks,
                jobs,
                options,
                report,
            )?;
            report.note_dropped(&linked.dropped_sections);
            let mut wasm = linked.into_valid()?;
            if hooks.is_some() {
                layout(module, &first_tasks, jobs, &functions, &edits.table).append_to(&mut wasm);
            }
            return Ok(wasm);
        }
        for (job, fault) in jobs.iter_mut().zip(faults) {
            if let Some(fault) = fault {
                job.unit.result = Err(fault);
            }
        }
    }
}

/// What the probes stand for. `tasks` and `functions` are by job, and `table` has the new entries of table 0.
fn layout(module: &Module, tasks: &[&Task], jobs: &[Job], functions: &[Option<u32>], table: &[u32]) -> Layout {
    let mut probed = Vec::new();
    for (task, job) in tasks.iter().zip(jobs) {
        let (buffer, sites) =
            job.compiled().map(|it| (it.profiling.buffer, &it.profiling.sites[..])).unwrap_or_default();
        probed.push(Probed { name: task.own_name, request: task.request, buffer, sites });
    }
    let job_of: FxHashMap<Option<u32>, u32> = functions.iter().copied().zip(0..).collect();
    let slots = table.iter().zip(module.first_free_slot()..);
    let table = slots.filter_map(|(&function, slot)| Some((slot as u32, *job_of.get(&Some(function))?)));
    Layout::new(module, &probed, table.collect())
}

/// The changes to make, and the function that each job gets. Equal bodies become one function. The
/// targets, each with its slot, job, name and stand-in, come first in the table, since code already holds their slots.
fn plan<'a>(
    module: &Module,
    guest: Option<&Guest>,
    tasks: &[Task<'a>],
    jobs: &'a [Job],
    hooks: Option<&'a RecorderHooks>,
    targets: &'a [(u32, usize, &String, Body)],
) -> (Edits<'a>, Vec<Option<u32>>) {
    let mut edits = Edits { image: guest.map(Guest::retired_image), ..Edits::default() };
    let mut functions = vec![None; jobs.len()];
    let (mut with_body, mut table_indices) = (FxHashMap::<&Body, u32>::default(), FxHashMap::default());
    let add = |added: &mut Vec<_>, body: &'a Body, name: String| {
        added.push((body, name));
        module.function_count() + added.len() as u32 - 1
    };
    if let Some(RecorderHooks { probe, saver }) = hooks {
        let function = add(&mut edits.added, probe, PROBE_EXPORT.into());
        edits.exports.push((PROBE_EXPORT, function));
        edits.named.insert(Added::Helper(Helper::Record), function);
        if let Some(saver) = saver {
            let function = add(&mut edits.added, saver, SAVE_KEY_EXPORT.into());
            edits.exports.push((SAVE_KEY_EXPORT, function));
            edits.implemented.insert(Intrinsic::ProfileSaveKey, function);
        }
    }
    let mut placed = vec![None; jobs.len()];
    for (slot, job, name, trap) in targets {
        let body = jobs[*job].compiled().map_or(trap, |compiled| &compiled.body);
        let function = add(&mut edits.added, body, name.to_string());
        edits.named.insert(Added::Specialized(*slot), function);
        table_indices.insert(function, *slot as usize);
        edits.table.push(function);
        placed[*job] = Some(function);
        // Requests with one record have one body as a rule, and a guard should pass for all. It then runs an inlined
        // copy, which does what this body does only if both were made alike.
        if jobs[*job].compiled().is_some_and(|compiled| compiled.profiling.is_guided) {
            with_body.entry(body).or_insert(function);
        }
    }
    for task in tasks {
        let function = task.job.and_then(|job| {
            let compiled = jobs[job].compiled()?;
            Some(*functions[job].get_or_insert_with(|| {
                for (digest, body) in &compiled.shared {
                    let name = format!("shared #{}", edits.shared.len());
                    edits.shared.entry(*digest).or_insert_with(|| add(&mut edits.added, body, name));
                }
                let add = || add(&mut edits.added, &compiled.body, task.name.clone());
                placed[job].unwrap_or_else(|| *with_body.entry(&compiled.body).or_insert_with(add))
            }))
        });
        match (&task.destination, function, &mut edits.image) {
            (&Destination::Export(name), ..) => edits.exports.push((name, function.unwrap_or(task.request.function))),
            (&Destination::Slot(slot), Some(function), Some(image)) => {
                let index = *table_indices.entry(function).or_insert_with(|| {
                    edits.table.push(function);
                    module.first_free_slot() as usize + edits.table.len() - 1
                });
                let copies = guest.into_iter().flat_map(|guest| guest.copies_of(slot));
                copies.chain([slot]).for_each(|address| image.write(address, &(index as u32).to_le_bytes()));
            }
            _ => {}
        }
    }
    (edits, functions)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::Compiled;
    use crate::driver::Specializer;
    use crate::intrinsics::{Argument, Request};
    use crate::report::Outcome::{FellBack, Specialized};
    use std::sync::Arc;
    use wasmparser::{Parser, Payload};

    /// Three requests, of which `damage` gets the second before they are linked. Gives the function that each exports.
    fn link_damaged(damage: impl Fn(&mut Compiled)) -> (Report, Vec<u32>) {
        let wasm = wat::parse_str("(module (func (param i32) (result i32) (local.get 0)))").unwrap();
        let module = Module::read(&wasm).unwrap();
        let request = |specializer: Specializer<'static>, n: u32| {
            specializer.export(n.to_string(), Request::new(0, vec![Argument::I32(n)]))
        };
        let (specializer, mut report) = ((0..3).fold(Specializer::new(Options::default()), request), Report::default());
        let mut tasks = specializer.tasks(&module, None, 0).unwrap();
        let (mut jobs, runtime) = specializer.compile(&module, None, &mut tasks, &mut report);
        damage(jobs[1].unit.result.as_mut().unwrap());

        let output = write(&module, None, &tasks, &mut jobs, runtime, &specializer.options, &mut report).unwrap();
        wasmparser::validate(&output).unwrap();
        let exports = Parser::new(0).parse_all(&output).find_map(|payload| match payload.unwrap() {
            Payload::ExportSection(exports) => Some(exports.into_iter().map(|export| export.unwrap().index).collect()),
            _ => None,
        });
        (report, exports.unwrap())
    }

    /// It gives no result.
    fn invalid_body() -> Body {
        let mut code = Code { bytes: vec![0], ..Code::default() };
        code.sink().end();
        Body { signature: Signature::Declared(0), code }
    }

    #[test]
    fn a_request_with_an_invalid_function_falls_back_and_the_others_are_linked_again() {
        let own = link_damaged(|compiled| compiled.body = invalid_body());
        let shared = link_damaged(|compiled| compiled.shared.push(([7; 16], Arc::new(invalid_body()))));
        for (report, exports) in [own, shared] {
            let outcomes: Vec<_> = report.requests.iter().map(|request| request.outcome).collect();
            assert_eq!((outcomes, exports), (vec![Specialized, FellBack, Specialized], vec![1, 0, 2]));
            let warnings: Vec<_> = report.warnings().map(ToString::to_string).collect();
            assert!(
                matches!(&warnings[..], [it] if it.contains("an internal error") && it.contains("type mismatch")),
                "{warnings:?}"
            );
        }
    }
}
