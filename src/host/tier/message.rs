//! What the guest's thread and the compiler's say to each other.

use crate::intrinsics::Pending;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Sender, channel};

/// Stands for one request on both threads.
pub struct Ticket {
    pub slot: u32,
    /// What the slot holds until it is filled.
    pub stand_in: u32,
    is_forgotten: AtomicBool,
}

impl Ticket {
    pub fn new(slot: u32, stand_in: u32) -> Arc<Self> {
        Arc::new(Self { slot, stand_in, is_forgotten: AtomicBool::new(false) })
    }

    /// From now on, what is read for this request may be anything, and its code is thrown away.
    pub fn forget(&self) {
        self.is_forgotten.store(true, Relaxed);
    }

    /// The guest's thread, which installs code, always sees the latest answer. The compiler's only saves work by it.
    pub fn is_wanted(&self) -> bool {
        !self.is_forgotten.load(Relaxed)
    }
}

pub enum Command {
    First(Arc<Ticket>, Pending),
    /// Of the function at this index of the table.
    Second(u32),
}

#[derive(Clone, Copy)]
pub enum Space {
    Guest,
    Counters,
}

pub enum Event {
    /// The compiler waits for the bytes at an address, by their length.
    Read(Space, u32, u32, Sender<Vec<u8>>),
    /// Its first exports are these functions.
    Code(wasmtime::Module, Vec<Placement>),
    /// So many more commands are over, with or without code.
    Done(usize),
}

pub struct Placement {
    pub ticket: Arc<Ticket>,
    /// A request keeps its index in the table through both tiers, so that the guards which hold it stay true.
    pub index: u32,
    /// In the first tier.
    pub counters: Option<Range<u32>>,
}

/// The compiler's end.
#[derive(Clone)]
pub struct HostChannel(pub Sender<Event>);

impl HostChannel {
    /// Waits until the guest next calls the host. `None` if the bytes are not there, or the guest has ended.
    pub fn read(&self, space: Space, address: u32, len: u32) -> Option<Vec<u8>> {
        let (reply, bytes) = channel();
        self.0.send(Event::Read(space, address, len, reply)).ok()?;
        bytes.recv().ok()
    }
}
