//! The functions that the compiler has taken on, and the profiles that they have recorded.

use super::archive::LearntProfile;
use super::message::{HostChannel, Space, Stage, Ticket};
use crate::compile::{Compiled, inline_policy};
use crate::emit::Pool;
use crate::intrinsics::Request;
use crate::profile::{Key, Kind, Profile, Record, Seen, Site, counter_block};
use crate::util::Digest;
use crate::wasm::Module;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

/// What each site saw. The target of a call is an index into the table.
type Sites = BTreeMap<Site, Seen>;

pub struct Function {
    pub ticket: Arc<Ticket>,
    pub name: String,
    pub request: Request,
    /// The same for code that will be replaced.
    pub provisional: Request,
    pub bytecodes: usize,
    /// Its baseline code, until the engine gets it.
    pub stitched: Option<(Compiled, Pool)>,
    /// Of that code.
    pub digest: Option<Digest>,
    /// Of its latest code.
    pub stage: Option<Stage>,
    pub times_optimized: u32,
    /// How often it has waited for the profiles of its callees.
    pub delays: u32,
    /// Of its latest instrumented code: the sites, and their counter block.
    pub probes: Option<(Vec<Site>, Range<u32>)>,
    /// What it saw before that, in this run or an earlier one.
    pub learnt: Option<LearntProfile>,
}

#[derive(Default)]
pub struct Functions {
    /// By their indices in the table.
    pub all: FxHashMap<u32, Function>,
    /// What slots held before they were filled. A call that went there will go elsewhere, so it is no target.
    pub stand_ins: FxHashSet<u32>,
}

impl Functions {
    /// All that a function has seen.
    pub fn sites(&self, function: &Function, host: &HostChannel) -> Option<Sites> {
        let mut sites = function.learnt.as_ref().map(|learnt| self.restore(learnt)).unwrap_or_default();
        if let Some((probes, counters)) = &function.probes {
            let block = host.read(Space::Counters, counters.start, counters.len() as u32)?;
            counter_block::read(probes, &block)
                .iter()
                .for_each(|(&site, seen)| sites.entry(site).or_default().merge(seen));
        }
        Some(sites)
    }

    /// In terms that outlast this run.
    pub fn summarize(&self, mut sites: Sites, module: &Module) -> LearntProfile {
        let mut callees = Vec::new();
        rename_targets(&mut sites, |target| match self.all.get(&target) {
            Some(callee) => {
                callees.push(callee.ticket.alias);
                Some(u32::MAX - (callees.len() as u32 - 1))
            }
            None => Some(target).filter(|&target| u64::from(target) < module.first_free_slot()),
        });
        LearntProfile { sites, callees }
    }

    fn restore(&self, LearntProfile { sites, callees }: &LearntProfile) -> Sites {
        let mut sites = sites.clone();
        rename_targets(&mut sites, |target| match callees.get((u32::MAX - target) as usize) {
            Some(alias) => self.all.iter().find(|(_, it)| it.ticket.alias == *alias).map(|(&index, _)| index),
            None => Some(target),
        });
        sites
    }

    /// What a function and its callees have seen, and the index in the table of each record. It is the first.
    pub fn profile(&self, index: u32, module: &Module, host: &HostChannel) -> Option<(Profile, Vec<u32>)> {
        let key = |target: u32| match self.all.get(&target) {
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
                let Some(function) = self.all.get(&indices[number]) else { continue };
                let mut sites = self.sites(function, host)?;
                rename_targets(&mut sites, |target| {
                    let record = indices.iter().position(|&index| index == target).or_else(|| {
                        records.push(Record { key: key(target)?, ..Record::default() });
                        indices.push(target);
                        Some(indices.len() - 1)
                    });
                    record.map(|record| record as u32)
                });
                records[number].sites = sites;
            }
        }
        Some((Profile { records, ..Profile::default() }, indices))
    }
}

fn rename_targets(sites: &mut Sites, mut rename: impl FnMut(u32) -> Option<u32>) {
    sites.iter_mut().filter(|(site, _)| site.kind == Kind::Call).for_each(|(_, seen)| seen.rename(&mut rename));
}
