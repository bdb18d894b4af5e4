//! Chooses what to outline: acyclic regions of one context, with one way in, that are cold or so long on every path
//! that a call hardly adds to them. In a very long function, also the [repeats](super::repeats) of several contexts.

use super::repeats::Cutter;
use crate::intrinsics::Intrinsic;
use crate::ir::{
    Block, BlockData, Call, Dominators, ExternName, Function, Loops, Op, Table, TerminatorKind, ValType, Value,
};
use crate::wasm::SCRATCH_PER_TYPE;

/// The bytes that outlining must save at the call.
const MIN_SAVING: usize = 20;
/// The same for the likely code of a stencil. For SpiderMonkey, 20 gives a quarter less code and a sixth less speed.
const MIN_STENCIL_SAVING: usize = 60;
/// The instructions on the shortest way through a region that is not cold. A call counts for many.
const MIN_WORK: usize = 24;
const CALL_WORK: usize = 16;
/// Where other instructions do not count, stores still do: a side exit may fill a whole frame.
const STORES_PER_WORK: usize = 2;
/// What each further value that comes back through a global adds to that.
const CARRY_WORK: usize = 6;
/// From this many instructions on, code outside loops waits for the instruction cache more than for calls.
const LONG_FUNCTION: usize = 5000;
/// The most blocks and inputs of a region. They bound the search, and the cost of the call.
const MAX_BLOCKS: usize = 128;
const MAX_INPUTS: usize = 24;

/// Which code may be outlined.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    /// Nothing marks the slow paths, so estimates decide.
    Anywhere,
    Cold,
    /// On another input, what a profile calls cold may be all that runs. So only code goes that costs a
    /// call anyway, or as much in stores.
    ColdByProfile,
    /// For the baseline compiler, where nothing marks the slow paths: a long handler goes as a whole.
    Stencil,
}

pub struct Region {
    /// In order, so the first is the way in.
    pub blocks: Vec<Block>,
    /// The values from outside, and the first block's parameters, that it uses.
    pub inputs: Vec<Value>,
    pub ways_out: Vec<WayOut>,
    /// Whether it has several bytecodes, and so their operands among its masks.
    pub is_repeat: bool,
}

/// All of a region's edges to one block, or all of its returns.
pub struct WayOut {
    pub to: Option<Block>,
    pub rare: bool,
    /// Each argument, if it is the same value from outside on every edge.
    pub args: Vec<Option<Value>>,
    /// The region's values that later blocks use, and that are defined on every edge here.
    pub escaping: Vec<Value>,
}

pub fn choose(function: &Function, scope: Scope) -> Vec<Region> {
    let mut chooser = Chooser {
        function,
        scope,
        ways_in: function.predecessor_counts(),
        uses: function.use_counts(),
        dominators: Dominators::new(function),
        reached: function.block_table((Block::NONE, 0, 0)),
        inside: function.value_table((Block::NONE, Block::NONE, 0)),
    };
    let (cold, mut taken, mut regions) = (function.cold_blocks(), function.block_table(false), Vec::new());
    let is_long = function.blocks.values().map(|block| block.insts.len()).sum::<usize>() >= LONG_FUNCTION;
    let loops = is_long.then(|| Loops::new(function));
    if let Some(loops) = &loops {
        regions = chooser.repeats(loops, &cold);
        regions.iter().flat_map(|region| &region.blocks).for_each(|&block| taken[block] = true);
    }
    let depth = |block| loops.as_ref().map(|loops| loops.depth(block));
    for head in function.blocks.keys().filter(|&head| cold[head] || matches!(scope, Scope::Anywhere | Scope::Stencil)) {
        let min_work = match (cold[head], depth(head)) {
            (true, _) if scope == Scope::ColdByProfile => CALL_WORK,
            _ if scope == Scope::Stencil => 0,
            (true, _) | (false, Some(0)) => 0,
            (false, _) => MIN_WORK,
        };
        if !taken[head]
            && let Some(region) = chooser.region(head, cold[head], min_work)
            && !region.blocks.iter().any(|&block| taken[block])
        {
            region.blocks.iter().for_each(|&block| taken[block] = true);
            regions.push(region);
        }
    }
    regions
}

struct Chooser<'a> {
    function: &'a Function,
    scope: Scope,
    ways_in: Table<Block, u32>,
    uses: Table<Value, u32>,
    dominators: Dominators,
    /// For the region with that head: how many of its edges lead here, and the least work on the way.
    reached: Table<Block, (Block, u32, usize)>,
    /// For the region with that head: the block that defines the value, if it is there, and its uses there.
    inside: Table<Value, (Block, Block, u32)>,
}

impl Chooser<'_> {
    /// An indirect call stays where it is: it may be the guest's own call, and each frame counts toward recursion.
    fn can_move(&self, block: Block, cold: bool) -> bool {
        let data = &self.function[block];
        let stays = |&inst: &Value| match self.function[inst].op {
            Op::Call(Call { callee, .. }) => match callee.extern_name(self.function) {
                Some(ExternName::Continuation(_) | ExternName::Template(_)) => true,
                _ => callee.is_dynamic() && !cold && self.scope != Scope::Stencil,
            },
            op => matches!(op, Op::Payload | Op::Intrinsic(Intrinsic::ReadReg | Intrinsic::WriteReg)),
        };
        // A region's ways out are searched one by one, so a wide switch would cost its square.
        data.terminator.edges.len() <= MAX_BLOCKS
            && !matches!(
                data.terminator.kind,
                TerminatorKind::Try(_) | TerminatorKind::NoReturn | TerminatorKind::StencilExit(_)
            )
            && !data.insts.iter().any(stays)
    }

    fn repeats(&mut self, loops: &Loops, cold: &Table<Block, bool>) -> Vec<Region> {
        let cutter = Cutter { function: self.function, ways_in: &self.ways_in, cold, max_blocks: MAX_BLOCKS };
        let regions = cutter.repeats(loops, |block| self.can_move(block, true)).into_iter();
        let regions = regions.filter_map(|blocks| self.describe(blocks)).filter(|it| it.inputs.len() <= MAX_INPUTS);
        regions.map(|region| Region { is_repeat: true, ..region }).collect()
    }

    fn region(&mut self, head: Block, cold: bool, min_work: usize) -> Option<Region> {
        let function = self.function;
        let context = function[head].terminator.origin.context;
        let mut blocks = self.can_move(head, cold).then(|| vec![head])?;
        let (mut next, mut size, mut least_work) = (0, 0, usize::MAX);
        self.reached[head] = (head, 0, 0);
        while let Some(&block) = blocks.get(next) {
            let data = &function[block];
            let calls = data.insts.iter().filter(|&&inst| matches!(function[inst].op, Op::Call(_))).count();
            let stores = || data.insts.iter().filter(|&&inst| matches!(function[inst].op, Op::Store(_))).count();
            let plain = if self.scope == Scope::ColdByProfile { stores() / STORES_PER_WORK } else { data.insts.len() };
            let work = self.reached[block].2 + plain + CALL_WORK * calls;
            size += 2
                + 2 * data.terminator.edges.len()
                + data.insts.iter().map(|&inst| 1 + 2 * function.args(inst).len()).sum::<usize>();
            for to in data.terminator.successors().filter(|&to| to != head) {
                let (edges, least) =
                    if self.reached[to].0 == head { (self.reached[to].1, self.reached[to].2) } else { (0, work) };
                self.reached[to] = (head, edges + 1, least.min(work));
                let origin = function[to].terminator.origin;
                let belongs = origin.context == context || origin.offset == 0;
                if edges + 1 == self.ways_in[to] && belongs && blocks.len() < MAX_BLOCKS && self.can_move(to, cold) {
                    blocks.push(to);
                }
            }
            least_work = if data.terminator.kind == TerminatorKind::Return { least_work.min(work) } else { least_work };
            next += 1;
        }
        if size < 2 * MIN_SAVING {
            return None;
        }
        blocks.sort_unstable();
        let leaving = blocks.iter().flat_map(|&block| &function[block].terminator.edges);
        for edge in
            leaving.filter(|edge| !edge.is_rare() && (edge.to == head || blocks.binary_search(&edge.to).is_err()))
        {
            least_work = least_work.min(self.reached[edge.to].2);
        }
        if least_work < min_work {
            return None;
        }

        let region = self.describe(blocks)?;
        let carried = |way: &WayOut| way.escaping.len() + way.args.iter().filter(|arg| arg.is_none()).count();
        let call_size =
            6 + 2 * region.inputs.len() + region.ways_out.iter().map(|way| 4 + 4 * carried(way)).sum::<usize>();
        let most_carried = region.ways_out.iter().map(carried).max().unwrap_or(0);
        let is_cheap = min_work == 0 || least_work >= min_work + CARRY_WORK * most_carried.saturating_sub(1);
        let min_saving = if self.scope == Scope::Stencil && !cold { MIN_STENCIL_SAVING } else { MIN_SAVING };
        (is_cheap && size >= call_size + min_saving && region.inputs.len() <= MAX_INPUTS).then_some(region)
    }

    fn describe(&mut self, blocks: Vec<Block>) -> Option<Region> {
        let (function, head) = (self.function, blocks[0]);
        let (mut inputs, mut defined) = (Vec::new(), Vec::new());
        for &block in &blocks {
            let data = &function[block];
            let params = data.params.iter().copied().filter(|_| block != head);
            for value in params.chain(data.insts.iter().flat_map(|&inst| function.results_of(inst))) {
                self.inside[value] = (head, block, 0);
                defined.push(value);
            }
        }
        let is_inside = |to: Block| to != head && blocks.binary_search(&to).is_ok();
        let mut ways_out: Vec<(WayOut, Vec<Block>)> = Vec::new();
        let mut used = Vec::new();
        for &block in &blocks {
            let BlockData { insts, terminator, .. } = &function[block];
            insts.iter().for_each(|&inst| used.extend(function.args(inst)));
            let edges = terminator.edges.iter().map(|edge| (Some(edge.to), &edge.args, edge.is_rare()));
            let is_return = terminator.kind == TerminatorKind::Return;
            used.extend(terminator.args.iter().filter(|_| !is_return));
            for (to, args, rare) in edges.chain(is_return.then_some((None, &terminator.args, false))) {
                if to.is_some_and(is_inside) {
                    used.extend(args);
                    continue;
                }
                let from_outside = |&arg: &Value| {
                    Some(arg).filter(|&arg| self.inside[arg].0 != head || self.inside[arg].1 == Block::NONE)
                };
                let number = ways_out.iter().position(|(way, _)| way.to == to).unwrap_or_else(|| {
                    ways_out.push((
                        WayOut { to, rare, args: args.iter().map(from_outside).collect(), escaping: vec![] },
                        vec![],
                    ));
                    ways_out.len() - 1
                });
                let (way, sources) = &mut ways_out[number];
                way.rare &= rare;
                way.args.iter_mut().zip(args).for_each(|(common, arg)| *common = common.filter(|common| common == arg));
                sources.push(block);
            }
        }
        for (way, sources) in &mut ways_out {
            sources.dedup();
            for terminator in sources.iter().map(|&source| &function[source].terminator) {
                let lists = terminator.edges.iter().filter(|edge| Some(edge.to) == way.to).map(|edge| &edge.args);
                for args in lists.chain(way.to.is_none().then_some(&terminator.args)) {
                    used.extend(args.iter().zip(&way.args).filter(|(_, common)| common.is_none()).map(|(&arg, _)| arg));
                }
            }
        }
        for value in used.into_iter().filter(|&value| !function.is_constant(value)) {
            if self.inside[value].0 != head {
                self.inside[value] = (head, Block::NONE, 0);
                inputs.push(value);
            }
            self.inside[value].2 += 1;
        }

        defined.retain(|&value| self.inside[value].2 < self.uses[value]);
        for (way, sources) in ways_out.iter_mut().filter(|(way, _)| way.to.is_some()) {
            let is_defined =
                |value: &Value| sources.iter().all(|&source| self.dominators.dominates(self.inside[*value].1, source));
            way.escaping = defined.iter().copied().filter(is_defined).collect();
        }
        let region =
            Region { blocks, inputs, ways_out: ways_out.into_iter().map(|(way, _)| way).collect(), is_repeat: false };
        let fits = |way: &WayOut| {
            let types = region.carried_types(function, way);
            types.len() <= SCRATCH_PER_TYPE as usize
                && types.iter().all(|ty| !matches!(ty, ValType::V128 | ValType::Ref(_)))
        };
        (region.ways_out.len() <= 8 && defined.len() <= SCRATCH_PER_TYPE as usize && region.ways_out.iter().all(fits))
            .then_some(region)
    }
}

impl Region {
    /// The escaping values of all ways out. Each has the same scratch global on all of them.
    pub fn escaping(&self) -> Vec<Value> {
        let mut all: Vec<Value> = self.ways_out.iter().flat_map(|way| &way.escaping).copied().collect();
        all.sort_unstable();
        all.dedup();
        all
    }

    /// The types of what comes back on one way out: the region's escaping values, then the way's own arguments.
    pub fn carried_types(&self, function: &Function, way: &WayOut) -> Vec<ValType> {
        let params = way.to.map_or_else(
            || function.results.clone(),
            |to| function[to].params.iter().map(|&p| function[p].ty).collect(),
        );
        let own = params.into_iter().zip(&way.args).filter(|(_, common)| common.is_none()).map(|(ty, _)| ty);
        self.escaping().into_iter().map(|value| function[value].ty).chain(own).collect()
    }
}
