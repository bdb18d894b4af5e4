//! The functions that are compiled together, into one side module. An instance lasts as long as its store.

use super::Tiers;
use super::message::{Export, Placement, Stage};
use crate::compile::{Compiled, fill_templates};
use crate::diagnostics::Fallback;
use crate::profile::counter_block;
use crate::wasm::side::{Reach, Side};
use crate::wasm::{Added, Helper, Module};
use anyhow::Result;
use rustc_hash::FxHashMap;
use wasmtime::Engine;

/// The name under which a side module imports the memory of the counter blocks.
pub const COUNTER_MEMORY: &str = "counters";

/// A batch is closed at this many bytes of Wasm, since its first function waits for its last.
const FULL: usize = 32 << 10;

pub struct Member {
    pub compiled: Compiled,
    pub name: String,
    pub placement: Placement,
}

/// Its members are all at one stage.
#[derive(Default)]
pub struct Batch {
    pub members: Vec<Member>,
    /// The functions that members may call directly: the index in the table and the generic function of each.
    pub callees: FxHashMap<u32, u32>,
}

impl Batch {
    pub fn has_room_for(&self, stage: Stage) -> bool {
        self.members.first().is_none_or(|first| first.placement.stage == stage)
            && self.members.iter().map(|member| member.compiled.body.code.size()).sum::<usize>() < FULL
    }

    /// If the engine refuses the batch, each member gets a module of its own, so that only the culprit is lost.
    pub fn compile(mut self, module: &Module, engine: &Engine, tiers: &Tiers) -> Vec<(wasmtime::Module, Vec<Member>)> {
        self.members.retain(|member| member.placement.ticket.is_wanted());
        fill_templates(self.members.iter_mut().map(|member| &mut member.compiled).collect());
        let (mut modules, mut work) = (Vec::new(), vec![self.members]);
        while let Some(mut members) = work.pop().filter(|members| !members.is_empty()) {
            number_exports(&mut members);
            let wasm = link(module, &members, &self.callees);
            match wasm.and_then(|wasm| Ok(wasmtime::Module::from_binary(engine, &wasm)?)) {
                Ok(code) => modules.push((code, members)),
                Err(_) if members.len() > 1 => work.extend(members.into_iter().map(|member| vec![member])),
                Err(error) => {
                    let place = format!("{}: {error:#}", members[0].name);
                    tiers.warn(Fallback::because("the engine refused its code").at(place).warning);
                }
            }
        }
        modules
    }
}

fn number_exports(members: &mut [Member]) {
    let mut first_global = 0;
    for (function, Member { placement, .. }) in (0..).zip(members) {
        placement.export = Export { function, first_global };
        first_global += placement.globals.len() as u32;
    }
}

fn link(module: &Module, members: &[Member], callees: &FxHashMap<u32, u32>) -> Result<Vec<u8>> {
    let own_globals = |member: &Member| member.placement.globals.iter().map(|&(ty, _)| ty).collect();
    let mut side = Side { exported: members.iter().map(own_globals).collect(), ..Side::default() };
    side.functions.extend(members.iter().map(|member| (&member.compiled.body, member.name.as_str())));
    for (digest, body) in members.iter().flat_map(|member| &member.compiled.shared) {
        side.shared.entry(*digest).or_insert_with(|| {
            side.functions.push((body, "shared"));
            side.functions.len() - 1
        });
    }
    // Code that may be replaced is called through the table, unless only it can be the caller.
    for (&index, &generic) in callees {
        let is_direct = |it: &Placement| it.index == index && (it.fuel.is_none() || members.len() == 1);
        let number = members.iter().position(|member| is_direct(&member.placement));
        side.added.insert(Added::Specialized(index), number.map_or(Reach::Table(index, generic), Reach::Here));
    }
    side.added.insert(Added::Helper(Helper::Refuel), Reach::Host(Helper::Refuel.name(), Helper::Refuel.signature()));
    let (tick, count) = (counter_block::tick_helper(module), counter_block::count_helper(module));
    let helpers = match members[0].placement.stage {
        Stage::Baseline => &[][..],
        Stage::Instrumented => &[(Helper::Tick, &tick), (Helper::Count, &count)],
        Stage::Optimized => &[(Helper::Tick, &tick)],
    };
    for &(helper, body) in helpers {
        side.added.insert(Added::Helper(helper), Reach::Here(side.functions.len()));
        side.functions.push((body, helper.name()));
        side.host_memory = Some(COUNTER_MEMORY);
    }
    side.link(module)
}
