//! The work that waits for the compiler, and the order in which it is done.

use super::archive::Archive;
use super::message::{Stage, Ticket};
use super::policy::{Policy, Prospect};
use crate::intrinsics::Pending;
use std::sync::Arc;

/// Until a request is stitched, it is taken to have this many bytecodes.
const SMALL: usize = 20;

pub enum Work {
    /// Stitch its baseline code, to learn its size and whether an earlier run has compiled that.
    Stitch(Box<Pending>),
    /// Compile the function that has this table index.
    Compile(u32, Stage),
}

pub struct Item {
    pub ticket: Arc<Ticket>,
    pub work: Work,
    /// Its size, if it must wait until it is expected to repay its cost.
    pub bytecodes: Option<usize>,
    pub earlier_events: u64,
}

pub struct Agenda {
    pub policy: Policy,
    /// If not, all work is done at once: for requests, and for what comes after their first code.
    pub weighs_requests: bool,
    pub weighs_later_work: bool,
    waiting: Vec<Item>,
}

impl Agenda {
    pub fn new(policy: Policy, weighs_costs: bool, guest_counts: bool) -> Self {
        let weighs_requests = weighs_costs && guest_counts;
        Self { policy, weighs_requests, weighs_later_work: weighs_costs, waiting: Vec::new() }
    }

    pub fn add(&mut self, item: Item) {
        self.waiting.push(item);
    }

    pub fn add_request(&mut self, ticket: Arc<Ticket>, pending: Pending, archive: &Archive) {
        let earlier_events = if self.weighs_requests { archive.events(&ticket.alias) } else { None };
        if earlier_events.is_none() {
            self.policy.note_earlier_run();
        }
        let (bytecodes, earlier_events) = (earlier_events.map(|_| SMALL), earlier_events.unwrap_or(0));
        self.add(Item { ticket, work: Work::Stitch(Box::new(pending)), bytecodes, earlier_events });
    }

    /// How much of its cost it would have saved, if it is due.
    fn merit(&self, item: &Item) -> Option<f64> {
        let Some(bytecodes) = item.bytecodes else { return Some(f64::INFINITY) };
        let stage = if let Work::Compile(_, stage) = item.work { stage } else { Stage::Baseline };
        let (events, earlier_events) = (item.ticket.events(), item.earlier_events);
        self.policy.approve(Prospect { stage, bytecodes, events, earlier_events })
    }

    pub fn has_due_work(&self) -> bool {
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
