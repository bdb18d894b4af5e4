//! What a caller knows of the requests of a guest that does not say it itself.

use crate::intrinsics::{Request, RequestList};
use crate::report::Report;
use crate::wasm::Image;

/// Reads a snapshot's memory, and says something of each request. Those come with the addresses of their slots.
pub type Inspector = fn(memory: &[u8], requests: &[(u32, &Request)]) -> Vec<Inspection>;

/// What an [`Inspector`] has found out about one request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Inspection {
    /// Nothing.
    Unknown,
    /// It has this name, unless the guest gave it one.
    Named(String),
    /// Its code would never run, or cannot be made. It is dropped, with no warning, and its slot stays as it is.
    Useless,
}

pub fn apply(inspector: Inspector, image: &Image, list: &mut RequestList, report: &mut Report) {
    let requests: Vec<_> = list.pending.iter().map(|pending| (pending.slot, &pending.request)).collect();
    let (all, mut inspections) = (requests.len(), inspector(&image.to_vec(), &requests).into_iter());
    list.pending.retain_mut(|pending| match inspections.next() {
        Some(Inspection::Useless) => false,
        Some(Inspection::Named(name)) => {
            pending.name.get_or_insert(name);
            true
        }
        Some(Inspection::Unknown) | None => true,
    });
    if list.pending.len() < all {
        report.notes.push(format!("dropped {} requests whose code would never run", all - list.pending.len()));
    }
}
