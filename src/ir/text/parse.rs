//! Parses what `print.rs` prints, a line at a time. It checks only the syntax: the rest is the verifier's job.
//!
//! A value must be defined on an earlier line than its uses, as it is in reverse postorder. Blocks and values may have
//! any names that start with `b` and `v`.

use super::print::{effect_name, operator_name};
use crate::intrinsics::Intrinsic;
use crate::ir::verify::{callee_exists, signature};
use crate::ir::{
    Access, AccessKind, AliasClass, AliasSet, Block, Call, Callee, CatchClause, Continuation, Edge, Effect, Effects,
    ExternName, Field, Frame, FrameId, Function, Likelihood, LiveSlots, MemorySet, Op, Origin, SideExit, TagLayout,
    Terminator, TerminatorKind, ValType, Value, Values, VirtualParams, Width, numeric_operators,
};
use crate::wasm::{Added, Helper, Module};
use anyhow::{Context, Result, anyhow, bail, ensure};
use rustc_hash::FxHashMap;
use std::num::NonZeroU32;
use std::str::FromStr;
use wasmparser::FuncType;

/// `module` gives the types of callees.
pub fn parse(text: &str, module: &Module) -> Result<Function> {
    let lines = text.lines().map(|line| line.split(';').next().unwrap_or_default().trim());
    let lines: Vec<(usize, &str)> = (1..).zip(lines).filter(|(_, line)| !line.is_empty()).collect();
    let at = |number: usize, line: &str| format!("line {number}, `{line}`");
    let mut parser =
        Parser { module, function: Function::default(), blocks: FxHashMap::default(), values: FxHashMap::default() };
    // Edges lead forward too, so the heads come first.
    for &(number, line) in lines.iter().filter(|(_, line)| line.ends_with(':')) {
        parser.head(&mut Words::new(line)).with_context(|| at(number, line))?;
    }
    let (mut blocks, mut open) = (parser.function.blocks.keys(), None);
    for (number, line) in lines {
        if line.ends_with(':') {
            ensure!(open.is_none(), "{}: the block before it has no terminator", at(number, line));
            open = blocks.next();
        } else if let Some(numbers) = line.strip_prefix("tag ") {
            parser.function.tag =
                Some(tag_layout(numbers).with_context(|| format!("{}: it is no tag", at(number, line)))?);
        } else {
            let block = open.with_context(|| format!("{}: it is in no block", at(number, line)))?;
            open = parser.line(block, line).with_context(|| at(number, line))?;
        }
    }
    ensure!(open.is_none() && !parser.blocks.is_empty(), "the text ends before its last terminator");
    Ok(parser.function)
}

/// The words of a line. Commas and colons separate them, and brackets are words of their own.
struct Words<'t>(std::collections::VecDeque<&'t str>);

impl<'t> Words<'t> {
    fn new(line: &'t str) -> Self {
        let words = line.split([' ', ',', ':']).flat_map(|word| word.split_inclusive(['(', ')', '[', ']']));
        let split = |word: &'t str| word.split_at(word.find(['(', ')', '[', ']']).unwrap_or(word.len()));
        Self(words.flat_map(|word| <[_; 2]>::from(split(word))).filter(|word| !word.is_empty()).collect())
    }

    fn next(&mut self) -> Result<&'t str> {
        self.0.pop_front().context("the line ends too early")
    }

    /// Takes the next word if `read` makes something of it.
    fn take<T>(&mut self, read: impl FnOnce(&'t str) -> Option<T>) -> Option<T> {
        read(self.0.front()?).inspect(|_| _ = self.0.pop_front())
    }

    fn skip(&mut self, word: &str) -> bool {
        self.take(|next| (next == word).then_some(())).is_some()
    }

    /// A number with this prefix.
    fn number<T: FromStr>(&mut self, prefix: &str) -> Result<T> {
        self.take(|word| numbered(word, prefix)).with_context(|| format!("expected `{prefix}N`"))
    }

    /// The words between two brackets, or none if the first bracket is not next.
    fn group(&mut self, open: &str, close: &str) -> Result<Vec<&'t str>> {
        let mut words = Vec::new();
        if self.skip(open) {
            while !self.skip(close) {
                words.push(self.next()?);
            }
        }
        Ok(words)
    }

    fn rest(&mut self) -> Vec<&'t str> {
        self.0.drain(..).collect()
    }
}

struct Parser<'t, 'm> {
    module: &'m Module<'m>,
    function: Function,
    blocks: FxHashMap<&'t str, Block>,
    values: FxHashMap<&'t str, Value>,
}

impl<'t> Parser<'t, '_> {
    fn head(&mut self, words: &mut Words<'t>) -> Result<()> {
        let (name, block) = (words.next()?, self.function.add_block());
        ensure!(self.blocks.insert(name, block).is_none(), "`{name}` is defined twice");
        for pair in words.group("(", ")")?.chunks(2) {
            let param = self.function.new_param(value_type(pair.last().unwrap_or(&"")).context("expected a type")?);
            self.function[block].params.push(param);
            self.define(pair[0], param)?;
        }
        if block == Block::ENTRY && words.skip("->") {
            self.function.results = std::iter::from_fn(|| words.take(value_type)).collect();
        }
        ensure!(words.0.is_empty(), "expected `:`");
        Ok(())
    }

    fn define(&mut self, name: &'t str, value: Value) -> Result<()> {
        ensure!(self.values.insert(name, value).is_none(), "`{name}` is defined twice");
        Ok(())
    }

    /// Gives the block back, unless the line was its terminator.
    fn line(&mut self, block: Block, line: &'t str) -> Result<Option<Block>> {
        let (line, origin) = line.split_once(" @").unwrap_or((line, "0"));
        let (offset, context) = origin.split_once('/').unwrap_or((origin, "0"));
        let origin = Origin { offset: offset.parse()?, context: context.parse()?, call_path: 0 };
        let (results, rest) = line.split_once(" = ").unwrap_or(("", line));
        if let Some(terminator) = self.terminator(&mut Words::new(rest))? {
            self.function[block].terminator = terminator.from(origin);
            return Ok(None);
        }

        let (mut names, mut stated, mut results) = (Vec::new(), Vec::new(), Words::new(results));
        while let Ok(name) = results.next() {
            names.push(name);
            stated.push(results.take(value_type));
        }
        let types: Vec<_> = stated.iter().map(|ty| ty.unwrap_or(ValType::I32)).collect();
        let (op, operands) = self.operator(rest, &types)?;
        let implied = self.is_known(op).then(|| signature(op, &self.function, self.module)).flatten();
        let (params, types) = implied.filter(|(_, results)| results.len() == names.len()).unwrap_or((vec![], types));
        let types: Vec<_> = stated.iter().zip(types).map(|(stated, implied)| stated.unwrap_or(implied)).collect();
        let args = self.operands(&operands, &params)?;
        let inst = self.function.append(block, op, &args, &types, origin);
        self.function.last_frame = self.function.last_frame.max(op.last_frame().unwrap_or_default());
        names.into_iter().zip(self.function.results_of(inst)).try_for_each(|(name, value)| self.define(name, value))?;
        Ok(Some(block))
    }

    /// False if it calls a function that the module lacks, which is for the verifier to say.
    fn is_known(&self, op: Op) -> bool {
        let (Op::Call(Call { callee, .. }) | Op::Guard(SideExit { callee, .. })) = op else { return true };
        callee_exists(callee, &self.function, self.module)
    }

    /// The operator, and the words of its operands.
    fn operator(&mut self, text: &'t str, results: &[ValType]) -> Result<(Op, Vec<&'t str>)> {
        // An opaque operator's name is only for people, and may hold anything.
        if let Some(start) = text.rfind('[') {
            let mut words = Words::new(&text[start..]);
            let [hex, effect] = words.group("[", "]")?[..] else { bail!("expected `[BYTES EFFECT]`") };
            let bytes = hex.as_bytes().chunks(2).map(|pair| Ok(u8::from_str_radix(str::from_utf8(pair)?, 16)?));
            let effects = [Effect::Pure, Effect::Reads, Effect::Ordered, Effect::Writes];
            let effect = effects.into_iter().find(|&it| effect_name(it) == effect).context("an unknown effect")?;
            return Ok((self.function.opaque(&bytes.collect::<Result<Vec<_>>>()?, effect), words.rest()));
        }
        let words = &mut Words::new(text);
        let op = match words.next()? {
            "displace" => Op::Displace(words.number("")?),
            "hole" => Op::Hole(words.number("")?),
            "global.get" => Op::GlobalGet(words.number("g")?),
            "global.set" => Op::GlobalSet(words.number("g")?),
            "frame" => Op::DeclareFrame(Frame {
                id: FrameId(words.number("frame")?),
                size: words.number("")?,
                slot_size: words.number("slot=").map_or(8, NonZeroU32::get),
            }),
            "live_slots" => Op::LiveSlots(LiveSlots {
                frame: FrameId(words.number("frame")?),
                live: words.number("")?,
                shared: words.number("shared=")?,
            }),
            "discard" => Op::Discard { kind: words.number("kind")? },
            "allocate" => Op::Allocate { callee: words.number("f")? },
            "deallocate" => Op::Deallocate { callee: words.number("f")? },
            "probe" => Op::Probe(words.number("site")?),
            "assume_bytes" => Op::AssumeBytes { start: words.number("")?, len: words.number("")? },
            "guard" => Op::Guard(self.side_exit(words, 1)?),
            name if let Some(kind) = name.trim_start_matches("return_").strip_prefix("call") => {
                Op::Call(self.call(kind, name.starts_with("return_"), words, results)?)
            }
            name if let Some(intrinsic) = name.strip_prefix("rufus.").and_then(Intrinsic::named) => {
                Op::Intrinsic(intrinsic)
            }
            name => {
                let accesses = (0..=u8::MAX).filter_map(AccessKind::decode).map(|(kind, is_store)| {
                    if is_store { Op::Store(Access::new(kind, 0)) } else { Op::Load(Access::new(kind, 0)) }
                });
                let mut all = numeric_operators().chain(accesses).chain([
                    Op::Select,
                    Op::Payload,
                    Op::SymbolicBase,
                    Op::SyncFrame,
                    Op::IsLikely,
                    Op::Fallback,
                    Op::Retain(Access::COUNT),
                    Op::Release(Access::COUNT),
                ]);
                let mut op =
                    all.find(|&op| operator_name(&self.function, op) == name).context("an unknown operator")?;
                if let Op::Load(access) | Op::Store(access) | Op::Retain(access) | Op::Release(access) = &mut op {
                    access.class = words.take(alias_class).unwrap_or(AliasClass::Any);
                    access.offset = words.number("+").unwrap_or(0);
                }
                op
            }
        };
        Ok((op, words.rest()))
    }

    /// `kind` is what follows `call` in the operator's name.
    fn call(&mut self, kind: &str, tail: bool, words: &mut Words<'t>, results: &[ValType]) -> Result<Call> {
        let dynamic = match kind {
            "" => Err(words.next()?),
            "_indirect" => Ok(Callee::Indirect { table: words.number("table")?, ty: words.number("type")? }),
            "_ref" => Ok(Callee::Reference { ty: words.number("type")? }),
            _ => bail!("an unknown operator"),
        };
        let mut set = |prefix| words.take(|word| alias_set(word.strip_prefix(prefix)?)).unwrap_or(AliasSet::ALL);
        let effects = Effects { reads: set("reads="), writes: set("writes=") };
        let results = if tail { self.function.results.clone() } else { results.to_vec() };
        let operands: Vec<_> = words.0.iter().copied().collect();
        Ok(Call { callee: dynamic.or_else(|name| self.callee(name, &operands, results))?, tail, effects })
    }

    /// Its state starts at this one of the operands.
    fn side_exit(&mut self, words: &mut Words<'t>, first: usize) -> Result<SideExit> {
        let (tail, name) = (words.skip("tail"), words.next()?);
        let state: Vec<_> = words.0.iter().copied().skip(first).collect();
        Ok(SideExit { callee: self.callee(name, &state, self.function.results.clone())?, tail })
    }

    /// A function that the input does not have gets its type from the first call.
    fn callee(&mut self, name: &str, operands: &[&str], results: Vec<ValType>) -> Result<Callee> {
        let name = match name {
            _ if let Some(index) = numbered(name, "f") => return Ok(Callee::Direct(index)),
            _ if let Some(slot) = numbered(name, "specialized") => ExternName::Added(Added::Specialized(slot)),
            _ if let Some(number) = numbered(name, "template") => ExternName::Template(number),
            _ if let Some(it) = continuation(name) => ExternName::Continuation(it),
            _ if let Some(&it) = Helper::ALL.iter().find(|it| it.name() == name) => {
                ExternName::Added(Added::Helper(it))
            }
            _ => bail!("`{name}` is no callee"),
        };
        let args = self.operands(operands, &[])?;
        let signature = FuncType::new(self.function.types_of(&args), results);
        Ok(self.function.declare(name, signature))
    }

    /// `None` if the line is an instruction.
    fn terminator(&mut self, words: &mut Words<'t>) -> Result<Option<Terminator>> {
        let (kind, types) = match words.next()? {
            "jump" => (TerminatorKind::Jump, vec![]),
            "branch" => (TerminatorKind::Branch, vec![]),
            "switch" => {
                let table = words.group("[", "]")?.into_iter().map(str::parse).collect::<Result<_, _>>()?;
                (TerminatorKind::Switch(table), vec![])
            }
            "try" => {
                let clauses = words.group("[", "]")?.into_iter().map(catch_clause).collect::<Option<_>>();
                (TerminatorKind::Try(clauses.context("expected `all` or `tagN`")?), vec![])
            }
            "return" => (TerminatorKind::Return, self.function.results.clone()),
            "side_exit" => {
                let exit = self.side_exit(words, 0)?;
                let signature =
                    self.is_known(Op::Guard(exit)).then(|| exit.callee.signature(&self.function, self.module));
                (TerminatorKind::SideExit(exit), signature.map_or(vec![], |it| it.params().to_vec()))
            }
            "noreturn" => (TerminatorKind::NoReturn, vec![]),
            "trap" => (TerminatorKind::Trap, vec![]),
            _ => return Ok(None),
        };
        let is_operand = |word: &'t str| (!word.starts_with("rare") && !word.starts_with('b')).then_some(word);
        let args = self.operands(&std::iter::from_fn(|| words.take(is_operand)).collect::<Vec<_>>(), &types)?;
        let mut edges = Vec::new();
        while !words.0.is_empty() {
            let likelihood = if words.skip("rare_in_profile") {
                Likelihood::RareInProfile
            } else {
                Likelihood::rare_if(words.skip("rare"))
            };
            let name = words.next()?;
            let &to = self.blocks.get(name).with_context(|| format!("there is no block `{name}`"))?;
            let types: Vec<_> = self.function.types_of(&self.function[to].params).collect();
            edges.push(Edge { to, args: self.operands(&words.group("(", ")")?, &types)?, likelihood });
        }
        Ok(Some(Terminator::new(kind, &args, edges)))
    }

    /// A constant has the type that it says, or else the one in `types`, or else it is an i32.
    fn operands(&mut self, words: &[&str], types: &[ValType]) -> Result<Values> {
        let operand = |(number, &word): (usize, &&str)| {
            if word.starts_with('v') {
                return self.values.get(word).copied().with_context(|| format!("`{word}` is not defined yet"));
            }
            let typed = word.split_once('_').and_then(|(digits, ty)| Some((digits, value_type(ty)?)));
            let default = if word.starts_with('f') { ValType::FUNCREF } else { ValType::I32 };
            let (digits, ty) = typed.unwrap_or((word, types.get(number).copied().unwrap_or(default)));
            Ok(self.function.constant(ty, bits(digits, ty).ok_or_else(|| anyhow!("`{word}` is no {ty}"))?))
        };
        words.iter().enumerate().map(operand).collect()
    }
}

fn numbered<T: FromStr>(word: &str, prefix: &str) -> Option<T> {
    word.strip_prefix(prefix)?.parse().ok()
}

fn bits(digits: &str, ty: ValType) -> Option<u64> {
    let mask = Width::of(ty).mask();
    match ty {
        ValType::Ref(_) => numbered(digits, "f"),
        _ if let Some(hex) = digits.strip_prefix("0x") => {
            u64::from_str_radix(hex, 16).ok().filter(|&bits| bits <= mask)
        }
        ValType::F32 => digits.parse::<f32>().ok().map(|number| number.to_bits().into()),
        ValType::F64 => digits.parse().ok().map(f64::to_bits),
        ValType::I32 => digits.parse::<i32>().map(i32::cast_unsigned).or(digits.parse()).ok().map(u64::from),
        _ => digits.parse::<i64>().map(i64::cast_unsigned).or(digits.parse()).ok(),
    }
}

fn tag_layout(numbers: &str) -> Option<TagLayout> {
    let numbers = numbers.split(' ').map(|digits| Some(bits(digits, ValType::I32)? as u32));
    TagLayout::new(numbers.collect::<Option<Vec<_>>>()?.try_into().ok()?)
}

fn value_type(word: &str) -> Option<ValType> {
    use wasmparser::ValType::{F32, F64, I32, I64, V128};
    [I32, I64, F32, F64, V128, ValType::FUNCREF, ValType::EXTERNREF, ValType::EXNREF]
        .into_iter()
        .find(|ty| ty.to_string() == word)
}

fn alias_class(word: &str) -> Option<AliasClass> {
    let of = |prefix, class: fn(FrameId) -> AliasClass| numbered(word, prefix).map(FrameId).map(class);
    let field = |(kind, start): (&str, &str)| Some(Field { kind: numbered(kind, "kind")?, start: start.parse().ok()? });
    of("frame", AliasClass::InFrame)
        .or(word.split_once('.').and_then(field).map(AliasClass::Field))
        .or(of("outside", AliasClass::OutsideFrame))
        .or((word == "any").then_some(AliasClass::Any))
}

fn alias_set(word: &str) -> Option<AliasSet> {
    let part = |part: &str| match part {
        "none" => Some(AliasSet::NONE),
        "globals" => Some(AliasSet::GLOBALS),
        "stack" => Some(MemorySet::STACK.into()),
        _ if let Some(kind) = numbered(part, "kind") => Some(MemorySet::fields_of(kind).into()),
        _ => Some(MemorySet::Class(alias_class(part)?).into()),
    };
    word.split('+').try_fold(AliasSet::NONE, |set, word| Some(set.union(part(word)?)))
}

fn continuation(name: &str) -> Option<Continuation> {
    let mut parts = name.split('.').peekable();
    let (function, block) = (numbered(parts.next()?, "f")?, Block::from_u32(numbered(parts.next()?, "b")?));
    let mut count = |name| parts.next_if(|part| part.starts_with(name)).map_or(Some(0), |part| numbered(part, name));
    let virtual_params =
        VirtualParams { globals: count("globals")?, direct: count("direct")?, searched: count("searched")? };
    parts.next().is_none().then_some(Continuation { function, block, virtual_params })
}

fn catch_clause(word: &str) -> Option<CatchClause> {
    let tag = word.trim_end_matches("+ref");
    Some(CatchClause {
        tag: if tag == "all" { None } else { Some(numbered(tag, "tag")?) },
        with_reference: tag != word,
    })
}
