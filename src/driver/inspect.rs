//! What a caller knows of the requests of a guest that does not say it itself.

use crate::intrinsics::{Request, RequestList};
use crate::report::Report;
use crate::wasm::Image;

/// Reads a snapshot's memory, and is given each request with the address of its slot.
pub type Inspector = fn(memory: &[u8], requests: &[(u32, &Request)]) -> Inspection;

/// What an [`Inspector`] has found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Inspection {
    /// For each request, in order.
    pub requests: Vec<RequestNote>,
    /// The address of two words with the lowest and the highest address of an empty stack, on which the interpreter
    /// keeps its values. It moves with [`Options::shadow_stack`](crate::Options::shadow_stack), and gets an eighth of
    /// that size.
    pub value_stack: Option<u32>,
    /// Pairs of addresses: a request's slot, and a word that holds the generic function because the slot was empty when
    /// the guest read it. If the slot is filled, so is that word.
    pub slot_copies: Vec<(u32, u32)>,
}

/// What an [`Inspector`] has found out about one request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RequestNote {
    /// Nothing.
    Unknown,
    /// It has this name, unless the guest gave it one.
    Named(String),
    /// Its code would never run, or cannot be made. It is dropped, with no warning, and its slot stays as it is.
    Useless,
}

/// What the inspector finds, without addresses that lie outside the memory. The slots' copies are in order.
pub fn run(inspector: Inspector, image: &Image, list: &RequestList) -> Inspection {
    let requests: Vec<_> = list.pending.iter().map(|pending| (pending.slot, &pending.request)).collect();
    let mut found = inspector(&image.to_vec(), &requests);
    found.value_stack.take_if(|&mut address| !image.contains(address, 8));
    found.slot_copies.retain(|&(_, copy)| image.contains(copy, 4));
    found.slot_copies.sort_unstable();
    found
}

/// Names and drops requests.
pub fn apply_notes(notes: Vec<RequestNote>, list: &mut RequestList, report: &mut Report) {
    let (all, mut notes) = (list.pending.len(), notes.into_iter());
    list.pending.retain_mut(|pending| match notes.next() {
        Some(RequestNote::Useless) => false,
        Some(RequestNote::Named(name)) => {
            pending.name.get_or_insert(name);
            true
        }
        Some(RequestNote::Unknown) | None => true,
    });
    if list.pending.len() < all {
        report.notes.push(format!("dropped {} requests whose code would never run", all - list.pending.len()));
    }
}
