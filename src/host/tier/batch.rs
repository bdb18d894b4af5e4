//! The functions that are compiled together, into one side module. An instance lasts as long as its store.

use super::Tiers;
use super::message::{Event, Placement};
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
/// What a module counts for at least. It also keeps their number below wasmtime's limit for a store.
const MIN_COST: usize = 16 << 10;

pub struct Member {
    pub compiled: Compiled,
    pub name: String,
    pub bytecodes: usize,
    pub placement: Placement,
}

#[derive(Default)]
pub struct Batch {
    pub members: Vec<Member>,
    /// The functions that members may call directly: the index in the table and the generic function of each.
    pub callees: FxHashMap<u32, u32>,
}

impl Batch {
    pub fn is_full(&self) -> bool {
        self.members.iter().map(|member| member.compiled.body.code.size()).sum::<usize>() >= FULL
    }

    /// If the engine refuses the batch, each member gets a module of its own, so that only the culprit is lost.
    pub fn compile(mut self, module: &Module, engine: &Engine, tiers: &Tiers) -> Vec<Event> {
        self.members.retain(|member| member.placement.ticket.is_wanted());
        fill_templates(self.members.iter_mut().map(|member| &mut member.compiled).collect());
        let (mut events, mut work) = (Vec::new(), vec![self.members]);
        while let Some(members) = work.pop().filter(|members| !members.is_empty()) {
            let wasm = link(module, &members, &self.callees);
            match wasm.and_then(|wasm| Ok(wasmtime::Module::from_binary(engine, &wasm)?)) {
                Ok(code) => {
                    let image = code.image_range();
                    tiers.spend(MIN_COST.max(image.end.addr() - image.start.addr()));
                    tiers.lock().bytecodes += members.iter().map(|member| member.bytecodes).sum::<usize>();
                    events.push(Event::Code(code, members.into_iter().map(|member| member.placement).collect()));
                }
                Err(_) if members.len() > 1 => work.extend(members.into_iter().map(|member| vec![member])),
                Err(error) => {
                    let place = format!("{}: {error:#}", members[0].name);
                    tiers.warn(Fallback::because("the engine refused its code").at(place).warning);
                }
            }
        }
        events
    }
}

fn link(module: &Module, members: &[Member], callees: &FxHashMap<u32, u32>) -> Result<Vec<u8>> {
    let helpers =
        [(Helper::Count, counter_block::count_helper(module)), (Helper::Tick, counter_block::tick_helper(module))];
    let mut side = Side { exported: members.len(), ..Side::default() };
    side.functions.extend(members.iter().map(|member| (&member.compiled.body, member.name.as_str())));
    for (digest, body) in members.iter().flat_map(|member| &member.compiled.shared) {
        side.shared.entry(*digest).or_insert_with(|| {
            side.functions.push((body, "shared"));
            side.functions.len() - 1
        });
    }
    // Code of the first tier is replaced, so it is reached through the table.
    for (&index, &generic) in callees {
        let is_it = |Member { placement, .. }: &Member| placement.index == index && placement.counters.is_none();
        let reach = members.iter().position(is_it).map_or(Reach::Table(index, generic), Reach::Here);
        side.added.insert(Added::Specialized(index), reach);
    }
    if members.iter().any(|member| member.placement.counters.is_some()) {
        for (helper, body) in &helpers {
            side.added.insert(Added::Helper(*helper), Reach::Here(side.functions.len()));
            side.functions.push((body, helper.name()));
        }
        side.added
            .insert(Added::Helper(Helper::Refuel), Reach::Host(Helper::Refuel.name(), Helper::Refuel.signature()));
        side.host_memory = Some(COUNTER_MEMORY);
    }
    side.link(module)
}
