//! The guest's thread: it takes requests, answers the compiler's memory reads, and installs new code.

use super::message::{Command, Event, HostChannel, Placement, Space, Ticket};
use super::{TieredModule, Tiers, batch, block_on, compiler};
use crate::intrinsics::{GuestMemory, Intrinsic, PREFIXES, RequestList};
use crate::wasm::side::{MAIN, lent_name};
use rustc_hash::FxHashMap;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use wasm_encoder::ExportKind;
use wasmtime::error::Context;
use wasmtime::{AsContextMut, Caller, Extern, Func, Instance, Linker, Memory, MemoryType, Module, Result, Table};

/// First-tier code calls the host after at most this many calls and loop iterations, so the compiler's reads are
/// answered even if the guest does not poll. A lower value answers them sooner, and costs more host calls.
const MAX_FUEL: u32 = 1 << 10;

pub struct Session {
    main: TieredModule,
    tiers: Tiers,
    /// Until the instance is made, polls do nothing.
    guest: Option<Guest>,
    compiler: Option<(Sender<Command>, Receiver<Event>)>,
    unfinished_commands: usize,
    /// The requests, keyed by the address of their slot.
    tickets: FxHashMap<u32, Arc<Ticket>>,
    /// Functions that are in the table, and whose slots the next poll will fill.
    ready: Vec<Placement>,
    /// The first-tier functions that have not reached the second threshold, keyed by counter block: the function's
    /// table index, and the fuel that it has yet to be given.
    warming: FxHashMap<u32, (u32, u32)>,
}

#[derive(Clone, Copy)]
struct Guest {
    instance: Instance,
    memory: Memory,
    table: Table,
    /// The address of the pointer to the first request.
    head: u32,
    counters: Memory,
    refuel: Func,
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
            tickets: FxHashMap::default(),
            ready: Vec::new(),
            warming: FxHashMap::default(),
        }));
        let (mut linker, [a, b, c]) = (linker.clone(), [(); 3].map(|()| session.clone()));
        linker.allow_shadowing(true);
        linker.func_wrap("rufus", Intrinsic::TierThreshold.name(), move || lock(&a).threshold())?;
        linker.func_wrap("rufus", Intrinsic::TierPoll.name(), move |caller: Caller<T>| lock(&b).poll(caller))?;
        linker.func_wrap("rufus", Intrinsic::TierForget.name(), move |slot: u32| lock(&c).forget(slot))?;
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
        self.tickets.remove(&slot).inspect(|ticket| ticket.forget());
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
                let ticket = Ticket::new(pending.slot, read(memory, pending.slot).unwrap_or(0));
                self.tickets.insert(pending.slot, ticket.clone()).inspect(|earlier| earlier.forget());
                self.tiers.lock().requests += 1;
                self.start(Command::First(ticket, pending));
            }
        }
        self.serve(guest, &mut caller);
        for Placement { ticket, index, .. } in self.ready.drain(..).filter(|ready| ready.ticket.is_wanted()) {
            write(guest.memory.data_mut(&mut caller), ticket.slot, index);
        }
        Ok(())
    }

    /// Called when a first-tier function runs out of fuel; returns its new fuel. Code may be installed meanwhile, which
    /// the guest cannot observe.
    fn refuel<T: Send>(&mut self, mut caller: Caller<T>, counter_block: u32) -> u32 {
        let mut fuel = MAX_FUEL;
        if let Some((index, left)) = self.warming.remove(&counter_block) {
            if left > 1 {
                fuel = fuel.min(left - 1);
                self.warming.insert(counter_block, (index, left - fuel));
            } else {
                self.start(Command::Second(index));
            }
        }
        self.guest.inspect(|&guest| self.serve(guest, &mut caller));
        fuel
    }

    fn start(&mut self, command: Command) {
        let (commands, _) = self.compiler.get_or_insert_with(|| {
            let ((commands, queue), (host, events)) = (channel(), channel());
            compiler::spawn(self.main.clone(), self.tiers.clone(), queue, HostChannel(host));
            (commands, events)
        });
        self.unfinished_commands += usize::from(commands.send(command).is_ok());
    }

    /// Deals with all that the compiler has sent.
    fn serve<T: Send>(&mut self, guest: Guest, caller: &mut Caller<T>) {
        while let Some((_, events)) = self.compiler.as_ref().filter(|_| self.unfinished_commands > 0) {
            match if self.main.settings.wait { events.recv().ok() } else { events.try_recv().ok() } {
                Some(Event::Read(space, address, len, reply)) => {
                    let memory = if let Space::Guest = space { guest.memory } else { guest.counters };
                    range(memory.data(&caller), address, len).inspect(|bytes| _ = reply.send(bytes.to_vec()));
                }
                Some(Event::Code(module, placements)) => {
                    if let Err(error) = self.install(guest, caller, &module, placements) {
                        self.tiers.stop("the store refused new code", format!("{error:#}"));
                    }
                }
                Some(Event::Done(commands)) => self.unfinished_commands -= commands,
                None => break,
            }
        }
    }

    fn install<T: Send>(
        &mut self,
        guest: Guest,
        caller: &mut Caller<T>,
        module: &Module,
        placements: Vec<Placement>,
    ) -> Result<()> {
        if !placements.iter().any(|placement| placement.ticket.is_wanted()) {
            return Ok(());
        }
        let end = placements.iter().filter_map(|placement| Some(placement.counters.as_ref()?.end)).max().unwrap_or(0);
        let pages = u64::from(end).div_ceil(guest.counters.page_size(&caller));
        let missing = pages.saturating_sub(guest.counters.size(&caller));
        block_on(guest.counters.grow_async(&mut *caller, missing))?;

        let imports = module.imports().map(|import| match (import.module(), import.name()) {
            (MAIN, name) => guest.instance.get_export(&mut *caller, name).context("the main module lacks an export"),
            (_, batch::COUNTER_MEMORY) => Ok(Extern::from(guest.counters)),
            _ => Ok(Extern::from(guest.refuel)),
        });
        let imports = imports.collect::<Result<Vec<_>>>()?;
        let side = block_on(Instance::new_async(&mut *caller, module, &imports))?;
        self.tiers.lock().modules += 1;
        for (number, placement) in placements.into_iter().enumerate().filter(|(_, it)| it.ticket.is_wanted()) {
            let function = side.get_func(&mut *caller, &number.to_string());
            guest.table.set(&mut *caller, placement.index.into(), function.into())?;
            self.tiers.lock().installed[usize::from(placement.counters.is_none())] += 1;
            if let Some(counters) = &placement.counters {
                self.warming.insert(counters.start, (placement.index, self.main.settings.second_threshold));
                self.ready.push(placement);
            }
        }
        Ok(())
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
