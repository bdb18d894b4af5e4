//! Compiles a request: finds the stencil for each bytecode that can be reached, and patches it into place.

use super::generator::{BindingTime, Point};
use super::static_code::{BufferId, Machine, static_value};
use super::stencils::{Stencils, TrieId, Workshop};
use super::unsupported;
use crate::config::Limit;
use crate::diagnostics::Attempt;
use crate::emit::{Assembly, Pool};
use crate::intrinsics::{Argument, Request};
use crate::ir::Block;
use crate::specialize::Compilation;
use crate::util::Digest;
use crate::wasm::{Body, Image};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use std::sync::Arc;

/// The steps of work that a byte of code counts for.
const STEPS_PER_BYTE: usize = 4;

/// The most stencils in a function: a base, and this many more for each byte of its constant memory. With more, some
/// static value is likely to change without end.
const MAX_STENCILS: usize = 2000;
const MAX_STENCILS_PER_BYTE: usize = 4;

pub struct Stitched {
    pub body: Body,
    /// The slow paths that it calls.
    pub shared: Vec<(Digest, Arc<Body>)>,
    pub has_loop: bool,
    /// How many values the outermost context took.
    pub bytecodes: usize,
}

/// One copy of a stencil is made for each of these: a point, and the inputs of the static code there.
type Place = (TrieId, SmallVec<[u64; 6]>);

/// With a pool, the code is that of a first tier.
pub fn stitch(
    stencils: &Stencils,
    request: &Request,
    image: Option<&Image>,
    workshop: &dyn Workshop,
    pool: Option<&mut Pool>,
    Compilation { module, meter, log, .. }: &mut Compilation,
) -> Attempt<Stitched> {
    let mut machine = Machine::new(request, image, log);
    let (mut assembly, mut labels) = (Assembly::new(pool), FxHashMap::<Place, _>::default());
    let (mut shared, mut seen, mut holes) = (Vec::new(), FxHashSet::default(), Vec::new());
    let (mut work, size) = (vec![(entry(stencils, request)?, assembly.entry())], request.size());
    while let Some(((trie, inputs), label)) = work.pop() {
        let stencil = stencils.find(trie, &inputs, &mut machine, workshop)?;
        let code = stencil.code.as_ref().map_err(Clone::clone)?;
        meter.spend(stencil.cost + STEPS_PER_BYTE * code.fragment.size())?;
        meter.check(Limit::Blocks, labels.len() as u64)?;
        if labels.len() > MAX_STENCILS + MAX_STENCILS_PER_BYTE * (size + machine.bytes_read) {
            return unsupported("its contexts do not repeat");
        }
        let exits = code.exits.iter().map(|(trie, inputs)| {
            let place = (*trie, inputs.iter().map(|&input| machine.get(input)).collect());
            *labels.entry(place).or_insert_with_key(|place| {
                work.push((place.clone(), assembly.label()));
                work[work.len() - 1].1
            })
        });
        let exits: SmallVec<[_; 4]> = exits.collect();
        holes.clear();
        holes.extend(code.holes.iter().map(|&hole| machine.get(hole)));
        assembly.place(label, &code.fragment, &holes, &exits);
        shared.extend(code.shared.iter().filter(|(digest, _)| seen.insert(*digest)).cloned());
    }
    meter.spend(machine.bytes_read / 4)?;
    let (body, has_loop) = assembly.finish(&stencils.locals, module.type_index(request.function), meter)?;
    Ok(Stitched { body, shared, has_loop, bytecodes: machine.reached.len() })
}

fn entry(stencils: &Stencils, request: &Request) -> Attempt<Place> {
    if BufferId::try_from(request.globals.len() + request.arguments.len()).is_err() {
        return unsupported("it has too many specialization globals");
    }
    let (mut point, mut inputs) =
        (Point { block: Block::ENTRY, division: Vec::new(), bases: Vec::new() }, SmallVec::new());
    for (number, &param) in stencils.params.iter().enumerate() {
        let (argument, buffer) = (request.arguments.get(number), (request.globals.len() + number) as BufferId);
        let (time, input) = match (argument, argument.and_then(static_value)) {
            (Some(Argument::Buffer(_)), _) => {
                point.bases.push((buffer, param));
                (BindingTime::Pointer(buffer), Some(0))
            }
            (_, Some(bits)) => (BindingTime::Static, Some(bits)),
            (_, None) => (BindingTime::Dynamic, None),
        };
        point.division.push(time);
        inputs.extend(input);
    }
    Ok((stencils.trie_at(point), inputs))
}
