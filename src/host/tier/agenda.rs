//! The work that waits for the compiler, and the order in which it is done.

use super::archive::Archive;
use super::message::{Stage, Ticket};
use super::policy::{Policy, Prospect};
use crate::intrinsics::{Pending, Request};
use std::sync::Arc;
use std::time::Instant;

/// A request may be for a small part of its buffers, such as one loop. So no guess at its size is larger than this.
const MAX_GUESS: usize = 120;

pub enum Work {
    /// Stitch its baseline code, to learn its size and whether an earlier run has compiled that.
    Stitch(Box<Pending>),
    /// Compile the function that has this table index.
    Compile(u32, Stage),
}

#[derive(Clone, Copy)]
pub enum Due {
    Now,
    After(Instant),
    /// When code of this many bytecodes is expected to repay its cost.
    WhenItPays(usize),
}

pub struct Item {
    pub ticket: Arc<Ticket>,
    pub work: Work,
    pub due: Due,
    pub earlier_events: u64,
}

pub struct Agenda {
    pub policy: Policy,
    /// If not, work is done at once: that for requests, and what comes after their first code.
    pub weighs_requests: bool,
    pub weighs_later_work: bool,
    waiting: Vec<Item>,
    /// Of the requests that were stitched: their bytecodes, and the bytes of their buffers.
    sizes: (usize, usize),
}

impl Agenda {
    pub fn new(policy: Policy, weighs_costs: bool, guest_counts: bool) -> Self {
        let weighs_requests = weighs_costs && guest_counts;
        Self { policy, weighs_requests, weighs_later_work: weighs_costs, waiting: Vec::new(), sizes: (1, 16) }
    }

    pub fn add(&mut self, item: Item) {
        self.waiting.push(item);
    }

    pub fn add_request(&mut self, ticket: Arc<Ticket>, pending: Pending, archive: &Archive) {
        let earlier_events = archive.events(&ticket.alias).filter(|_| self.weighs_requests);
        if earlier_events.is_none() {
            self.policy.note_earlier_run();
        }
        let due =
            earlier_events.map_or(Due::Now, |_| Due::WhenItPays(self.guess_size(&pending.request).min(MAX_GUESS)));
        self.add(Item {
            ticket,
            work: Work::Stitch(Box::new(pending)),
            due,
            earlier_events: earlier_events.unwrap_or(0),
        });
    }

    /// In bytecodes.
    pub fn guess_size(&self, request: &Request) -> usize {
        request.size() * self.sizes.0 / self.sizes.1
    }

    pub fn note_size(&mut self, request: &Request, bytecodes: usize) {
        self.sizes = (self.sizes.0 + bytecodes, self.sizes.1 + request.size());
    }

    /// If this function waits to be instrumented, that is due now.
    pub fn hasten(&mut self, index: u32) -> bool {
        let is_it = |item: &&mut Item| matches!(item.work, Work::Compile(it, Stage::Instrumented) if it == index);
        self.waiting.iter_mut().find(is_it).map(|item| item.due = Due::Now).is_some()
    }

    /// How much of its cost it would have saved, if it is due.
    fn merit(&self, &Item { ref ticket, ref work, due, earlier_events }: &Item) -> Option<f64> {
        let stage = if let &Work::Compile(_, stage) = work { stage } else { Stage::Baseline };
        match due {
            Due::Now => Some(f64::INFINITY),
            Due::After(moment) => (Instant::now() >= moment).then_some(f64::INFINITY),
            Due::WhenItPays(bytecodes) => {
                let (events, time) = (ticket.events(), ticket.time());
                self.policy.approve(Prospect { stage, bytecodes, events, earlier_events, time })
            }
        }
    }

    pub fn has_due_work(&mut self) -> bool {
        self.waiting.retain(|item| item.ticket.is_wanted());
        self.waiting.iter().any(|item| self.merit(item).is_some())
    }

    /// Takes out the work that is due, the best first, and else in the order of its adding.
    pub fn take_due(&mut self) -> Vec<Item> {
        let mut due = Vec::new();
        for item in std::mem::take(&mut self.waiting).into_iter().filter(|item| item.ticket.is_wanted()) {
            match self.merit(&item) {
                Some(merit) => due.push((merit, item)),
                None => self.waiting.push(item),
            }
        }
        due.sort_by(|a, b| b.0.total_cmp(&a.0));
        due.into_iter().map(|(_, item)| item).collect()
    }
}
