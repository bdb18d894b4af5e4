//! The guest's thread: it takes requests, answers the compiler's memory reads, and installs new code.

use super::archive::Archive;
use super::message::{Command, Delivery, Event, HostChannel, Placement, Space, Stage, Ticket};
use super::side_instances::SideInstances;
use super::{TieredModule, Tiers, thread};
use crate::intrinsics::{GuestMemory, Intrinsic, PREFIXES, RequestList};
use crate::wasm::side::lent_name;
use rustc_hash::FxHashMap;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use wasm_encoder::ExportKind;
use wasmtime::error::Context;
use wasmtime::{AsContextMut, Caller, Func, Instance, Linker, Memory, MemoryType, Result, Table};

/// First-tier code calls the host after at most this many calls and loop iterations, so the compiler's reads are
/// answered even if the guest does not poll. A lower value answers them sooner, and costs more host calls.
const MAX_FUEL: u32 = 1 << 10;

/// The compiler looks again at the work that waits after this part of the time so far, within these bounds. Doing so
/// more often would make many small batches.
const REVIEW_DIVISOR: u32 = 6;
const REVIEW_INTERVALS: (Duration, Duration) = (Duration::from_millis(5), Duration::from_millis(50));

pub struct Session {
    main: TieredModule,
    tiers: Tiers,
    /// Until the instance is made, polls do nothing.
    guest: Option<Guest>,
    compiler: Option<CompilerLink>,
    unfinished_commands: usize,
    /// Keyed by the address of their slot.
    requests: FxHashMap<u32, Progress>,
    /// Functions that are in the table, and whose slots the next poll will fill: each with its index.
    ready: Vec<(Arc<Ticket>, u32)>,
    /// The latest code of each request, keyed by its counter block.
    running: FxHashMap<u32, Running>,
    sides: SideInstances,
    start: Instant,
    last_sample: Instant,
    next_review: Instant,
}

struct CompilerLink {
    commands: Sender<Command>,
    events: Receiver<Event>,
    archive: Arc<Archive>,
}

struct Progress {
    ticket: Arc<Ticket>,
    /// Of its latest code: the stage, and the counter block.
    code: Option<(Stage, u32)>,
    was_optimized: bool,
}

struct Running {
    ticket: Arc<Ticket>,
    index: u32,
    /// The fuel that it has yet to be given before it is ripe.
    fuel_left: Option<u32>,
}

#[derive(Clone, Copy)]
pub struct Guest {
    pub instance: Instance,
    memory: Memory,
    table: Table,
    /// The address of the pointer to the first request.
    head: u32,
    pub counters: Memory,
    pub refuel: Func,
}

type Shared = Arc<Mutex<Session>>;

fn lock(session: &Shared) -> MutexGuard<'_, Session> {
    session.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Session {
    /// A new session, and a linker that also has its imports.
    pub fn define<T: Send + 'static>(main: &TieredModule, linker: &Linker<T>) -> Result<(Shared, Linker<T>)> {
        let session = Arc::new(Mutex::new(Self {
            main: main.clone(),
            tiers: Tiers::new(main.settings.code_budget),
            guest: None,
            compiler: None,
            unfinished_commands: 0,
            requests: FxHashMap::default(),
            ready: Vec::new(),
            running: FxHashMap::default(),
            sides: SideInstances::default(),
            start: Instant::now(),
            last_sample: Instant::now(),
            next_review: Instant::now(),
        }));
        let (mut linker, [a, b, c, d, e]) = (linker.clone(), [(); 5].map(|()| session.clone()));
        linker.allow_shadowing(true);
        linker.func_wrap("rufus", Intrinsic::TierThreshold.name(), move || lock(&a).threshold())?;
        linker.func_wrap("rufus", Intrinsic::TierPoll.name(), move |caller: Caller<T>| lock(&b).poll(caller))?;
        linker.func_wrap("rufus", Intrinsic::TierForget.name(), move |slot: u32| lock(&c).forget(slot))?;
        linker.func_wrap("rufus", Intrinsic::TierCount.name(), move |slot, events| lock(&d).count(slot, events))?;
        linker.func_wrap("rufus", Intrinsic::TierOutdated.name(), move |slot: u32| lock(&e).is_outdated(slot))?;
        // Tiering finds by itself what a profile's keys would name.
        linker.func_wrap("rufus", Intrinsic::ProfileSaveKey.name(), |_: u32, _: u32| {})?;
        linker.func_wrap("rufus", Intrinsic::ProfileSavedKeys.name(), |_: u32, _: u32| 0)?;
        Ok((session, linker))
    }

    pub async fn attach<T: Send + 'static>(
        session: &Shared,
        mut store: impl AsContextMut<Data = T>,
        instance: Instance,
    ) -> Result<Tiers> {
        let memory = instance.get_memory(&mut store, &lent_name(ExportKind::Memory, 0)).context("no memory")?;
        let table = instance.get_table(&mut store, &lent_name(ExportKind::Table, 0)).context("no table")?;
        let head = PREFIXES.iter().find_map(|prefix| instance.get_func(&mut store, &format!("{prefix}.pending.head")));
        let head = head.context("no requests")?.typed(&store).context("`rufus.pending.head` must return an i32")?;
        let head = head.call_async(&mut store, ()).await?;
        let counters = Memory::new_async(&mut store, MemoryType::new(0, None)).await?;
        let shared = session.clone();
        let refuel = Func::wrap(&mut store, move |caller: Caller<T>, at: u32| lock(&shared).refuel(caller, at));
        let mut session = lock(session);
        session.guest = Some(Guest { instance, memory, table, head, counters, refuel });
        Ok(session.tiers.clone())
    }

    fn threshold(&self) -> u32 {
        if self.tiers.has_budget() { self.main.settings.first_threshold } else { 0 }
    }

    fn forget(&mut self, slot: u32) {
        if let Some(Progress { ticket, code, .. }) = self.requests.remove(&slot) {
            ticket.forget();
            match (code, &self.compiler) {
                (Some((_, counter_block)), _) => _ = self.running.remove(&counter_block),
                (None, Some(CompilerLink { archive, .. })) => archive.add_events(ticket.alias, ticket.events()),
                (None, None) => {}
            }
        }
    }

    /// The time since the last count or refuelling is put down to this request.
    fn count(&mut self, slot: u32, events: u32) {
        let time = self.take_sample();
        if let Some(Progress { ticket, code: None, .. }) = self.requests.get(&slot) {
            ticket.count(events, time);
        }
    }

    fn take_sample(&mut self) -> Duration {
        let now = Instant::now();
        now - std::mem::replace(&mut self.last_sample, now)
    }

    fn is_outdated(&self, slot: u32) -> u32 {
        self.requests.get(&slot).and_then(|it| it.code).is_none_or(|(stage, _)| stage != Stage::Baseline).into()
    }

    fn poll<T: Send>(&mut self, mut caller: Caller<T>) -> Result<()> {
        let Some(guest) = self.guest else { return Ok(()) };
        let memory = guest.memory.data_mut(&mut caller);
        if read(memory, guest.head) != Some(0) {
            let list = RequestList::parse(&Live(memory), vec![guest.head], |_| Ok(()));
            let list = list.map_err(|error| wasmtime::format_err!("the guest's requests are malformed: {error:#}"))?;
            list.links().for_each(|link| write(memory, link, 0));
            // The list has the newest first.
            for pending in list.pending.into_iter().rev() {
                let ticket = Ticket::new(&pending, read(memory, pending.slot).unwrap_or(0));
                self.forget(pending.slot);
                self.requests
                    .insert(pending.slot, Progress { ticket: ticket.clone(), code: None, was_optimized: false });
                self.tiers.lock().requests += 1;
                self.start(Command::Request(ticket, pending));
            }
        }
        self.serve(guest, &mut caller);
        for (ticket, index) in self.ready.drain(..).filter(|(ticket, _)| ticket.is_wanted()) {
            write(guest.memory.data_mut(&mut caller), ticket.slot, index);
        }
        Ok(())
    }

    /// Called when a function runs out of fuel; returns its new fuel. Code may be installed meanwhile, which the guest
    /// cannot observe.
    fn refuel<T: Send>(&mut self, mut caller: Caller<T>, counter_block: u32) -> u32 {
        self.take_sample();
        let mut fuel = MAX_FUEL;
        if let Some(Running { ticket, index, fuel_left }) = self.running.get_mut(&counter_block) {
            let is_ripe = fuel_left.take_if(|left| *left <= 1).is_some();
            if let Some(left) = fuel_left {
                fuel = fuel.min(*left - 1);
                *left -= fuel;
            }
            ticket.count(fuel, Duration::ZERO);
            if let Some(command) = is_ripe.then_some(Command::Ripe(*index)) {
                self.start(command);
            }
        }
        self.guest.inspect(|&guest| self.serve(guest, &mut caller));
        fuel
    }

    fn start(&mut self, command: Command) {
        let link = self.compiler.get_or_insert_with(|| {
            let ((commands, queue), (host, events), main) = (channel(), channel(), self.main.clone());
            let config = main.settings.options.config();
            let archive = Arc::new(Archive::open(&main.cache, main.module.engine(), &main.wasm, &config));
            let (tiers, host) = (self.tiers.clone(), Arc::new(HostChannel::new(host)));
            thread::spawn(thread::Context { main, tiers, archive: archive.clone(), host, start: self.start }, queue);
            CompilerLink { commands, events, archive }
        });
        self.unfinished_commands += usize::from(link.commands.send(command).is_ok());
    }

    /// Deals with all that the compiler has sent.
    fn serve<T: Send>(&mut self, guest: Guest, caller: &mut Caller<T>) {
        self.ask_for_review();
        while let Some(CompilerLink { events, .. }) = self.compiler.as_ref().filter(|_| self.unfinished_commands > 0) {
            match if self.main.settings.wait { events.recv().ok() } else { events.try_recv().ok() } {
                Some(Event::Read(space, address, len, reply)) => {
                    let memory = if let Space::Guest = space { guest.memory } else { guest.counters };
                    range(memory.data(&caller), address, len).inspect(|bytes| _ = reply.send(bytes.to_vec()));
                }
                Some(Event::Code(delivery)) => {
                    if let Err(error) = self.install(guest, caller, delivery) {
                        self.tiers.stop("the store refused new code", format!("{error:#}"));
                    }
                }
                Some(Event::Done(commands)) => self.unfinished_commands -= commands,
                None => break,
            }
        }
    }

    fn ask_for_review(&mut self) {
        let is_idle = self.compiler.is_some() && self.unfinished_commands == 0;
        if let Some(now) = (is_idle && self.main.settings.has_policy()).then(Instant::now)
            && now >= self.next_review
        {
            self.next_review =
                now + ((now - self.start) / REVIEW_DIVISOR).clamp(REVIEW_INTERVALS.0, REVIEW_INTERVALS.1);
            self.start(Command::Review);
        }
    }

    fn install<T: Send>(&mut self, guest: Guest, caller: &mut Caller<T>, delivery: Delivery) -> Result<()> {
        for placement in delivery.placements.iter().filter(|placement| placement.ticket.is_wanted()) {
            let function = self.sides.function(guest, caller, &delivery, placement)?;
            guest.table.set(&mut *caller, placement.index.into(), function.into())?;
            self.tiers.lock().modules = self.sides.count();
            self.note_new_code(placement);
        }
        Ok(())
    }

    fn note_new_code(&mut self, &Placement { ref ticket, index, stage, ref counters, fuel, .. }: &Placement) {
        let Some(progress) = self.requests.get_mut(&ticket.slot) else { return };
        let mut report = self.tiers.lock();
        match progress.code.replace((stage, counters.start)) {
            Some((_, counter_block)) => _ = self.running.remove(&counter_block),
            None => {
                report.installed[0] += 1;
                self.ready.push((ticket.clone(), index));
            }
        }
        if stage == Stage::Optimized {
            let was_optimized = std::mem::replace(&mut progress.was_optimized, true);
            *if was_optimized { &mut report.reoptimized } else { &mut report.installed[1] } += 1;
        }
        ticket.reset();
        self.running.insert(counters.start, Running { ticket: ticket.clone(), index, fuel_left: fuel });
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        Vec::from_iter(self.requests.keys().copied()).into_iter().for_each(|slot| self.forget(slot));
        self.compiler.as_ref().inspect(|link| link.archive.save());
    }
}

fn range(memory: &[u8], address: u32, len: u32) -> Option<&[u8]> {
    memory.get(address as usize..)?.get(..len as usize)
}

fn read(memory: &[u8], address: u32) -> Option<u32> {
    range(memory, address, 4)?.first_chunk().map(|&word| u32::from_le_bytes(word))
}

/// The address was checked when its request was read, and a memory never shrinks.
fn write(memory: &mut [u8], address: u32, word: u32) {
    memory[address as usize..][..4].copy_from_slice(&word.to_le_bytes());
}

struct Live<'a>(&'a [u8]);

impl GuestMemory for Live<'_> {
    fn contains(&self, address: u32, len: u32) -> bool {
        range(self.0, address, len).is_some()
    }

    fn read(&self, address: u32, len: u32) -> Option<Vec<u8>> {
        range(self.0, address, len).map(<[u8]>::to_vec)
    }
}
