//! Sends side modules to the guest's thread: new ones, which it also puts in the archive, and those of earlier runs.

use super::archive::ModuleKey;
use super::message::{Delivery, Event, Export, Placement};
use super::thread::Context;
use crate::util::Digest;
use rustc_hash::{FxHashMap, FxHashSet};
use std::time::{Duration, Instant};
use wasmtime::Module;

/// What an instance counts for at least. It also keeps their number below wasmtime's limit for a store.
const MIN_COST: usize = 16 << 10;

/// The archive is saved when the store is dropped, and this often meanwhile, in case the process is killed.
const SAVE_INTERVAL: Duration = Duration::from_secs(2);

/// A function in a module of the archive.
pub struct Kept {
    key: ModuleKey,
    module: Module,
    export: Export,
}

pub struct Courier<'a> {
    context: &'a Context,
    instances: usize,
    /// `None` for one that is damaged or gone.
    loaded: FxHashMap<ModuleKey, Option<Module>>,
    /// The latest instance of each, and which of its functions are taken. A function's globals serve one request.
    in_use: FxHashMap<ModuleKey, (usize, FxHashSet<u32>)>,
    last_save: Instant,
}

impl<'a> Courier<'a> {
    pub fn new(context: &'a Context) -> Self {
        let (loaded, in_use) = Default::default();
        Self { context, instances: 0, loaded, in_use, last_save: Instant::now() }
    }

    /// The machine code for the baseline function that has this digest.
    pub fn find(&mut self, function: &Digest) -> Option<Kept> {
        let archive = &self.context.archive;
        let (key, export) = archive.find_code(function)?;
        let module = self.loaded.entry(key).or_insert_with(|| archive.module(&key)).clone()?;
        Some(Kept { key, module, export })
    }

    pub fn deliver_kept(&mut self, Kept { key, module, export }: Kept, placement: Placement) {
        if self.in_use.get(&key).is_none_or(|(_, taken)| taken.contains(&export.function)) {
            let instance = self.new_instance(if self.in_use.contains_key(&key) { 0 } else { code_size(&module) });
            self.in_use.insert(key, (instance, FxHashSet::default()));
        }
        let Some((instance, taken)) = self.in_use.get_mut(&key) else { unreachable!("it was just put there") };
        taken.insert(export.function);
        self.context.tiers.lock().cached += 1;
        self.context.archive.note_code(placement.ticket.alias);
        let placements = vec![Placement { export, ..placement }];
        self.context.host.send(Event::Code(Delivery { module, instance: *instance, placements }));
    }

    /// With the digests of its functions, it is kept.
    pub fn deliver_new(&mut self, module: Module, placements: Vec<Placement>, digests: Option<Vec<Digest>>) {
        let (archive, instance) = (&self.context.archive, self.new_instance(code_size(&module)));
        if let Some(digests) = digests {
            let exports = placements.iter().map(|placement| placement.export);
            archive.keep_module(&module, &Vec::from_iter(digests.into_iter().zip(exports)));
            placements.iter().for_each(|placement| archive.note_code(placement.ticket.alias));
        }
        self.context.host.send(Event::Code(Delivery { module, instance, placements }));
        if self.last_save.elapsed() > SAVE_INTERVAL {
            archive.save();
            self.last_save = Instant::now();
        }
    }

    fn new_instance(&mut self, new_code: usize) -> usize {
        self.context.tiers.spend(MIN_COST.max(new_code));
        self.instances += 1;
        self.instances
    }
}

fn code_size(module: &Module) -> usize {
    let image = module.image_range();
    image.end.addr() - image.start.addr()
}
