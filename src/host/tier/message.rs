//! The messages between the guest's thread and the compiler's thread.

use crate::intrinsics::Pending;
use crate::ir::ValType;
use crate::util::{Digest, short_digest};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::mpsc::{Sender, channel};
use std::time::{Duration, Instant};

/// A handle to one request, shared by both threads.
pub struct Ticket {
    pub slot: u32,
    /// What the slot holds until it is filled.
    pub stand_in: u32,
    /// Likely to be the same in another run, and for no other request. No result may depend on that.
    pub alias: Digest,
    events: AtomicU64,
    nanoseconds: AtomicU64,
    is_forgotten: AtomicBool,
}

impl Ticket {
    pub fn new(Pending { request, name, slot, .. }: &Pending, stand_in: u32) -> Arc<Self> {
        let alias = short_digest(&(request.function, name, request.size()));
        let (events, nanoseconds, is_forgotten) = Default::default();
        Arc::new(Self { slot: *slot, stand_in, alias, events, nanoseconds, is_forgotten })
    }

    /// Its calls and loop iterations since it last got new code. In optimized code, its side exits.
    pub fn events(&self) -> u64 {
        self.events.load(Relaxed)
    }

    /// While it is interpreted, the time that those seem to have taken.
    pub fn time(&self) -> Duration {
        Duration::from_nanos(self.nanoseconds.load(Relaxed))
    }

    pub fn count(&self, events: u32, time: Duration) {
        self.events.fetch_add(events.into(), Relaxed);
        self.nanoseconds.fetch_add(time.as_nanos() as u64, Relaxed);
    }

    pub fn reset(&self) {
        [&self.events, &self.nanoseconds].into_iter().for_each(|count| count.store(0, Relaxed));
    }

    /// Cancels the request. Memory that is read for it from now on may hold anything, so its code is discarded.
    pub fn forget(&self) {
        self.is_forgotten.store(true, Relaxed);
    }

    /// Whether the request has not been cancelled. A relaxed load is enough: the guest's thread both cancels and
    /// installs code, and the compiler's thread only asks in order to skip work.
    pub fn is_wanted(&self) -> bool {
        !self.is_forgotten.load(Relaxed)
    }
}

/// The kinds of code that a request gets, in order. The first two are the first tier.
#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    Baseline,
    /// It records a profile.
    Instrumented,
    Optimized,
}

pub enum Command {
    Request(Arc<Ticket>, Pending),
    /// The function at this table index has used up its [`Placement::fuel`].
    Ripe(u32),
    /// Time has passed, so work that waits may have become worth its cost.
    Review,
}

#[derive(Clone, Copy)]
pub enum Space {
    Guest,
    Counters,
}

pub enum Event {
    /// The compiler is waiting for the bytes at (address, length).
    Read(Space, u32, u32, Sender<Vec<u8>>),
    Code(Delivery),
    /// The number of commands that have been dealt with, whether or not they produced code.
    Done(usize),
}

/// Functions of a compiled side module.
pub struct Delivery {
    pub module: wasmtime::Module,
    /// Deliveries with one number share an instance.
    pub instance: usize,
    pub placements: Vec<Placement>,
}

pub struct Placement {
    pub ticket: Arc<Ticket>,
    /// The table index. It is the same at every stage, so that guards which compare against it keep passing.
    pub index: u32,
    pub stage: Stage,
    pub export: Export,
    /// The values of its own globals.
    pub globals: Vec<(ValType, u64)>,
    /// The function's counter block. Its start also names the function when it asks for fuel.
    pub counters: Range<u32>,
    /// After how many events it is ripe for the next stage, if there is one.
    pub fuel: Option<u32>,
}

/// Where a function is in its side module: its number, and that of its first global.
#[derive(Clone, Copy, Default)]
pub struct Export {
    pub function: u32,
    pub first_global: u32,
}

/// The compiler thread's end of the channel to the guest's thread.
pub struct HostChannel {
    events: Sender<Event>,
    nanoseconds_waited: AtomicU64,
}

impl HostChannel {
    pub fn new(events: Sender<Event>) -> Self {
        Self { events, nanoseconds_waited: AtomicU64::new(0) }
    }

    /// Whether the guest is still there.
    pub fn send(&self, event: Event) -> bool {
        self.events.send(event).is_ok()
    }

    /// Waits until the guest next calls the host. `None` if the bytes are not there, or the guest has ended.
    pub fn read(&self, space: Space, address: u32, len: u32) -> Option<Vec<u8>> {
        let ((reply, bytes), start) = (channel(), Instant::now());
        self.send(Event::Read(space, address, len, reply));
        let bytes = bytes.recv().ok();
        self.nanoseconds_waited.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
        bytes
    }

    /// Does the work, and tells how long it took but for waiting on reads.
    pub fn time<T>(&self, work: impl FnOnce() -> T) -> (T, Duration) {
        let (start, waited) = (Instant::now(), self.nanoseconds_waited.load(Relaxed));
        let result = work();
        (result, start.elapsed().saturating_sub(Duration::from_nanos(self.nanoseconds_waited.load(Relaxed) - waited)))
    }
}
