//! The messages between the guest's thread and the compiler's thread.

use crate::intrinsics::Pending;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Sender, channel};

/// A handle to one request, shared by both threads.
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

pub enum Command {
    /// Compile this request in the first tier.
    First(Arc<Ticket>, Pending),
    /// Recompile the function at this table index in the second tier.
    Second(u32),
}

#[derive(Clone, Copy)]
pub enum Space {
    Guest,
    Counters,
}

pub enum Event {
    /// The compiler is waiting for the bytes at (address, length).
    Read(Space, u32, u32, Sender<Vec<u8>>),
    /// A compiled side module. Its first exports are these functions, in order.
    Code(wasmtime::Module, Vec<Placement>),
    /// The number of commands that have just finished, whether or not they produced code.
    Done(usize),
}

pub struct Placement {
    pub ticket: Arc<Ticket>,
    /// The table index. It is the same in both tiers, so that guards which compare against it keep passing.
    pub index: u32,
    /// The function's counter block. Only first-tier code has one.
    pub counters: Option<Range<u32>>,
}

/// The compiler thread's end of the channel to the guest's thread.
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
