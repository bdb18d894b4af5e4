//! The worklist. A *node* is a specialized merge block with the region that follows it. It is evaluated again whenever
//! an edge weakens its entry state, and at the fixpoint every edge that is left is described by its target's state.

use super::context::{Context, Entry};
use super::diagnose::{Observation, Remark};
use super::evaluator::{Evaluator, Path};
use super::generic::Shape;
use super::inline::Activation;
use super::merge::{self, Policy};
use super::state::State;
use super::versions::{self, Tags};
use crate::diagnostics::Attempt;
use crate::ir::{AbstractValue, Block, BlockData, Checkpoint, Origin, Value};
use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::rc::Rc;

/// How many sets of constants one block keeps apart in one context, so that a context computed later stays constant.
const MAX_KEYS: u32 = 64;
/// How often a node whose edges have all been replaced may start afresh. That spares it parameters for values that
/// only got new names; the bound keeps the work linear.
const MAX_RESTARTS: u8 = 6;
/// After so many changes a node's facts are widened, whichever edge brings the change.
const PATIENCE: u8 = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Node(u32);
entity_impl!(Node);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Gate(u32);
entity_impl!(Gate);

/// A generic block, in the setting that it is specialized for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Site {
    pub activation: Activation,
    pub context: Context,
    pub block: Block,
    pub key: u64,
}

/// The context's rank, callees before callers, the block's rank.
type Priority = ((u32, u32), Reverse<u16>, u32);

/// Where the edges to one site gather, until it is their turn to be shared out among its versions.
struct GateData {
    site: Site,
    priority: Priority,
    queued: bool,
    arrivals: SmallVec<[u32; 2]>,
    versions: SmallVec<[Node; 2]>,
}

struct NodeData {
    gate: Gate,
    /// `None` while no edge leads here.
    entry: Option<Rc<State>>,
    /// The state that its code was made for.
    evaluated: Option<(Rc<State>, bool)>,
    params: Vec<Value>,
    /// What this version is for. `None` takes what no other does.
    tags: Option<Tags>,
    cold: bool,
    edges_in: u32,
    edges_out: Range<u32>,
    /// The first is where edges lead.
    blocks: SmallVec<[Block; 4]>,
    remarks: Vec<Observation>,
    restarts: u8,
    changes: u8,
}

struct EdgeData {
    /// `None` once the code that it left from has been discarded.
    state: Option<Rc<State>>,
    from: Block,
    origin: Origin,
    to: Option<Node>,
    cold: bool,
    retreats: bool,
}

#[derive(Default)]
pub struct Fixpoint {
    gates: PrimaryMap<Gate, GateData>,
    gate_at: FxHashMap<Site, Gate>,
    key_counts: FxHashMap<Site, u32>,
    queue: BinaryHeap<Reverse<(Priority, Gate)>>,
    nodes: PrimaryMap<Node, NodeData>,
    edges: Vec<EdgeData>,
    free_blocks: Vec<Block>,
}

impl Fixpoint {
    /// For work that ended short of the fixpoint.
    pub fn remarks_so_far(&mut self) -> Vec<Observation> {
        self.nodes.values_mut().flat_map(|node| std::mem::take(&mut node.remarks)).collect()
    }

    /// The site that has this parameter, and the place that it takes there, counted from the last of the values.
    pub fn home_of(&self, param: Value) -> Option<(Site, usize)> {
        let node = self.nodes.values().find(|node| node.params.contains(&param))?;
        let place = node.entry.as_ref()?.values.iter().rev().position(|value| value.base == param)?;
        Some((self.gates[node.gate].site, place))
    }

    fn enqueue(&mut self, gate: Gate) {
        if !std::mem::replace(&mut self.gates[gate].queued, true) {
            self.queue.push(Reverse((self.gates[gate].priority, gate)));
        }
    }
}

impl NodeData {
    fn is_vacant(&self) -> bool {
        self.edges_in == 0 && (self.restarts < MAX_RESTARTS || self.entry.is_none())
    }
}

impl Evaluator<'_> {
    /// Ends the current residual block with an edge to a site.
    pub fn add_edge(&mut self, site: Site, state: State) {
        self.meter.add(state.weight());
        let gate = self.gate(site);
        let fixpoint = &mut self.fixpoint;
        let source = fixpoint.nodes.get(self.node).map(|node| fixpoint.gates[node.gate].priority);
        let retreats = source.is_some_and(|source| fixpoint.gates[gate].priority <= source);
        // The tests of one condition often fail to the same place, and their edges can share a state.
        let previous =
            fixpoint.gates[gate].arrivals.last().and_then(|&edge| fixpoint.edges[edge as usize].state.as_ref());
        let state = previous.filter(|previous| ***previous == state).cloned().unwrap_or_else(|| Rc::new(state));
        fixpoint.gates[gate].arrivals.push(fixpoint.edges.len() as u32);
        fixpoint.edges.push(EdgeData {
            state: Some(state),
            from: self.out.block,
            origin: self.out.origin,
            to: None,
            cold: self.path.cold,
            retreats,
        });
        fixpoint.enqueue(gate);
    }

    fn gate(&mut self, mut site: Site) -> Gate {
        let fixpoint = &mut self.fixpoint;
        if site.key != 0 && !fixpoint.gate_at.contains_key(&site) {
            let count = fixpoint.key_counts.entry(Site { key: 0, ..site }).or_default();
            *count += 1;
            if *count > MAX_KEYS {
                site.key = 0;
            }
        }
        *fixpoint.gate_at.entry(site).or_insert_with(|| {
            let activation = &self.activations[site.activation];
            let (rank, in_prologue) = activation.generic.ranks[site.block];
            let first = in_prologue && activation.depth == 0 && site.context == Context::ROOT && !self.implicit;
            let context = if first { (0, 0) } else { self.contexts.rank(site.context) };
            let context = if activation.generic.hints.is_some() { (0, 0) } else { context };
            let priority = (context, Reverse(activation.depth), rank);
            self.meter.add(60);
            fixpoint.gates.push(GateData {
                site,
                priority,
                queued: false,
                arrivals: SmallVec::new(),
                versions: SmallVec::new(),
            })
        })
    }

    pub fn new_block(&mut self) -> Block {
        let block = self.fixpoint.free_blocks.pop().unwrap_or_else(|| self.out.function.add_block());
        self.fixpoint.nodes[self.node].blocks.push(block);
        self.meter.add(25);
        block
    }

    /// Says something that counts only if the current code is still there at the fixpoint.
    pub fn remark(&mut self, remark: Remark) {
        self.meter.add(30);
        self.observe(remark);
    }

    /// The same at no cost in steps, for what must not change the output.
    pub fn observe(&mut self, remark: Remark) {
        let observation =
            Observation { remark, origin: self.out.origin, line: self.path.line, time: self.meter.steps() };
        self.fixpoint.nodes[self.node].remarks.push(observation);
    }

    pub fn run_to_fixpoint(&mut self) -> Attempt<()> {
        while let Some(Reverse((_, gate))) = self.fixpoint.queue.pop() {
            self.fixpoint.gates[gate].queued = false;
            self.admit_arrivals(gate)?;
            for index in 0..self.fixpoint.gates[gate].versions.len() {
                let node = self.fixpoint.gates[gate].versions[index];
                let data = &mut self.fixpoint.nodes[node];
                if data.is_vacant() {
                    data.restarts += u8::from(data.entry.take().is_some());
                }
                let wanted = data.entry.clone().map(|entry| (entry, data.cold));
                if wanted != data.evaluated {
                    data.evaluated = wanted;
                    data.changes = data.changes.saturating_add(1);
                    self.discard_code(node);
                    self.evaluate(node)?;
                }
            }
        }
        Ok(())
    }

    fn admit_arrivals(&mut self, gate: Gate) -> Attempt<()> {
        let site = self.fixpoint.gates[gate].site;
        let generic = self.activations[site.activation].generic;
        let most_versions = generic.hints.as_ref().map_or(1, |hints| hints.versions(site.block, self.meter.steps()));
        let mut arrivals: SmallVec<[_; 2]> = SmallVec::new();
        for edge in std::mem::take(&mut self.fixpoint.gates[gate].arrivals) {
            if let EdgeData { state: Some(state), cold, .. } = &self.fixpoint.edges[edge as usize] {
                let hints = generic.hints.as_ref().filter(|_| most_versions > 1);
                let tags = hints.map(|hints| versions::tags(state, generic, hints, site.block, &self.out));
                arrivals.push((*cold, tags, edge, state.clone()));
            }
        }
        if generic.hints.is_some() {
            arrivals.sort_by_key(|(cold, tags, ..)| (*cold, tags.as_ref().map(versions::oddness)));
        }
        for (cold, tags, edge, state) in arrivals {
            // A loop that a slow path goes round is still a loop worth having.
            let is_header = generic.shapes[site.block] == Shape::Header;
            let node = self.version_for(gate, tags, if cold { 0 } else { most_versions });
            let cold =
                generic.hints.as_ref().is_some_and(|hints| if is_header { hints.cold[site.block] } else { cold });
            self.meter.spend(state.weight())?;
            self.admit(node, edge, state, cold);
        }
        Ok(())
    }

    fn version_for(&mut self, gate: Gate, tags: Option<Tags>, most: usize) -> Node {
        let Fixpoint { gates, nodes, .. } = &mut self.fixpoint;
        let versions = &gates[gate].versions;
        let occupied = versions.iter().filter(|&&node| !nodes[node].is_vacant());
        let tags =
            tags.and_then(|tags| versions::choose(tags, occupied.filter_map(|&node| nodes[node].tags.as_ref()), most));
        let same = versions.iter().find(|&&node| nodes[node].tags == tags);
        if let Some(&node) = same.or_else(|| versions.iter().find(|&&node| nodes[node].is_vacant())) {
            nodes[node].tags = tags;
            return node;
        }
        let node = nodes.push(NodeData {
            gate,
            entry: None,
            evaluated: None,
            params: Vec::new(),
            tags,
            cold: false,
            edges_in: 0,
            edges_out: 0..0,
            blocks: [self.out.function.add_block()].into_iter().collect(),
            remarks: Vec::new(),
            restarts: 0,
            changes: 0,
        });
        gates[gate].versions.push(node);
        node
    }

    fn admit(&mut self, node: Node, edge: u32, state: Rc<State>, cold: bool) {
        let Fixpoint { gates, nodes, edges, .. } = &mut self.fixpoint;
        let (data, edge) = (&mut nodes[node], &mut edges[edge as usize]);
        let site = gates[data.gate].site;
        let generic = self.activations[site.activation].generic;
        match &data.entry {
            Some(entry) if !data.is_vacant() && Rc::ptr_eq(entry, &state) => data.cold &= cold,
            Some(entry) if !data.is_vacant() => {
                let is_live = |place| generic.hints.as_ref().is_some_and(|hints| hints.is_live(site.block, place));
                let widen = data.evaluated.is_some() && (edge.retreats || data.changes > PATIENCE);
                let policy =
                    Policy { edge: edge.origin, widen, edge_adapts: edge.cold && !data.cold, is_live: &is_live };
                let merged = merge::merge(entry, &mut data.params, &state, &policy, &mut self.out);
                if merged != **entry {
                    data.entry = Some(Rc::new(merged));
                }
                data.cold &= cold;
            }
            old => {
                data.restarts += u8::from(old.as_ref().is_some_and(|old| *old != state));
                (data.entry, data.cold) = (Some(state), cold);
                data.params.clear();
            }
        }
        data.edges_in += 1;
        edge.to = Some(node);
    }

    fn discard_code(&mut self, node: Node) {
        let fixpoint = &mut self.fixpoint;
        let data = &mut fixpoint.nodes[node];
        data.remarks.clear();
        data.blocks.iter().for_each(|&block| self.out.function[block] = BlockData::default());
        fixpoint.free_blocks.extend(data.blocks.drain(1..));
        for edge in std::mem::take(&mut data.edges_out) {
            let edge = &mut fixpoint.edges[edge as usize];
            edge.state = None;
            if let Some(target) = edge.to {
                fixpoint.nodes[target].edges_in -= 1;
                if fixpoint.nodes[target].edges_in == 0 {
                    fixpoint.enqueue(fixpoint.nodes[target].gate);
                }
            }
        }
    }

    fn evaluate(&mut self, node: Node) -> Attempt<()> {
        let data = &self.fixpoint.nodes[node];
        let Some(entry) = data.entry.clone() else { return Ok(()) };
        let Site { activation, mut context, block, .. } = self.fixpoint.gates[data.gate].site;
        let generic = self.activations[activation].generic;
        if generic.hints.as_ref().is_some_and(|hints| hints.is_versioned_loop(block)) {
            context = self.contexts.push(Context::ROOT, Entry::Version(node.as_u32()));
        }
        (self.node, self.activation, self.generic, self.out.block) = (node, activation, generic, data.blocks[0]);
        self.path = Path::new(block, context, entry.storage.clone(), data.cold);

        while self.env.len() < generic.function.value_count() {
            self.env.push(AbstractValue::NONE);
        }
        let (callers, own) = entry.values.split_at(entry.values.len() - generic.entry_values(block).count());
        callers.clone_into(&mut self.callers);
        generic.entry_values(block).zip(own).for_each(|(value, &abs)| self.env[value] = abs);
        entry.facts.iter().for_each(|&(value, fact)| self.out.set_fact(value, fact));

        let first_edge = self.fixpoint.edges.len() as u32;
        self.region()?;
        self.fixpoint.nodes[node].edges_out = first_edge..self.fixpoint.edges.len() as u32;
        Ok(())
    }

    /// Turns the edges that the entry reaches into jumps. Gives the remarks of the nodes on the way.
    pub fn connect_edges(&mut self) -> Attempt<Vec<Observation>> {
        let Fixpoint { nodes, edges, .. } = &mut self.fixpoint;
        self.out.origin = Origin::EDGE;
        let (mut reached, mut work, mut remarks) = (vec![false; nodes.len()], vec![0], Vec::new());
        while let Some(edge) = work.pop() {
            let EdgeData { state: Some(state), from, to: Some(node), .. } = &edges[edge as usize] else {
                continue;
            };
            let data = &mut nodes[*node];
            let Some(entry) = &data.entry else { continue };
            if !std::mem::replace(&mut reached[node.index()], true) {
                if !data.params.is_empty() {
                    let cells = entry.storage.cells.iter().flat_map(|cell| [cell.value, cell.address]);
                    let mut used: Vec<Value> = entry.values.iter().copied().chain(cells).map(|abs| abs.base).collect();
                    used.sort_unstable();
                    data.params.retain(|param| used.binary_search(param).is_ok());
                }
                self.out.function[data.blocks[0]].params = data.params[..].into();
                remarks.append(&mut data.remarks);
                work.extend(data.edges_out.clone());
            }
            self.out.block = *from;
            let values_before = self.out.function.value_count();
            merge::connect(state, entry, &data.params, data.blocks[0], &mut self.out);
            self.out.rewind(Checkpoint::default());
            self.meter.spend(data.params.len() + 10 * (self.out.function.value_count() - values_before))?;
        }
        Ok(remarks)
    }
}
